"""Reads binary (six-byte) OBIS codes, and maps them to the fields of a reading."""

from functools import lru_cache

from p1relay.decoding.cosem.axdr import Item, Type
from p1relay.decoding.reading.fields import ROWS, FieldInfo, Form

CLOCK = "0-0:1.0.0"
TIME_OF_DAY, DATE = "1-0:0.9.1", "1-0:0.9.2"
LIST_NAME = "1-0:0.2.129"
LOGICAL_NAME = "0-0:42.0.0"
SERIAL_NUMBER = "0-0:96.1.0"
KAMSTRUP_TYPE = "1-0:96.1.1"

_CODE_SIZE = 6
# The highest value accepted in an OBIS code's first byte, which names the medium (electricity, gas
# and so on). This limit keeps a six-character text from being mistaken for a six-byte code.
_LAST_MEDIUM = 9
# An OBIS code's sixth byte is 255 for a present value. Any other number there selects a past
# billing period.
_PRESENT = 255
_PUSH_SETUP = bytes([25, 9, 0])
_SYNONYMS = {
    "0-1:1.0.0": CLOCK,
    "1-0:1.0.0": CLOCK,
    "1-0:96.1.0": SERIAL_NUMBER,
    # Kamstrup meters in Denmark and Norway send their serial number under the next two OBIS codes.
    "1-0:0.0.1": SERIAL_NUMBER,
    "1-0:0.0.5": SERIAL_NUMBER,
    # The Norwegian E350 meter's manual starts the energy registers' codes with "0-0", not "1-0".
    **{f"0-0:{quantity}.8.0": f"1-0:{quantity}.8.0" for quantity in (1, 2, 3, 4)},
}


def _fields_by_code() -> dict[str, list[tuple[FieldInfo, Form]]]:
    table: dict[str, list[tuple[FieldInfo, Form]]] = {}
    for row in ROWS:
        for code, info in row.members():
            table.setdefault(LIST_NAME if info.name == "header" else code, []).append(
                (info, row.form)
            )
    return table


FIELDS_BY_CODE = _fields_by_code()


def is_code(item: Item) -> bool:
    return (
        item.type is Type.OCTETS
        and len(item.content) == _CODE_SIZE
        and item.content[0] <= _LAST_MEDIUM
    )


def names_the_push(item: Item) -> bool:
    """Whether the item is the OBIS code of a DLMS "push setup", which defines what a meter sends.

    Some meters start their list of values with this code. Unlike other codes, it is not followed by
    a value.
    """
    return is_code(item) and item.content[2:5] == _PUSH_SETUP


@lru_cache(maxsize=512)
def spell(code: bytes) -> str:
    period = "" if code[-1] == _PRESENT else f"*{code[-1]}"
    return "{}-{}:{}.{}.{}".format(*code) + period


@lru_cache(maxsize=512)
def standard(code: str) -> str:
    """Replaces a manufacturer's variant of an OBIS code with the standard code for that value."""
    # Kamstrup and Swiss meters start their codes with "1-1:" where other meters use "1-0:".
    if code.startswith("1-1:"):
        code = "1-0:" + code.removeprefix("1-1:")
    return _SYNONYMS.get(code, code)
