"""Finds what can move in a binary notification: the invoke id, numbers and clocks."""

from collections.abc import Iterator

from p1relay.decoding.cosem.axdr import CLOCK_SIZE, SIGNED, STRINGS, Item, Type, read_notification
from p1relay.decoding.cosem.lists import codes_by_place
from p1relay.link.sparse import habits
from p1relay.link.sparse.habits import Habit
from p1relay.link.sparse.numerals import Integer, Sighting, TimeOfDay
from p1relay.link.sparse.relations import TIME, TIME_AGAIN, TOTAL, Quantity, quantity_of

_DATE_SIZE, _TIME_SIZE = 5, 4
_VOLTAGES = (32, 52, 72)  # group C
_YEARS = range(1990, 2200)
_CALENDAR_TYPES = (Type.OCTETS, Type.DATE_TIME, Type.DATE, Type.TIME)
_WITHOUT_NUMBER = (*STRINGS, *_CALENDAR_TYPES, Type.NULL, Type.BITS, Type.I8, Type.ENUM)


def find_in_notification(image: bytes, start: int, end: int) -> Iterator[Sighting]:
    """Raises MalformedError."""
    invoke_id, time, body = notification = read_notification(image[start:end])
    codes = codes_by_place(notification)
    yield Sighting("invoke id", _integer(invoke_id, start), habits.COUNTER)
    leaves = [time, *body.leaves()] if time else list(body.leaves())
    clock = TIME
    for place, leaf in enumerate(leaves):
        if leaf.type not in _WITHOUT_NUMBER:
            code = codes.get(leaf.start, "")
            name, quantity = code or (len(leaves), place), quantity_of(code)
            yield Sighting(name, _integer(leaf, start), _habit(quantity), quantity)
        elif leaf.type in _CALENDAR_TYPES:
            for sighting in _calendar(leaf.content, start + leaf.start, clock):
                yield sighting
                clock = TIME_AGAIN if sighting.quantity else clock


def _integer(leaf: Item, start: int) -> Integer:
    return Integer(start + leaf.start, start + leaf.end, leaf.type in SIGNED)


def _habit(quantity: Quantity | None) -> Habit:
    if quantity is None:
        return habits.UNKNOWN
    if quantity[1] == TOTAL:
        return habits.REGISTER
    return habits.MEASURE if quantity[0] in _VOLTAGES else habits.POWER


def _calendar(content: bytes, start: int, clock: Quantity) -> Iterator[Sighting]:
    """A date, a time, or both with the offset from UTC and a status."""
    if len(content) in (_DATE_SIZE, CLOCK_SIZE):
        if int.from_bytes(content[:2]) not in _YEARS:
            return
        yield Sighting("year", Integer(start, start + 2), habits.STILL)
        for place in range(start + 2, start + _DATE_SIZE):
            yield Sighting("month, day or weekday", Integer(place, place + 1), habits.DATE)
        content, start = content[_DATE_SIZE:], start + _DATE_SIZE
    elif len(content) != _TIME_SIZE:
        return
    if content and content[0] < 24 and max(content[1:3]) < 60:
        yield Sighting("time", TimeOfDay(start), habits.CLOCK, clock)
        for place in range(start + 3, start + len(content)):
            yield Sighting("hundredths, offset or status", Integer(place, place + 1), habits.STILL)
