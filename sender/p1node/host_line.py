"""Writes lines to the computer at the board's console, without ever waiting long for it.

Over USB, `print` blocks for as long as the computer holds the port open without reading it, until
the watchdog resets the board.
"""

import time

from micropython import const

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

try:
    from usb_cdc import console as _usb
except ImportError:  # The console is a UART, as on a TTGO. That sends whether anybody reads or not.
    _usb = None

_PATIENCE_MS = const(250)


def write_line(line: bytes, clock: "Callable[[], int]") -> None:
    """Drops what the computer does not take in time. A line that is cut off fails its CRC."""
    if _usb is None:
        print(line.decode())
        return
    _usb.write_timeout = 0
    unsent, deadline = line + b"\r\n", clock() + _PATIENCE_MS
    while _usb.connected and clock() < deadline:
        unsent = unsent[_usb.write(unsent) or 0 :]
        if not unsent:
            return
        time.sleep(0.001)
