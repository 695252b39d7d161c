"""Reads binary lists without OBIS codes, whose values are identified by position alone.

Each row of ROWS describes one known list, and writes each member as `type=code`. For example,
`u32=1-0:1.7.0` is an unsigned 32-bit integer that holds the import power. A member without `=code`
is ignored. Different lists can have the same length, so a row matches a message only if every
member has the stated type.

A type is the name of an `axdr.Type`, or one of `clock`, `time`, `date`, `text` and `push` (the OBIS
code of a DLMS push setup). A type in quotes matches a text that starts with those characters.
"""

from collections.abc import Callable
from typing import NamedTuple

from p1relay.decoding.cosem import codes
from p1relay.decoding.cosem.axdr import STRINGS, Item, Notification, Type, is_clock
from p1relay.decoding.cosem.layouts import CodedValue

_KAIFA_INVOKE_ID = 0x40000000
# A meter may round its tariff registers, or update them later than its totals.
_MOST_TARIFF_LAG_WH = 10_000
_KINDS: dict[str, Callable[[Item], bool]] = {
    "clock": is_clock,
    "time": lambda item: item.type in (Type.OCTETS, Type.TIME) and len(item.content) == 4,
    "date": lambda item: item.type in (Type.OCTETS, Type.DATE) and len(item.content) == 5,
    "push": codes.names_the_push,
    "text": lambda item: item.type in STRINGS,
}


class PositionRow(NamedTuple):
    model: str  # the meter model whose scale factors apply, as a key of `models.MODELS`
    members: str
    sign: Callable[[Notification], bool] = lambda notification: True


def _each(kind: str, items: str) -> str:
    return "".join(f" {kind}=1-0:{item} " for item in items.split())


def _has_kaifa_header(notification: Notification) -> bool:
    return notification.invoke_id.integer == _KAIFA_INVOKE_ID and notification.time is not None


def _starts_with_tariffs(notification: Notification) -> bool:
    """Whether the list starts with two totals, each followed by the two tariffs that make it up."""
    counts = [member.integer for member in notification.body.members[:6]]
    return all(
        abs(total - first - second) <= _MOST_TARIFF_LAG_WH
        for total, first, second in (counts[:3], counts[3:])
    )


_ENERGIES = _each("u32", "1.8.0 2.8.0 3.8.0 4.8.0")
_ACTIVE_POWERS = _each("u32", "1.7.0 2.7.0")
_POWERS = _ACTIVE_POWERS + _each("u32", "3.7.0 4.7.0")
_PHASE_POWERS = _each("u32", "21.7.0 41.7.0 61.7.0 22.7.0 42.7.0 62.7.0")
_TARIFFS = _each("u32", "1.8.0 1.8.1 1.8.2 2.8.0 2.8.1 2.8.2")
_VOLTS_AMPS = _each("u16", "32.7.0 52.7.0 72.7.0 31.7.0 51.7.0 71.7.0")
_CLOCK = f" clock={codes.CLOCK} "
_TIME_DATE = f" time={codes.TIME_OF_DAY} date={codes.DATE} "
_SERIAL = f" text={codes.SERIAL_NUMBER} "

_KAIFA = f"'KFM_001'={codes.LIST_NAME} {_SERIAL} text=0-0:96.1.7 {_POWERS}"
_KAIFA_PHASES = ("31.7.0 32.7.0", "31.7.0 51.7.0 71.7.0 32.7.0 52.7.0 72.7.0")
_KAIFA_HOURS = ("", _CLOCK + _ENERGIES, _CLOCK + _ENERGIES.replace("u32", "u64"))
_BURGENLAND = _VOLTS_AMPS + _ACTIVE_POWERS + _each("u32", "1.8.0 2.8.0")
_WELS = f"push {_SERIAL} {_TIME_DATE} {_ENERGIES} {_ACTIVE_POWERS}"
_ISKRA = f"'ISK'={codes.LOGICAL_NAME} "
_SLOVENIA = f"{_ISKRA} text "
_CROATIA_START = _SERIAL + _TIME_DATE + _TARIFFS
_CROATIA_END = _PHASE_POWERS + _VOLTS_AMPS + "u32 array array array boolean"

