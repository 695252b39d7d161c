"""Reads binary lists of meter values that include each value's OBIS code.

The code either stands just before its value, or in an array of descriptors at the list's start.
"""

from collections.abc import Sequence
from typing import NamedTuple

from p1relay.decoding.cosem import codes
from p1relay.decoding.cosem.axdr import LISTS, NUMBERS, STRINGS, Item, Type, is_clock

# A descriptor says what one value in a meter's list means. These are the types of its four members:
# COSEM class id, OBIS code, attribute number and data index.
_DESCRIPTOR = (Type.U16, Type.OCTETS, Type.I8, Type.U16)
_PUSH_SETUP_CLASS = 40
_VALUE_ATTRIBUTE = 2
# Most COSEM objects hold their value in attribute 2, but a breaker (class 70) may use attribute 3.
_OTHER_VALUE_ATTRIBUTES = {70: 3}
# Maps a COSEM class id to the number of the attribute that holds its scale factor and unit. The
# classes are register (3), extended register (4) and demand register (5).
_SCALE_ATTRIBUTES = {3: 3, 4: 3, 5: 4}


class Scale(NamedTuple):
    exponent: int
    unit: int  # the unit's number in COSEM's enumeration


class CodedValue(NamedTuple):
    code: str  # the OBIS code as the meter sent it
    value: Item
    scale: Scale | None = None


def read_described(body: Item) -> list[CodedValue] | None:
    """Reads a list whose first member is an array of descriptors, which give the OBIS codes.

    The nth descriptor describes the list's nth member, so the first descriptor describes the array
    itself. Returns None if the list has a different layout.
    """
    descriptors = body.members[0].members if body.members else ()
    if not descriptors or not all(map(_is_descriptor, descriptors)):
        return None
    if len(descriptors) != len(body.members) or _class_of(descriptors[0]) != _PUSH_SETUP_CLASS:
        return None
    values: list[tuple[str, Item]] = []
    scales: dict[str, Scale | None] = {}
    for descriptor, value in zip(descriptors, body.members, strict=True):
        class_id, code = _class_of(descriptor), codes.spell(descriptor.members[1].content)
        attribute, index = (member.integer for member in descriptor.members[2:4])
        if class_id == _PUSH_SETUP_CLASS:
            continue
        if not index and attribute == _SCALE_ATTRIBUTES.get(class_id):
            scales[code] = _scale_in(value)
        elif not index and attribute in (_VALUE_ATTRIBUTE, _OTHER_VALUE_ATTRIBUTES.get(class_id)):
            values.append((code, value))
        else:
            values.append((f"{code}/{attribute}", value))
    return [CodedValue(code, value, scales.get(code)) for code, value in values]


def read_coded(body: Item) -> list[CodedValue] | None:
    """Reads a list in which each value follows its OBIS code, and may be followed by its scale.

    The list may be flat, or may wrap each code and value in a structure. Returns None if a number
    has no code before it, because the list must then have a different layout.
    """
    members, first, last = list(body.members), [], []
    if members and is_clock(members[0]):
        first = [CodedValue(codes.CLOCK, members.pop(0))]
        # Meters of the Austrian grid operator Netz NÖ end the list with their serial number, which
        # has no OBIS code before it.
        if len(members) > 1 and members[-1].type in STRINGS and _scale_in(members[-2]):
            last = [CodedValue(codes.SERIAL_NUMBER, members.pop())]
    elif members and members[0].type in STRINGS and not codes.is_code(members[0]):
        first = [CodedValue(codes.LIST_NAME, members.pop(0))]
    entries = _pair(members)
    return first + entries + last if entries else None


def _pair(members: Sequence[Item]) -> list[CodedValue] | None:
    entries: list[CodedValue] = []
    remaining = list(reversed(members))
    while remaining:
        item = remaining.pop()
        if codes.is_code(item) and not codes.names_the_push(item):
            if not remaining:
                return None
            value = remaining.pop()
            scale = _scale_in(remaining[-1]) if remaining else None
            if scale is not None:
                remaining.pop()
            entries.append(CodedValue(codes.spell(item.content), value, scale))
        elif item.type in LISTS and (inner := _pair(item.members)) is not None:
            entries += inner
        elif item.type in LISTS or item.type in NUMBERS:
            return None
    return entries


def _is_descriptor(item: Item) -> bool:
    types = tuple(member.type for member in item.members[: len(_DESCRIPTOR)])
    return types == _DESCRIPTOR and codes.is_code(item.members[1])


def _class_of(descriptor: Item) -> int:
    return descriptor.members[0].integer


def _scale_in(item: Item) -> Scale | None:
    if [member.type for member in item.members] != [Type.I8, Type.ENUM]:
        return None
    return Scale(item.members[0].integer, item.members[1].integer)
