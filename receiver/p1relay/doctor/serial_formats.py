"""Finds the serial format of a meter whose bytes make no frames."""

import time
from contextlib import closing
from itertools import cycle
from typing import NamedTuple

from p1link.framing import Fault
from p1link.parity import PortFramer
from p1link.port import BAUD_RATES, PARITY, SerialFormat
from p1relay.service.sources.meter_port import MeterPort

# Each attempt waits for the meter's next message, so the common formats are tried first. 7E1 needs
# no attempt of its own, because a port that is set to 8N1 receives those characters too.
_KNOWN = ("115200 8N1", "9600 8N1", "2400 8E1", "2400 8N1", "9600 8E1", "38400 8N1")
_OTHERS = [f"{rate} {character}" for character in ("8N1", "8E1") for rate in BAUD_RATES]
_IN_ORDER = tuple(dict.fromkeys([*_KNOWN, *_OTHERS]))
_LONGEST_TRY_S = 25  # This covers the rest of one message and all of the next.
_START_WITHIN_S = 1.5  # After a pause on the line, a frame's start is expected within this time.
# If the line has not paused yet, listening may have begun in the middle of a message. A message can
# be this slow or this long, so the next one's start is not expected any earlier.
_SLOWEST_MESSAGE_S, _LONGEST_MESSAGE_BYTES = 9, 2500


class FoundFormat(NamedTuple):
    serial_format: str
    frame: bytes | None = None
    unsupported_kind: str | None = None


class BurstWatcher:
    """Watches a port's bursts of bytes, to tell when the start of a message must have arrived."""

    def __init__(self) -> None:
        self._has_paused = False
        self._began_at: float | None = None

    def has_seen_one(self, port: MeterPort) -> bool:
        """Whether the start of a message must have arrived by now. Call this after each read."""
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
    """Tries one setting of the port after another. Raises PortError."""
    # A socket:// adapter has its own serial settings, which cannot be changed from here.
    settings = [configured] if name.lower().startswith("socket://") else _IN_ORDER
    for setting in cycle(settings):
        if time.monotonic() >= deadline:
            break
        with closing(MeterPort(name, setting)) as port:
            if found := _try(port, setting, min(deadline, time.monotonic() + _LONGEST_TRY_S)):
                return found
    return None


def explain(port: MeterPort, setting: str) -> FoundFormat | None:
    """Recognises a 7E1 meter or an unsupported kind of meter from the bytes already received."""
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
