"""Installs the gateway as a service on Raspberry Pi OS or Debian: `make install` and `uninstall`.

Start with `install`, which lists the steps. This package runs from the clone on the system's own
Python, before anything is installed, so it uses only the standard library. The one exception is
`print_needs`, which the newly built program runs.
"""

import sys

# This stands here because an older Python fails on the other modules' imports.
if sys.version_info < (3, 11):  # noqa: UP036
    sys.exit("Error: p1relay needs Raspberry Pi OS or Debian 12 or later, for Python 3.11")
