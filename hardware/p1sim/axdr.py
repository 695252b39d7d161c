"""Encodes values in A-XDR, the binary encoding of the DLMS messages that meters push."""

import struct
from datetime import datetime

from p1sim.link_layers import with_length

NULL = b"\x00"
UNITS = {"W": 27, "VA": 28, "var": 29, "Wh": 30, "varh": 32, "A": 33, "V": 35, "Hz": 44, "": 255}


def u8(value: float) -> bytes:
    return b"\x11" + round(value).to_bytes(1)


def u16(value: float) -> bytes:
    return b"\x12" + round(value).to_bytes(2)


def u32(value: float) -> bytes:
    return b"\x06" + round(value).to_bytes(4)


def i8(value: float) -> bytes:
    return b"\x0f" + round(value).to_bytes(1, signed=True)


def i16(value: float) -> bytes:
    return b"\x10" + round(value).to_bytes(2, signed=True)


def octets(content: bytes) -> bytes:
    return b"\x09" + with_length(content)


def text(content: str) -> bytes:
    return b"\x0a" + with_length(content.encode("ascii"))


def structure(*members: bytes) -> bytes:
    return b"\x02" + _count(len(members)) + b"".join(members)


def array(*members: bytes) -> bytes:
    return b"\x01" + _count(len(members)) + b"".join(members)


def code(groups: str) -> bytes:
    """Encodes an OBIS code such as "1.0.1.8.0". If the sixth number is left out, it is 255."""
    return octets(bytes(map(int, groups.split("."))).ljust(6, b"\xff"))


def scale(exponent: int, unit: str) -> bytes:
    return structure(i8(exponent), b"\x16" + bytes([UNITS[unit]]))


def descriptor(class_id: int, groups: str, attribute: int = 2) -> bytes:
    return structure(u16(class_id), code(groups), i8(attribute), u16(0))


def clock(local: datetime, deviation: int | None = None, status: int = 0) -> bytes:
    """Encodes a COSEM date-time. `deviation` is UTC minus local time, in minutes."""
    date = struct.pack(">HBBB", local.year, local.month, local.day, local.isoweekday())
    hundredths = 0xFF if deviation is None else 0
    time = bytes([local.hour, local.minute, local.second, hundredths])
    return date + time + struct.pack(">hB", -0x8000 if deviation is None else deviation, status)


def notification(body: bytes, time: bytes = b"", invoke_id: int = 0, typed: bool = False) -> bytes:
    """Encodes a DLMS data-notification, the message in which a meter pushes its values.

    If `typed` is true, an A-XDR type byte precedes the timestamp. Some Norwegian meters send that
    byte, although the standard does not provide for it.
    """
    return b"\x0f" + invoke_id.to_bytes(4) + (octets if typed else with_length)(time) + body


def _count(number: int) -> bytes:
    return with_length(bytes(number)).removesuffix(bytes(number))
