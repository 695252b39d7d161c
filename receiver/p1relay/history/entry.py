"""What is kept of one register for one quarter hour, and when two such values can be compared."""

from decimal import Decimal
from typing import NamedTuple

from p1relay.decoding.reading.reading import Number
from p1relay.metering.timekeeper import QUARTER_S

# Release 0.2 stored no offsets, and marked a break in its history only if it did not crash just
# then. Its entries are not joined across a rise of more than this, in any register's unit.
_FASTEST_RISE_PER_S = 1000 / 3600


class Entry(NamedTuple):
    quarter: int  # the start of the quarter hour in which the meter stated the value
    measured: int  # A gas meter's value can be an hour older than its quarter.
    value: Number
    device: str = ""  # the identifier of the meter that counts it, if there is one
    is_restart: bool = False  # It is known not to continue the value before it.
    offset: Decimal | None = None  # of its series in `metering`; None if release 0.2 stored it
    epoch: int = 0  # Only within one epoch is the time between two entries measured.


def continues(before: Entry, after: Entry) -> bool:
    """Whether the difference between the two was consumed."""
    rise, elapsed_s = after.value - before.value, after.measured - before.measured
    devices = before.device, after.device
    if after.is_restart or rise < 0 or elapsed_s < 0 or (all(devices) and devices[0] != devices[1]):
        return False
    if before.offset is None or after.offset is None:
        return rise <= _FASTEST_RISE_PER_S * max(elapsed_s, QUARTER_S)
    return before.offset == after.offset
