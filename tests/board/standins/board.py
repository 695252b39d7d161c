"""Pins are their own names. The test says which board this is."""

import os as _os

board_id = _os.getenv("BENCH_BOARD_ID")
globals().update({name: name for name in _os.getenv("BENCH_PINS").split()})
