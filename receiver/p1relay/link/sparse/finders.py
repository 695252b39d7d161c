"""Finds the values in a meter's message that can change from one frame to the next.

In a text telegram, regular expressions find the numbers, timestamps, signs and summer-time flags.
In a binary DLMS notification, the data types identify the invoke id, numbers and timestamps.
Neither method depends on the meter's model. No other module in this package knows a message's
syntax.
"""

import re
from collections.abc import Iterator

from p1relay.decoding.cosem.axdr import CLOCK_SIZE, SIGNED, STRINGS, Item, Type, read_notification
from p1relay.decoding.cosem.lists import codes_by_place
from p1relay.link.sparse import priors
from p1relay.link.sparse.numerals import FoundNumber, Glyphs, Integer, TimeOfDay
from p1relay.link.sparse.priors import Prior
from p1relay.link.sparse.relations import INSTANT, TIME, TIME_AGAIN, TOTAL, Quantity, quantity_of

_DIGITS = b"0123456789"
_TIME_RADICES = (10, 6, 10, 6, 10, 10)
_MOST_DIGITS = 18  # a longer run of digits is an identifier or a text message, not a measurement

_LINE = re.compile(rb"^([^(\r\n]*)(\(.*)", re.MULTILINE)
_VALUE = re.compile(
    rb"(?<=\()(?P<date>\d{6})(?P<time>\d\d[0-5]\d[0-5]\d)(?P<season>[SW])?(?=\))"
    rb"|(?:(?<=\()(?P<sign>[-+]))?(?P<number>\d+(?:[.,]\d+)?)(?:\*(?P<unit>[^()]*))?"
)
_POWER_UNIT = re.compile(rb"k?(w|va|var)", re.IGNORECASE)
_REGISTER_UNIT = re.compile(rb"[kM]?(w|va|var)h|m3|GJ", re.IGNORECASE)

_DATE_SIZE, _TIME_SIZE = 5, 4
_VOLTAGES = (32, 52, 72)  # group C of the OBIS codes for the three phase voltages
_YEARS = range(1990, 2200)
_CALENDAR_TYPES = (Type.OCTETS, Type.DATE_TIME, Type.DATE, Type.TIME)
_WITHOUT_NUMBER = (*STRINGS, *_CALENDAR_TYPES, Type.NULL, Type.BITS, Type.I8, Type.ENUM)


def find_in_text(image: bytes, start: int, end: int) -> Iterator[FoundNumber]:
    for line in _LINE.finditer(image[start:end]):
        is_alone = line[2].count(b"(") == 1
        quantity = quantity_of(line[1].decode("latin-1")) if is_alone else None
        for value in _VALUE.finditer(line.string, *line.span(2)):
            for part, glyphs, prior in _parts(value, is_alone, quantity):
                span = range(start + value.start(part), start + value.end(part))
                places = [place for place in reversed(span) if image[place] in glyphs]
                radices = _TIME_RADICES if part == "time" else (len(glyphs),) * len(places)
                if len(places) <= _MOST_DIGITS:
                    numeral = Glyphs(places, radices, glyphs)
                    meaning = quantity if part == "number" else None
                    yield FoundNumber((line[1], part), numeral, prior, meaning)


def _parts(
    value: re.Match[bytes], is_alone: bool, quantity: Quantity | None
) -> Iterator[tuple[str, bytes, Prior]]:
    """Yields (regex group name, digit characters, expected change) for each number in the match."""
    if value["time"]:
        yield "date", _DIGITS, priors.DATE
        yield "time", _DIGITS, priors.CLOCK if is_alone else priors.CAPTURE_TIME
        if value["season"]:
            yield "season", b"SW", priors.STILL
        return
    if value["sign"]:
        yield "sign", b"+-0", priors.FLAG
    yield "number", _DIGITS, _prior_in_text(value["number"], value["unit"], quantity)


def _prior_in_text(number: bytes, unit: bytes | None, quantity: Quantity | None) -> Prior:
    if unit is None:
        is_power_factor = not number.isdigit() or (quantity and quantity[1] == INSTANT)
        return priors.POWER if is_power_factor else priors.STILL
    if _POWER_UNIT.fullmatch(unit):
        return priors.POWER
    return priors.REGISTER if _REGISTER_UNIT.fullmatch(unit) else priors.MEASURE


def find_in_notification(image: bytes, start: int, end: int) -> Iterator[FoundNumber]:
    """Yields the numbers in a DLMS data notification, or raises MalformedError for invalid data."""
    invoke_id, time, body = notification = read_notification(image[start:end])
    codes = codes_by_place(notification)
    yield FoundNumber("invoke id", _integer(invoke_id, start), priors.COUNTER)
    leaves = [time, *body.leaves()] if time else list(body.leaves())
    clock = TIME
    for place, leaf in enumerate(leaves):
        if leaf.type not in _WITHOUT_NUMBER:
            code = codes.get(leaf.start, "")
            name, quantity = code or (len(leaves), place), quantity_of(code)
            yield FoundNumber(name, _integer(leaf, start), _prior_by_code(quantity), quantity)
        elif leaf.type in _CALENDAR_TYPES:
            for found_number in _calendar(leaf.content, start + leaf.start, clock):
                yield found_number
                clock = TIME_AGAIN if found_number.quantity else clock


def _integer(leaf: Item, start: int) -> Integer:
    return Integer(start + leaf.start, start + leaf.end, leaf.type in SIGNED)


def _prior_by_code(quantity: Quantity | None) -> Prior:
    if quantity is None:
        return priors.UNKNOWN
    if quantity[1] == TOTAL:
        return priors.REGISTER
    return priors.MEASURE if quantity[0] in _VOLTAGES else priors.POWER


def _calendar(content: bytes, start: int, clock: Quantity) -> Iterator[FoundNumber]:
    """Yields the numbers in a COSEM date, time or date-time, and nothing for other content."""
    if len(content) in (_DATE_SIZE, CLOCK_SIZE):
        if int.from_bytes(content[:2]) not in _YEARS:
            return
        yield FoundNumber("year", Integer(start, start + 2), priors.STILL)
        for place in range(start + 2, start + _DATE_SIZE):
            yield FoundNumber("month, day or weekday", Integer(place, place + 1), priors.DATE)
        content, start = content[_DATE_SIZE:], start + _DATE_SIZE
    elif len(content) != _TIME_SIZE:
        return
    if content and content[0] < 24 and max(content[1:3]) < 60:
        yield FoundNumber("time", TimeOfDay(start), priors.CLOCK, clock)
        for place in range(start + 3, start + len(content)):
            yield FoundNumber(
                "hundredths, offset or status", Integer(place, place + 1), priors.STILL
            )
