"""Finds what can move in a text telegram: numbers, clocks, signs and summer-time flags.

They are found by their form, so this works for any meter.
"""

import re
from collections.abc import Iterator

from p1relay.link.sparse import habits
from p1relay.link.sparse.habits import Habit
from p1relay.link.sparse.numerals import Glyphs, Sighting
from p1relay.link.sparse.relations import INSTANT, Quantity, quantity_of

_DIGITS = b"0123456789"
_TIME_RADICES = (10, 6, 10, 6, 10, 10)
_MOST_DIGITS = 18  # longer runs are identifiers and messages

_LINE = re.compile(rb"^([^(\r\n]*)(\(.*)", re.MULTILINE)
_VALUE = re.compile(
    rb"(?<=\()(?P<date>\d{6})(?P<time>\d\d[0-5]\d[0-5]\d)(?P<season>[SW])?(?=\))"
    rb"|(?:(?<=\()(?P<sign>[-+]))?(?P<number>\d+(?:[.,]\d+)?)(?:\*(?P<unit>[^()]*))?"
)
_POWER_UNIT = re.compile(rb"k?(w|va|var)", re.IGNORECASE)
_REGISTER_UNIT = re.compile(rb"[kM]?(w|va|var)h|m3|GJ", re.IGNORECASE)


def find_in_text(image: bytes, start: int, end: int) -> Iterator[Sighting]:
    for line in _LINE.finditer(image[start:end]):
        is_alone = line[2].count(b"(") == 1
        quantity = quantity_of(line[1].decode("latin-1")) if is_alone else None
        for value in _VALUE.finditer(line.string, *line.span(2)):
            for part, glyphs, habit in _parts(value, is_alone, quantity):
                span = range(start + value.start(part), start + value.end(part))
                places = [place for place in reversed(span) if image[place] in glyphs]
                radices = _TIME_RADICES if part == "time" else (len(glyphs),) * len(places)
                if len(places) <= _MOST_DIGITS:
                    numeral = Glyphs(places, radices, glyphs)
                    meaning = quantity if part == "number" else None
                    yield Sighting((line[1], part), numeral, habit, meaning)


def _parts(
    value: re.Match[bytes], is_alone: bool, quantity: Quantity | None
) -> Iterator[tuple[str, bytes, Habit]]:
    """The name of each group that holds a number, with its glyphs and its habit."""
    if value["time"]:
        yield "date", _DIGITS, habits.DATE
        yield "time", _DIGITS, habits.CLOCK if is_alone else habits.CAPTURE_TIME
        if value["season"]:
            yield "season", b"SW", habits.STILL
        return
    if value["sign"]:
        yield "sign", b"+-0", habits.FLAG
    yield "number", _DIGITS, _habit(value["number"], value["unit"], quantity)


def _habit(number: bytes, unit: bytes | None, quantity: Quantity | None) -> Habit:
    if unit is None:
        is_power_factor = not number.isdigit() or (quantity and quantity[1] == INSTANT)
        return habits.POWER if is_power_factor else habits.STILL
    if _POWER_UNIT.fullmatch(unit):
        return habits.POWER
    return habits.REGISTER if _REGISTER_UNIT.fullmatch(unit) else habits.MEASURE
