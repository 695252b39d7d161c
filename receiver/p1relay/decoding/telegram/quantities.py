"""Numbers and their units. A change of unit only moves the decimal point, so no digit is lost."""

import re
from decimal import Context, Decimal

from p1relay.decoding.reading.reading import Number

_QUANTITY = re.compile(r" *([+-]?[0-9]{1,20})(?:[.,]([0-9]{1,12}))?(?![0-9.,])\*?(.*)")
_EXACT = Context(prec=50)  # more than any sum of such numbers, whatever the caller's own context

# A spelling: the unit that readings use for it, and the power of ten that leads there.
_UNITS = {
    "Wh": ("kWh", -3), "kWh": ("kWh", 0), "MWh": ("kWh", 3),
    "varh": ("kvarh", -3), "kvarh": ("kvarh", 0), "Mvarh": ("kvarh", 3),
    "W": ("W", 0), "kW": ("W", 3), "MW": ("W", 6),
    "var": ("var", 0), "kvar": ("var", 3), "Mvar": ("var", 6),
    "VA": ("VA", 0), "kVA": ("VA", 3), "MVA": ("VA", 6),
    "mV": ("V", -3), "V": ("V", 0), "kV": ("V", 3),
    "mA": ("A", -3), "A": ("A", 0),
    "Hz": ("Hz", 0), "s": ("s", 0),
    "l": ("m3", -3), "dm3": ("m3", -3), "m3": ("m3", 0),
    "MJ": ("GJ", -3), "GJ": ("GJ", 0),
}  # fmt: skip
_CUBED = re.compile(r"(?:\xc2?\xb3|\^3)$")  # the telegram is read as Latin-1


def _fold(spelling: str) -> str:
    """Case is free, except in the prefix that is either milli or mega."""
    spelling = _CUBED.sub("3", spelling)
    return spelling[0] + spelling[1:].lower() if spelling[0] in "mM" else spelling.lower()


_FOLDED_UNITS = {_fold(name): meaning for name, meaning in _UNITS.items()} | {"M3": _UNITS["m3"]}

# What a number without a unit must look like to leave no doubt, and its power of ten. Meters that
# count in kilo write three decimals; those that count in Wh or W never do.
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
    """The number and its unit. Without a unit it has `own_unit` if that is beyond doubt."""
    match = _QUANTITY.fullmatch(text)
    if match is None:
        return None
    whole, decimals, spelling = match.groups("")
    unit: str | None = None
    exponent = 0
    if spelling in _UNITS:
        unit, exponent = _UNITS[spelling]
    elif spelling := spelling.strip("* "):
        meaning = _FOLDED_UNITS.get(_fold(spelling))
        if meaning is None:
            return None
        unit, exponent = meaning
    elif own_unit is not None and _WITHOUT_UNIT[own_unit][0].fullmatch(text.strip("* ")):
        unit, exponent = own_unit, _WITHOUT_UNIT[own_unit][1]
    digits = int(whole + decimals)
    exponent -= len(decimals)
    if exponent >= 0:
        return digits * 10**exponent, unit
    return Decimal(digits).scaleb(exponent, _EXACT), unit


def read_number(text: str, unit: str | None) -> Number | None:
    """The number, if it is in this unit or converts to it."""
    quantity = read_quantity(text, unit)
    return quantity[0] if quantity is not None and quantity[1] == unit else None


def add(first: Number, second: Number) -> Number:
    if isinstance(first, int) and isinstance(second, int):
        return first + second
    return _EXACT.add(first, second)


def subtract(first: Number, second: Number) -> Number:
    return add(first, -second if isinstance(second, int) else _EXACT.minus(second))
