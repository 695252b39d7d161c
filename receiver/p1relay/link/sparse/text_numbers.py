"""Finds what can move in a text telegram: numbers, clocks, signs and summer-time flags.

This needs no table of codes, so it works for any meter. All else in a telegram is taken to stay.
"""

import re
from collections import Counter
from collections.abc import Iterator, Mapping

from p1link.mask import nibble_at
from p1relay.link.sparse.track import Habit, Track

_DIGITS = b"0123456789"
_TIME_RADICES = (10, 6, 10, 6, 10, 10)
_MOST_DIGITS = 18  # longer runs are identifiers and messages

_LINE = re.compile(rb"^([^(\r\n]*)(\(.*)", re.MULTILINE)
_VALUE = re.compile(
    rb"(?<=\()(?P<date>\d{6})(?P<time>\d\d[0-5]\d[0-5]\d)(?P<season>[SW])?(?=\))"
    rb"|(?:(?<=\()(?P<sign>[-+]))?(?P<number>\d+(?:[.,]\d+)?)(?:\*(?P<unit>[^()]*))?"
)
_POWER_UNIT = re.compile(rb"k?(w|va|var)", re.IGNORECASE)

_STILL = Habit()
_COUNTER = Habit(lively=1, reach=4, trend=1)
_CLOCK = Habit(lively=2, reach=6)
_CAPTURE_TIME = Habit(reach=6)
_POWER = Habit(lively=2, reach=4)
_IDLE_POWER = Habit(reach=4)
_MEASURE = Habit(lively=1, reach=3)
_IDLE_MEASURE = Habit(reach=2)


class Field:
    """A number written in glyphs that differ in their low nibbles, as digits do."""

    track: Track

    def __init__(self, nibbles: list[int], radices: tuple[int, ...], glyphs: bytes) -> None:
        """`nibbles` and `radices` run from the last digit."""
        self.nibbles = nibbles
        self.radices = radices
        self.span = slice(nibbles[-1] >> 1, (nibbles[0] >> 1) + 1)
        self._glyphs = glyphs
        self._digits = {glyph & 0x0F: digit for digit, glyph in enumerate(glyphs)}

    def residue(self, known: Mapping[int, int]) -> tuple[int, int] | None:
        """How many last digits `known` holds, and their value. None if they are not digits."""
        residue, weight, count = 0, 1, 0
        for nibble, radix in zip(self.nibbles, self.radices, strict=True):
            if nibble not in known:
                break
            digit = self._digits.get(known[nibble], radix)
            if digit >= radix:
                return None
            residue, weight, count = residue + digit * weight, weight * radix, count + 1
        return count, residue

    def read(self, image: bytes) -> int:
        """0 where there are no digits, which `write` does not turn back into the same image."""
        whole = self.residue({nibble: nibble_at(image, nibble) for nibble in self.nibbles})
        return 0 if whole is None else whole[1]

    def write(self, image: bytearray, value: int) -> None:
        for nibble, radix in zip(self.nibbles, self.radices, strict=True):
            value, digit = divmod(value, radix)
            image[nibble >> 1] = self._glyphs[digit]


class CounterField(Field):
    """The DLMS frame counter: the four binary bytes before `end`."""

    def __init__(self, image: bytes, end: int) -> None:
        super().__init__([2 * end - 1 - place for place in range(8)], (16,) * 8, bytes(range(16)))
        self.track = Track(self.read(image), self.radices, _COUNTER)

    def write(self, image: bytearray, value: int) -> None:
        image[self.span] = value.to_bytes(4)


FieldKey = tuple[bytes, tuple[int, ...], int]  # the line's code, the radices, and which of those


def find_fields(
    image: bytes, start: int, earlier: Mapping[FieldKey, Field]
) -> dict[FieldKey, Field]:
    """The fields from `start` on. Those also in `earlier` keep their history."""
    fields: dict[FieldKey, Field] = {}
    seen: Counter[tuple[bytes, tuple[int, ...]]] = Counter()
    for line in _LINE.finditer(image[start:]):
        for (first, last), glyphs, radices, habit in _parts(line):
            places = reversed(range(start + first, start + last))
            nibbles = [2 * place + 1 for place in places if image[place] in glyphs]
            if len(nibbles) > _MOST_DIGITS:
                continue
            field = Field(nibbles, radices or (len(glyphs),) * len(nibbles), glyphs)
            seen[line[1], field.radices] += 1
            key = (line[1], field.radices, seen[line[1], field.radices])
            if key in earlier:
                field.track = earlier[key].track
            else:
                field.track = Track(field.read(image), field.radices, habit)
            fields[key] = field
    return fields


def _parts(
    line: re.Match[bytes],
) -> Iterator[tuple[tuple[int, int], bytes, tuple[int, ...], Habit]]:
    """Span, glyphs, radices where they are not all alike, and habit."""
    is_alone = line[2].count(b"(") == 1
    for value in _VALUE.finditer(line.string, *line.span(2)):
        if value["time"]:
            yield value.span("date"), _DIGITS, (), _STILL
            yield value.span("time"), _DIGITS, _TIME_RADICES, _CLOCK if is_alone else _CAPTURE_TIME
            if value["season"]:
                yield value.span("season"), b"SW", (), _STILL
            continue
        if value["sign"]:
            yield value.span("sign"), b"+-0", (), _IDLE_MEASURE
        yield value.span("number"), _DIGITS, (), _habit(value["number"], value["unit"])


def _habit(number: bytes, unit: bytes | None) -> Habit:
    if unit is None:
        return _STILL
    is_zero = not number.strip(b"0.,")
    if _POWER_UNIT.fullmatch(unit):
        return _IDLE_POWER if is_zero else _POWER
    return _IDLE_MEASURE if is_zero else _MEASURE
