"""What is kept of one register for one quarter hour, and when two such values can be compared."""

from typing import NamedTuple

from p1relay.decoding.reading.reading import Number

QUARTER_S = 900
DAY_S = 86_400

# In any register's unit: a megawatt, or 1,000 m³ an hour. No connection with a P1 port comes near.
_FASTEST_RISE_PER_S = 1000 / 3600


class Entry(NamedTuple):
    quarter: int  # the start of the quarter hour in which the meter stated it
    measured: int  # a gas meter's value can be an hour older than its quarter
    value: Number
    device: str = ""  # the identifier of the meter that counts it, if there is one
    is_restart: bool = False  # known not to continue the value before it


class Point(NamedTuple):
    time: int
    value: float


def is_same_device(first: str, second: str) -> bool:
    return first == second or not first or not second


def is_possible_rise(before: Point, after: Point) -> bool:
    elapsed_s = after.time - before.time
    most = _FASTEST_RISE_PER_S * max(elapsed_s, QUARTER_S)
    return elapsed_s >= 0 and 0 <= after.value - before.value <= most


def continues(before: Entry, after: Entry) -> bool:
    """Whether the difference between the two was really used."""
    return (
        not after.is_restart
        and is_same_device(before.device, after.device)
        and is_possible_rise(point_of(before), point_of(after))
    )


def point_of(entry: Entry) -> Point:
    return Point(entry.measured, float(entry.value))
