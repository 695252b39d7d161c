"""Parses a number and its unit from a telegram, such as "001234.567*kWh"."""

import re

from p1relay.decoding.reading.reading import Number
from p1relay.decoding.reading.units import UNITS, scaled

_QUANTITY = re.compile(r" *([+-]?[0-9]{1,20})(?:[.,]([0-9]{1,12}))?(?![0-9.,])\*?(.*)")

# Matches the "³" of "m³", written as "^3" or as a superscript. The text was decoded as Latin-1, so
# a superscript that was sent in UTF-8 appears as two characters.
_CUBED = re.compile(r"(?:\xc2?\xb3|\^3)$")


def _fold(spelling: str) -> str:
    """Normalises a unit to lower case, except for a leading m (milli) or M (mega)."""
    spelling = _CUBED.sub("3", spelling)
    return spelling[0] + spelling[1:].lower() if spelling[0] in "mM" else spelling.lower()


_FOLDED_UNITS = {_fold(name): meaning for name, meaning in UNITS.items()} | {"M3": UNITS["m3"]}

_THREE_DECIMALS = re.compile(r"[+-]?[0-9]+[.,][0-9]{3}")
_BELOW_1000 = re.compile(r"[+-]?0*[0-9]{1,3}(?:[.,][0-9]+)?")
_WITH_DECIMALS = re.compile(r"[0-9]+[.,][0-9]+")
# Some meters omit units, but a number's format can reveal its scale: a power with three decimals is
# in kW. Each unit maps to the format that we accept, and the power of ten to multiply by.
_WITHOUT_UNIT = {
    **dict.fromkeys(("kWh", "kvarh"), (_THREE_DECIMALS, 0)),
    **dict.fromkeys(("W", "var", "VA"), (_THREE_DECIMALS, 3)),
    **dict.fromkeys(("V", "A", "Hz"), (_BELOW_1000, 0)),
    **dict.fromkeys(("m3", "GJ"), (_WITH_DECIMALS, 0)),
    "s": (re.compile(r"[0-9]+"), 0),
}


def read_quantity(text: str, own_unit: str | None = None) -> tuple[Number, str | None] | None:
    """Parses a number and normalises its unit: "1.5*kW" gives (1500, "W"). None means unreadable.

    `own_unit` is the unit that the caller expects. It is used when the text has no unit but its
    format shows the scale. For example, with "W", the text "1.234" can only mean 1.234 kW.
    """
    match = _QUANTITY.fullmatch(text)
    if match is None:
        return None
    whole, decimals, spelling = match.groups("")
    unit: str | None = None
    exponent = 0
    if spelling in UNITS:
        unit, exponent = UNITS[spelling]
    elif spelling := spelling.strip("* "):
        meaning = _FOLDED_UNITS.get(_fold(spelling))
        if meaning is None:
            return None
        unit, exponent = meaning
    elif own_unit is not None and _WITHOUT_UNIT[own_unit][0].fullmatch(text.strip("* ")):
        unit, exponent = own_unit, _WITHOUT_UNIT[own_unit][1]
    return scaled(int(whole + decimals), exponent - len(decimals)), unit


def read_number(text: str, unit: str | None) -> Number | None:
    """Parses a number and converts it to `unit`. Returns None if either step fails."""
    quantity = read_quantity(text, unit)
    return quantity[0] if quantity is not None and quantity[1] == unit else None
