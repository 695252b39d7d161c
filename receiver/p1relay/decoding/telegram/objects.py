"""Converts the bracketed values on a telegram's line to fields of a reading.

Each field has a `Form`, such as a count, a time or a text, which determines how it is parsed.
"""

import re
from collections.abc import Callable
from datetime import tzinfo
from functools import partial
from typing import TypeAlias

from p1relay.decoding.reading.fields import ROWS, FieldInfo, Form, Kind
from p1relay.decoding.reading.reading import Fields, Number, Value
from p1relay.decoding.telegram import scalars
from p1relay.decoding.telegram.profiles import read_failure_log, read_peak_history
from p1relay.decoding.telegram.quantities import read_number, read_quantity
from p1relay.decoding.telegram.times import is_set, read_time, stands_for_time

# A Reader converts the bracketed values of one telegram line to fields. It returns None if the
# values are unreadable, and {} if they are only a placeholder.
Reader: TypeAlias = Callable[[list[str], tzinfo], Fields | None]

# Matches a separator between two values in one pair of brackets. A comma between two digits does
# not match, because it is a decimal comma.
_BETWEEN_VALUES = re.compile(r" *[;/] *|(?<=[A-Za-z])[, ]+|[, ]+(?=[-+])|, +")


def single(name: str, read: Callable[[str], Value]) -> Reader:
    def reader(groups: list[str], zone: tzinfo) -> Fields | None:
        value = read(groups[0]) if len(groups) == 1 else None
        return None if value is None else {name: value}

    return reader


def _whole(name: str, read: Callable[[list[str], tzinfo], Value]) -> Reader:
    def reader(groups: list[str], zone: tzinfo) -> Fields | None:
        value = read(groups, zone)
        return None if value is None else {name: value}

    return reader


def _quantity(info: FieldInfo) -> Reader:
    name, unit, is_signed = info.name, info.unit, info.kind is not Kind.REGISTER

    def reader(groups: list[str], zone: tzinfo) -> Fields | None:
        quantity = read_quantity(groups[0], unit) if len(groups) == 1 else None
        if quantity is None or quantity[1] != unit or not (is_signed or quantity[0] >= 0):
            return None
        return {name: quantity[0]}

    return reader


def _read_factor(text: str) -> Number | None:
    factor = read_number(text, None)
    return factor if factor is not None and -1 <= factor <= 1 else None


def _read_clock(groups: list[str], zone: tzinfo) -> str | None:
    return read_time(groups[0], zone) if len(groups) == 1 else None


def _read_limit(infos: list[FieldInfo], groups: list[str], zone: tzinfo) -> Fields | None:
    quantity = read_quantity(groups[0]) if len(groups) == 1 else None
    if quantity is None:
        return None
    return {info.name: quantity[0] for info in infos if info.unit == quantity[1]} or None


def _read_each(infos: list[FieldInfo], groups: list[str], zone: tzinfo) -> Fields | None:
    """Reads one number for each field in `infos`, from either "(1*A)(2*A)" or "(1*A;2*A)"."""
    groups = _BETWEEN_VALUES.split(groups[0].strip()) if len(groups) == 1 else groups
    fields: Fields = {
        info.name: read_number(group, info.unit) for info, group in zip(infos, groups, strict=False)
    }
    return fields if len(groups) == len(infos) and None not in fields.values() else None


def _read_peak(infos: list[FieldInfo], groups: list[str], zone: tzinfo) -> Fields | None:
    """Reads a peak demand and its timestamp. The timestamp may be first, last or absent."""
    value_info, time_info = infos
    times = [group for group in groups if stands_for_time(group)]
    values = [read_number(group, value_info.unit) for group in groups if group not in times[:1]]
    if len(times) > 1 or len(values) != 1 or values[0] is None:
        return None
    if times and values[0] == 0 and not is_set(times[0], zone):
        return {}
    time = read_time(times[0], zone) if times else None
    return {value_info.name: values[0]} | ({} if time is None else {time_info.name: time})


_OF_ONE_GROUP: dict[Form, Callable[[str], Value]] = {
    Form.FACTOR: _read_factor,
    Form.COUNT: scalars.read_count,
    Form.TARIFF: scalars.read_tariff,
    Form.SWITCH: scalars.read_switch,
    Form.TEXT: scalars.read_text,
    Form.IDENTIFIER: scalars.read_identifier,
    Form.MESSAGE: scalars.read_message,
}
_OF_ALL_GROUPS: dict[Form, Callable[[list[str], tzinfo], Value]] = {
    Form.TIME: _read_clock,
    Form.FAILURE_LOG: read_failure_log,
    Form.PEAK_HISTORY: read_peak_history,
}
_OF_SEVERAL_FIELDS = {
    Form.LIMIT: _read_limit,
    Form.CURRENT_LIMITS: _read_each,
    Form.PEAK: _read_peak,
}
_WITH_SEVERAL_GROUPS = {Form.CURRENT_LIMITS, Form.PEAK, Form.FAILURE_LOG, Form.PEAK_HISTORY}


def _reader(form: Form, infos: list[FieldInfo]) -> Reader:
    if form in _OF_SEVERAL_FIELDS:
        return partial(_OF_SEVERAL_FIELDS[form], infos)
    if form in _OF_ALL_GROUPS:
        return _whole(infos[0].name, _OF_ALL_GROUPS[form])
    if form in _OF_ONE_GROUP:
        return single(infos[0].name, _OF_ONE_GROUP[form])
    return _quantity(infos[0])


def _objects() -> dict[str, tuple[Form, list[FieldInfo]]]:
    objects: dict[str, tuple[Form, list[FieldInfo]]] = {}
    for row in ROWS:
        for code, info in row.members() if row.codes else []:
            objects.setdefault(code, (row.form, []))[1].append(info)
    return objects


_OBJECTS = _objects()
READERS = {code: _reader(form, infos) for code, (form, infos) in _OBJECTS.items()}
ONE_GROUP_CODES = {code for code, (form, _) in _OBJECTS.items() if form not in _WITH_SEVERAL_GROUPS}
