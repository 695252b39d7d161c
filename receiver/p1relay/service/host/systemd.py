"""The service's side of sd_notify(3). Does nothing outside systemd."""

import os
import socket
from contextlib import suppress

_LONGEST_INTERVAL_S = 5
_FEEDS_PER_TIMEOUT = 3


def notify(state: str) -> None:
    address = os.environ.get("NOTIFY_SOCKET")
    if not address:
        return
    if address.startswith("@"):
        address = "\0" + address[1:]
    # If systemd cannot be told, it acts on the silence; there is nothing better to do here.
    with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.setblocking(False)
        manager.sendto(state.encode(), address)


def watchdog_interval_s() -> float:
    timeout_us = os.environ.get("WATCHDOG_USEC", "")
    if not timeout_us.isdecimal() or int(timeout_us) == 0:
        return _LONGEST_INTERVAL_S
    return min(int(timeout_us) / 1e6 / _FEEDS_PER_TIMEOUT, _LONGEST_INTERVAL_S)
