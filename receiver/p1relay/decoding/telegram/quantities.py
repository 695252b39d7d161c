"""Numbers and their units, as a telegram writes them."""

import re

from p1relay.decoding.reading.reading import Number
from p1relay.decoding.reading.units import UNITS, scaled

_QUANTITY = re.compile(r" *([+-]?[0-9]{1,20})(?:[.,]([0-9]{1,12}))?(?![0-9.,])\*?(.*)")

# Matches the exponent of m³: "^3", or a superscript 3 in Latin-1 or in UTF-8 read as Latin-1.
_CUBED = re.compile(r"(?:\xc2?\xb3|\^3)$")


def _fold(spelling: str) -> str:
    """Normalises a unit to lower case, except for a leading m (milli) or M (mega)."""
    spelling = _CUBED.sub("3", spelling)
    return spelling[0] + spelling[1:].lower() if spelling[0] in "mM" else spelling.lower()


_FOLDED_UNITS = {_fold(name): meaning for name, meaning in UNITS.items()} | {"M3": UNITS["m3"]}

# For each expected unit: the pattern that a number without a unit must match to be unambiguous, and
# its power of ten. Meters that count in kWh or kW write three decimals, and those that count in Wh
# or W never do.
_THREE_DECIMALS = re.compile(r"[+-]?[0-9]+[.,][0-9]{3}")
_BELOW_1000 = re.compile(r"[+-]?0*[0-9]{1,3}(?:[.,][0-9]+)?")
_WITH_DECIMALS = re.compile(r"[0-9]+[.,][0-9]+")
_WITHOUT_UNIT = {
    **dict.fromkeys(("kWh", "kvarh"), (_THREE_DECIMALS, 0)),
    **dict.fromkeys(("W", "var", "VA"), (_THREE_DECIMALS, 3)),
    **dict.fromkeys(("V", "A", "Hz"), (_BELOW_1000, 0)),
    **dict.fromkeys(("m3", "GJ"), (_WITH_DECIMALS, 0)),
    "s": (re.compile(r"[0-9]+"), 0),
}


def read_quantity(text: str, own_unit: str | None = None) -> tuple[Number, str | None] | None:
    """Returns a number and its unit, converted to the units of a reading, or None if unreadable.

    A number without a unit is given `own_unit` only if its format makes its scale unambiguous.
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
    """Returns the number in `unit`, or None if it is unreadable or cannot be converted to that."""
    quantity = read_quantity(text, unit)
    return quantity[0] if quantity is not None and quantity[1] == unit else None
