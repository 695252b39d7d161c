#!/bin/sh
PYTHONPATH="$(dirname "$0")/lib" exec python3 -m p1relay app start "$@"
