"""Converts the values in a meter's binary message to the fields of a reading.

An unreadable value does not affect the other values.
"""

import re
from decimal import Decimal
from typing import NamedTuple

from p1relay.decoding.cosem import codes
from p1relay.decoding.cosem.axdr import INTEGERS, NUMBERS, STRINGS, Item, Type
from p1relay.decoding.cosem.layouts import CodedValue
from p1relay.decoding.cosem.members import as_text
from p1relay.decoding.cosem.models import Scales
from p1relay.decoding.reading.fields import MOST_TARIFFS, FieldInfo, Form, Kind
from p1relay.decoding.reading.reading import Fields, Number, Value
from p1relay.decoding.reading.units import UNITS, scaled

# Maps COSEM's unit numbers to unit names, for the units that readings use. Both 254 and 255 mean
# "no unit".
_UNIT_NAMES = {
    27: "W", 28: "VA", 29: "var", 30: "Wh", 32: "varh", 33: "A", 35: "V", 44: "Hz",
    254: "", 255: "",
}  # fmt: skip
# Maps a field's unit to its quantity and base unit. Meters' scale factors refer to the base unit.
_QUANTITIES = {
    "kWh": ("energy", "Wh"), "kvarh": ("energy", "varh"),
    "W": ("power", "W"), "var": ("power", "var"), "VA": ("power", "VA"),
    "V": ("voltage", "V"), "A": ("current", "A"), None: ("power factor", ""),
}  # fmt: skip
# Matches the OBIS codes of instantaneous values and energy registers. If a meter sends any other
# value without a scale, such as a limit or an average, we cannot infer the scale from its model.
_MEASURED = re.compile(r"1-0:\d+\.[78]\.\d+")
_NUMERIC_FORMS = (Form.QUANTITY, Form.FACTOR, Form.PEAK, Form.LIMIT)
_TEXT_FORMS = (Form.TEXT, Form.IDENTIFIER, Form.MESSAGE)
_EXPONENTS = range(-9, 10)
_MAINS_V = (80, 480)
_TARIFF_NAME = re.compile(r"(?:T|TARIFF?|RATE)? *([0-9]{1,4})", re.IGNORECASE)


class ListValues(NamedTuple):
    fields: Fields
    unread: list[CodedValue]
    unscaled: set[str]  # quantities, such as "voltage", left out for lack of a scale factor
    scaled_by_table: set[str]  # quantities whose scale factor was assumed from the meter's model


def read_values(entries: list[CodedValue], scales: Scales) -> ListValues:
    chosen, unread = _without_repeats(entries)
    values = ListValues({}, unread, set(), set())
    exponents = _exponents(chosen, scales)
    for code, entry in chosen.items():
        quantity = _unscaled_quantity(code, entry)
        if quantity is not None:
            (values.scaled_by_table if quantity in exponents else values.unscaled).add(quantity)
        for info, form in codes.FIELDS_BY_CODE.get(code, ()):
            value = _read(entry, info, form, exponents.get(quantity or ""))
            if value is not None:
                if value != "":
                    values.fields[info.name] = value
                break
        else:
            unread.append(entry)
    return values


def _without_repeats(entries: list[CodedValue]) -> tuple[dict[str, CodedValue], list[CodedValue]]:
    """Returns one entry for each OBIS code, and a list of the entries that were not used.

    If a meter sends a value under both the standard code and its own variant of that code, the
    standard code is used. If it repeats one code with different values, none of them is used.
    """
    by_code: dict[str, list[CodedValue]] = {}
    for entry in entries:
        by_code.setdefault(codes.standard(entry.code), []).append(entry)
    chosen, unread = {}, []
    for code, rivals in by_code.items():
        best = [entry for entry in rivals if entry.code == code] or rivals
        if len({(entry.value.content, entry.scale) for entry in best}) == 1:
            chosen[code] = best[0]
        unread += [entry for entry in rivals if code not in chosen or entry.code != best[0].code]
    return chosen, unread


def _unscaled_quantity(code: str, entry: CodedValue) -> str | None:
    """Returns a quantity such as "voltage" if the entry is a measurement sent without a scale."""
    if entry.scale is not None or entry.value.type not in INTEGERS or not _MEASURED.fullmatch(code):
        return None
    known = codes.FIELDS_BY_CODE.get(code)
    return _QUANTITIES[known[0][0].unit][0] if known and known[0][0].unit in _QUANTITIES else None


def _exponents(chosen: dict[str, CodedValue], scales: Scales) -> dict[str, int]:
    """Picks an exponent of ten for each quantity, such as "voltage", from the options in `scales`.

    If no option gives a plausible mains voltage, `scales` must be for a different meter model. Its
    exponent for current is then suspect too, so the result has neither voltage nor current.
    """
    exponents = {quantity: options[0] for quantity, options in scales.items() if options}
    voltages = (e.value.integer for c, e in chosen.items() if _unscaled_quantity(c, e) == "voltage")
    if "voltage" in exponents and (highest := max(voltages, default=0)):
        fitting = [e for e in scales["voltage"] if _MAINS_V[0] <= scaled(highest, e) <= _MAINS_V[1]]
        if fitting:
            exponents["voltage"] = fitting[0]
        else:
            del exponents["voltage"]
            exponents.pop("current", None)
    return exponents


def _read(entry: CodedValue, info: FieldInfo, form: Form, table_exponent: int | None) -> Value:
    item = entry.value
    if form in _TEXT_FORMS:
        return _read_text(item, form)
    if form is Form.TARIFF:
        return _read_tariff(item)
    if form in (Form.COUNT, Form.SWITCH):
        if item.type not in INTEGERS or item.integer < 0:
            return None
        return int(item.integer > 0) if item.type is Type.BOOLEAN else item.integer
    if form not in _NUMERIC_FORMS or info.kind is Kind.TIME:
        return None
    if entry.scale is not None:
        return _read_number(item, info, entry.scale.exponent, _UNIT_NAMES.get(entry.scale.unit))
    if table_exponent is None:
        return None
    return _read_number(item, info, table_exponent, _QUANTITIES[info.unit][1])


def _read_number(item: Item, info: FieldInfo, exponent: int, unit: str | None) -> Number | None:
    if unit is None or item.type not in NUMBERS or exponent not in _EXPONENTS:
        return None
    own_unit, shift = UNITS[unit] if unit else (None, 0)
    sent = Decimal(item.number)
    if own_unit != info.unit or not sent.is_finite():
        return None
    sign, digits, point = sent.as_tuple()
    number = scaled((-1) ** sign * int("".join(map(str, digits))), int(point) + exponent + shift)
    is_possible = number >= 0 if info.kind is Kind.REGISTER else unit or -1 <= number <= 1
    return number if is_possible else None


def _read_text(item: Item, form: Form) -> str | None:
    if item.type in INTEGERS:
        return str(item.integer)
    if item.type not in STRINGS:
        return None
    text = as_text(item.content)
    return item.content.hex().upper() if text is None and form is Form.IDENTIFIER else text


def _read_tariff(item: Item) -> int | None:
    """Reads a tariff that is sent as an integer, as a name such as "T1", or as big-endian bytes."""
    if item.type not in INTEGERS and item.type not in STRINGS:
        return None
    named = item.type in STRINGS and _TARIFF_NAME.fullmatch(as_text(item.content) or "")
    tariff = int(named[1]) if named else item.integer
    return tariff if item.content and 0 <= tariff <= MOST_TARIFFS else None
