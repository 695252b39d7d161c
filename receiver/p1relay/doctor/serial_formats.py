"""Searches for a meter's baud rate and parity when the configured ones yield no valid frames."""

import time
from contextlib import closing
from itertools import cycle
from typing import NamedTuple

from p1link.framing import Fault
from p1link.parity import PortFramer
from p1link.port import BAUD_RATES, PARITY, SerialFormat
from p1relay.service.sources.meter_port import MeterPort

# Trying a format means waiting for the meter's next message, so the common formats come first. 7E1
# needs no try of its own, because a port set to 8N1 can also receive 7E1 characters.
_KNOWN = ("115200 8N1", "9600 8N1", "2400 8E1", "2400 8N1", "9600 8E1", "38400 8N1")
_OTHERS = [f"{rate} {character}" for character in ("8N1", "8E1") for rate in BAUD_RATES]
_IN_ORDER = tuple(dict.fromkeys([*_KNOWN, *_OTHERS]))
# How long to try one serial format. We may start listening in the middle of a message, so this
# allows for the rest of that message and all of the next.
_LONGEST_TRY_S = 25
# Once a meter starts to send a message, the message's header arrives within this time.
_START_WITHIN_S = 1.5
# Upper bounds on the duration and the size of any meter's message.
_SLOWEST_MESSAGE_S, _LONGEST_MESSAGE_BYTES = 9, 2500


class FoundFormat(NamedTuple):
    serial_format: str
    frame: bytes | None = None
    unsupported_kind: str | None = None


class BurstWatcher:
    """Watches the pauses on a serial line to tell when a new message from the meter has begun.

    This works even at the wrong baud rate, when the bytes themselves are garbage.
    """

    def __init__(self) -> None:
        self._has_paused = False
        self._began_at: float | None = None

    def has_seen_one(self, port: MeterPort) -> bool:
        """Whether a message's header should have arrived by now. Call this after each read.

        Bytes that follow a pause are the start of a message. If there has been no pause yet, we
        wait for as long as the longest message takes, so that a new message must have begun.
        """
        if port.is_quiet:
            has_ended = self._has_paused and self._began_at is not None
            self._has_paused, self._began_at = True, None
            return has_ended
        self._began_at = self._began_at or time.monotonic()
        lasts_s = time.monotonic() - self._began_at
        if self._has_paused:
            return lasts_s > _START_WITHIN_S
        return lasts_s > _SLOWEST_MESSAGE_S or len(port.unframed) > _LONGEST_MESSAGE_BYTES


def holds_start_of_frame(data: bytes, serial_format: str) -> bool:
    framer = PortFramer(SerialFormat(serial_format))
    items = framer.feed(data) + framer.flush()
    return any(not isinstance(item, Fault) or item.kind != PARITY for item in items)


def find_format(name: str, configured: str, deadline: float) -> FoundFormat | None:
    """Tries serial formats on the port `name` until the meter's output is recognised.

    Returns None if the time `deadline` is reached first. Raises PortError.
    """
    # A socket:// URL leads to a serial-to-network converter, whose baud rate and parity cannot be
    # changed over the connection.
    settings = [configured] if name.lower().startswith("socket://") else _IN_ORDER
    for setting in cycle(settings):
        if time.monotonic() >= deadline:
            break
        with closing(MeterPort(name, setting)) as port:
            if found := _try(port, setting, min(deadline, time.monotonic() + _LONGEST_TRY_S)):
                return found
    return None


def explain(port: MeterPort, setting: str) -> FoundFormat | None:
    """Tries to recognise the bytes in which the port found no frame.

    They may be a frame in the serial format 7E1, or come from a meter that we do not support.
    """
    seven_bit = _seven_bit(setting)
    if frame := _first_frame(PortFramer(SerialFormat(seven_bit)).feed(port.unframed)):
        return FoundFormat(seven_bit, frame)
    kind = port.unsupported_kind()
    return FoundFormat(setting, unsupported_kind=kind) if kind else None


def _try(port: MeterPort, setting: str, deadline: float) -> FoundFormat | None:
    bursts, fault_count = BurstWatcher(), 0
    while time.monotonic() < deadline:
        items = port.read()
        if frame := _first_frame(items):
            return FoundFormat(setting, frame)
        fault_count += len(items)
        if not bursts.has_seen_one(port):
            continue
        if found := explain(port, setting):
            return found
        formats = (setting, _seven_bit(setting))
        if fault_count > 1 or not any(holds_start_of_frame(port.unframed, f) for f in formats):
            break
    return None


def _seven_bit(setting: str) -> str:
    return f"{SerialFormat(setting).baud_rate} 7E1"


def _first_frame(items: list[bytes | Fault]) -> bytes | None:
    return next((item for item in items if isinstance(item, bytes)), None)
