"""Decodes a DLMS data-notification from A-XDR into a tree of typed items with their offsets.

The message has this layout:

0F | invoke id (4) | time: 00, or 0C and 12 bytes | one item, which ends the message

Some Landis+Gyr meters stack the messages of several minutes in one frame, with the link layer's
three LLC bytes between them.
"""

import struct
from collections.abc import Iterator
from decimal import Decimal
from enum import IntEnum
from typing import NamedTuple

MOST_ITEMS = 2048
MOST_DEPTH = 8

CLOCK_SIZE = 12
_NOTIFICATION = 0x0F
_INVOKE_ID_SIZE = 4
_BETWEEN_STACKED = b"\xe6\xe7\x00"
# Siemens meters in Vienna miscount their list of values: they declare nine members but send ten.
# Their list starts with these bytes, in which "SMS" is the start of the device name.
_MISCOUNTED = b"\x02\x09\x09\x10SMS"


class Type(IntEnum):
    NULL = 0
    ARRAY = 1
    STRUCTURE = 2
    BOOLEAN = 3
    BITS = 4
    I32 = 5
    U32 = 6
    OCTETS = 9
    TEXT = 10
    UTF8 = 12
    BCD = 13
    I8 = 15
    I16 = 16
    U8 = 17
    U16 = 18
    I64 = 20
    U64 = 21
    ENUM = 22
    F32 = 23
    F64 = 24
    DATE_TIME = 25
    DATE = 26
    TIME = 27


LISTS = frozenset({Type.ARRAY, Type.STRUCTURE})
STRINGS = frozenset({Type.OCTETS, Type.TEXT, Type.UTF8})
SIGNED = frozenset({Type.I8, Type.I16, Type.I32, Type.I64})
INTEGERS = SIGNED | {Type.U8, Type.U16, Type.U32, Type.U64, Type.ENUM, Type.BOOLEAN}
NUMBERS = INTEGERS | {Type.F32, Type.F64}

_TYPES = {member.value: member for member in Type}
_SIZES = {
    Type.NULL: 0, Type.BOOLEAN: 1, Type.BCD: 1, Type.ENUM: 1,
    Type.I8: 1, Type.I16: 2, Type.I32: 4, Type.I64: 8,
    Type.U8: 1, Type.U16: 2, Type.U32: 4, Type.U64: 8,
    Type.F32: 4, Type.F64: 8,
    Type.DATE_TIME: CLOCK_SIZE, Type.DATE: 5, Type.TIME: 4,
}  # fmt: skip


class MalformedError(ValueError):
    """The bytes are not exactly one complete, valid DLMS data-notification."""


class Item(NamedTuple):
    type: Type
    start: int  # the offset of `content` in the message, after the item's type and length bytes
    end: int
    content: bytes = b""  # the value's bytes: big-endian for a number, empty for a list
    members: tuple["Item", ...] = ()

    @property
    def integer(self) -> int:
        return int.from_bytes(self.content, signed=self.type in SIGNED)

    @property
    def number(self) -> int | Decimal:
        """The item's numeric value.

        A 32-bit float is rounded to 7 significant digits, and a 64-bit float to 15. A float may be
        infinite or NaN.
        """
        if self.type is Type.F32:
            return Decimal(format(struct.unpack(">f", self.content)[0], ".7g"))
        if self.type is Type.F64:
            return Decimal(format(struct.unpack(">d", self.content)[0], ".15g"))
        return self.integer

    def leaves(self) -> Iterator["Item"]:
        """Yields all single values in this item, descending into arrays and structures in order."""
        if self.type not in LISTS:
            yield self
        for member in self.members:
            yield from member.leaves()


class Notification(NamedTuple):
    invoke_id: Item
    time: Item | None
    body: Item


def is_clock(item: Item) -> bool:
    """Whether the item is a 12-byte COSEM date-time, and not a text of 12 characters.

    A date-time starts with the high byte of the year, which is never a printable character.
    """
    is_twelve_bytes = item.type in (Type.OCTETS, Type.DATE_TIME) and len(item.content) == CLOCK_SIZE
    return is_twelve_bytes and not 0x20 <= item.content[0] < 0x7F


def read_notification(message: bytes) -> Notification:
    """Parses a DLMS data-notification, the binary message in which a meter sends its values.

    Of stacked notifications, the last is returned, since it has the newest values. Raises
    MalformedError if the message is invalid, has bytes left over, has more than MOST_ITEMS items,
    or is nested deeper than MOST_DEPTH.
    """
    parser = _Parser(message)
    notification = _next_notification(parser)
    while parser.is_at(_BETWEEN_STACKED):
        parser.take(len(_BETWEEN_STACKED))
        notification = _next_notification(parser)
    if not parser.is_done:
        raise MalformedError(f"its list ends at byte {parser.position:,} of {len(message):,}")
    return notification


def _next_notification(parser: "_Parser") -> Notification:
    if (first := parser.take(1)[0]) != _NOTIFICATION:
        raise MalformedError(f"it starts with {first:02X}, and a notification with 0F")
    invoke_id = parser.leaf(Type.U32, _INVOKE_ID_SIZE)
    size = parser.take(1)[0]
    # Norwegian Kaifa meters and early Kamstrup meters put an extra type byte before the length of
    # the timestamp. Skip that byte.
    if size == Type.OCTETS:
        size = parser.take(1)[0]
    if size not in (0, CLOCK_SIZE):
        raise MalformedError(f"its time has {size} bytes")
    time = parser.leaf(Type.DATE_TIME, size) if size else None
    is_miscounted = parser.is_at(_MISCOUNTED)
    body = parser.item(1)
    if is_miscounted and not parser.is_done:
        last = parser.item(2)
        body = body._replace(end=last.end, members=(*body.members, last))
    return Notification(invoke_id, time, body)


class _Parser:
    def __init__(self, message: bytes) -> None:
        self.position = 0
        self._message = message
        self._count = 0

    @property
    def is_done(self) -> bool:
        return self.position >= len(self._message)

    def is_at(self, start: bytes) -> bool:
        return self._message.startswith(start, self.position)

    def take(self, size: int) -> bytes:
        start, self.position = self.position, self.position + size
        if self.position > len(self._message):
            raise MalformedError(f"its list goes on past its {len(self._message):,} bytes")
        return self._message[start : self.position]

    def leaf(self, kind: Type, size: int) -> Item:
        return Item(kind, self.position, self.position + size, self.take(size))

    def item(self, depth: int) -> Item:
        self._count += 1
        if self._count > MOST_ITEMS:
            raise MalformedError(f"it has more than {MOST_ITEMS:,} items")
        tag = self.take(1)[0]
        kind = _TYPES.get(tag)
        if kind is None:
            raise MalformedError(f"byte {self.position:,} is {tag:02X}, which is not a known type")
        if kind in _SIZES:
            return self.leaf(kind, _SIZES[kind])
        length = self._length()
        if kind not in LISTS:
            return self.leaf(kind, (length + 7) // 8 if kind is Type.BITS else length)
        if depth > MOST_DEPTH:
            raise MalformedError(f"its lists are nested more than {MOST_DEPTH} deep")
        start = self.position
        members = tuple([self.item(depth + 1) for _ in range(length)])
        return Item(kind, start, self.position, b"", members)

    def _length(self) -> int:
        first = self.take(1)[0]
        if first < 0x80:
            return first
        if first not in (0x81, 0x82):
            raise MalformedError(
                f"byte {self.position:,} is {first:02X}, which is not a valid length"
            )
        return int.from_bytes(self.take(first & 0x7F))
