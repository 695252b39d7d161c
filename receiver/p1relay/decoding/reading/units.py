"""Converts values to the units that readings use, and does exact arithmetic on them.

A conversion only moves the decimal point, so no digit is lost.
"""

from decimal import Context, Decimal

from p1relay.decoding.reading.reading import Number

# A private decimal context keeps sums exact, whatever precision the caller has set.
_EXACT = Context(prec=50)

# Maps each unit that a meter may write to (the unit used in readings, a power of ten). For example,
# a value in Wh is multiplied by 10**-3 to give kWh.
UNITS = {
    "Wh": ("kWh", -3), "kWh": ("kWh", 0), "MWh": ("kWh", 3),
    "varh": ("kvarh", -3), "kvarh": ("kvarh", 0), "Mvarh": ("kvarh", 3),
    "W": ("W", 0), "kW": ("W", 3), "MW": ("W", 6),
    "var": ("var", 0), "kvar": ("var", 3), "Mvar": ("var", 6),
    "VA": ("VA", 0), "kVA": ("VA", 3), "MVA": ("VA", 6),
    "mV": ("V", -3), "V": ("V", 0), "kV": ("V", 3),
    "mA": ("A", -3), "A": ("A", 0), "kA": ("A", 3),
    "Hz": ("Hz", 0), "kHz": ("Hz", 3), "s": ("s", 0),
    "l": ("m3", -3), "dm3": ("m3", -3), "m3": ("m3", 0),
    "MJ": ("GJ", -3), "GJ": ("GJ", 0),
}  # fmt: skip


def scaled(digits: int, exponent: int) -> Number:
    """Returns `digits * 10**exponent` without rounding."""
    if exponent >= 0:
        whole: int = digits * 10**exponent
        return whole
    return Decimal(digits).scaleb(exponent, _EXACT)


def add(first: Number, second: Number) -> Number:
    if isinstance(first, int) and isinstance(second, int):
        return first + second
    return _EXACT.add(first, second)


def multiply(number: Number, factor: int) -> Number:
    return number * factor if isinstance(number, int) else _EXACT.multiply(number, factor)


def subtract(first: Number, second: Number) -> Number:
    return add(first, -second if isinstance(second, int) else _EXACT.minus(second))