ROWS = (
    # The lists of Kaifa meters in Norway.
    PositionRow("kaifa", _each("u32", "1.7.0"), _has_kaifa_header),
    *(
        PositionRow("kaifa", _KAIFA + _each("u32", phases) + hourly)
        for phases in _KAIFA_PHASES
        for hourly in _KAIFA_HOURS
    ),
    # The lists of the Austrian grid operator Wiener Netze.
    PositionRow("am550", _CLOCK + _ENERGIES + _POWERS),
    PositionRow("am550", f"'SMS'={codes.LOGICAL_NAME} {_CLOCK} {_ENERGIES} {_POWERS}"),
    # The Austrian grid operators Wels Strom and Kärnten Netz send the same list, but Kärnten Netz
    # appends two text messages.
    PositionRow("am550", _WELS),
    PositionRow("am550", f"{_WELS} text=0-0:96.13.0 text=0-0:96.13.1"),
    # The Austrian grid operator Netz Burgenland sends its list with or without three phase angles.
    PositionRow("e450", _BURGENLAND + " u16 u16 u16 " + _SERIAL),
    PositionRow("e450", _BURGENLAND + _SERIAL),
    # The Slovenian grid operator Elektro Ljubljana has three lists: one for three-phase meters, one
    # for single-phase meters, and one with the energy registers, sent each quarter hour.
    PositionRow("am550", _SLOVENIA + _POWERS + _VOLTS_AMPS + _PHASE_POWERS),
    PositionRow(
        "am550",
        _SLOVENIA + _POWERS + _each("u16", "32.7.0 31.7.0") + _each("u32", "21.7.0 22.7.0"),
    ),
    PositionRow(
        "am550",
        f"{_SLOVENIA} enum=0-0:96.3.10 octets=0-0:96.14.0 {_TARIFFS} {_each('u32', '3.8.0 4.8.0')}",
    ),
    # A Slovenian list that has both the powers and the energy registers.
    PositionRow("am550", _ISKRA + _ACTIVE_POWERS + _TARIFFS),
    # The list of the Slovenian grid operator Elektro Celje.
    PositionRow("am550", _SLOVENIA + _VOLTS_AMPS + _POWERS),
    # Croatian meters send their list with or without reactive energies and a power factor.
    PositionRow(
        "am550",
        f"{_CROATIA_START} {_each('u32', '5.8.0 6.8.0 7.8.0 8.8.0')}"
        f"{_ACTIVE_POWERS} u16=1-0:13.7.0 {_CROATIA_END}",
    ),
    PositionRow("am550", _CROATIA_START + _ACTIVE_POWERS + _CROATIA_END),
    # A Swiss AM550's list. Its last members look like powers, currents and voltages, but no report
    # says which is which. It has no name either, so its registers must show that it is this list.
    PositionRow(
        "am550", f"{_TARIFFS} text {_CLOCK} u32 u32 u16 u16 u16 u16 u16", _starts_with_tariffs
    ),
)

_MEMBERS = [[member.partition("=")[::2] for member in row.members.split()] for row in ROWS]


def read_by_position(notification: Notification) -> tuple[list[CodedValue], str] | None:
    """Identifies a message's values by position, or returns None if it matches no known list.

    Returns the values with their OBIS codes, and the name of the meter model.
    """
    items = notification.body.members
    for row, members in zip(ROWS, _MEMBERS, strict=True):
        if len(members) != len(items):
            continue
        pairs = list(zip(members, items, strict=True))
        if all(_fits(kind, item) for (kind, _), item in pairs) and row.sign(notification):
            return [CodedValue(code, item) for (_, code), item in pairs if code], row.model
    return None


def _fits(kind: str, item: Item) -> bool:
    if kind.startswith("'"):
        return item.type in STRINGS and item.content.startswith(kind.strip("'").encode())
    return _KINDS[kind](item) if kind in _KINDS else item.type is Type[kind.upper()]
