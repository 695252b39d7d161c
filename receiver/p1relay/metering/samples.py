"""Finds the registers in a reading, those of gas, water and heat meters included."""

import re
from collections.abc import Iterator, Mapping
from decimal import Decimal
from typing import Any, NamedTuple

from p1relay.decoding.reading.fields import FIELDS, Kind
from p1relay.decoding.reading.reading import Fields
from p1relay.decoding.reading.submeters import REPEATING_FIELDS, device_behind, devices_in, time_of
from p1relay.metering.register import Sample

REGISTER_UNITS = {name: info.unit for name, info in FIELDS.items() if info.kind == Kind.REGISTER}
_TARIFF = re.compile(r"_t\d+")

Submeter = Mapping[str, Any]  # an entry of `mbus`


class StatedRegister(NamedTuple):
    name: str
    unit: str | None
    sample: Sample
    is_submeter: bool


def submeters(fields: Fields) -> list[Submeter]:
    """Those that have a value."""
    return [device for device in devices_in(fields) if device.get("value") is not None]


def medium_of(submeter: Submeter) -> str:
    return submeter.get("type") or "meter"


def register_name(submeter: Submeter) -> str:
    return f"mbus_{submeter['channel']}_{medium_of(submeter)}"


def total_of(name: str) -> str:
    """The register that sums this tariff's. Any other is its own total."""
    return _TARIFF.sub("", name)


def registers_in(fields: Fields, now_s: float) -> Iterator[StatedRegister]:
    def sample(value: int | Decimal, device_id: Any, source: Submeter) -> Sample:
        time = time_of(source)
        return Sample(Decimal(value), device_id, now_s, time.timestamp() if time else None)

    for name, value in fields.items():
        if name not in REGISTER_UNITS or not isinstance(value, int | Decimal):
            continue
        is_submeter = name in REPEATING_FIELDS
        source = device_behind(fields, name) if is_submeter else fields
        found = sample(value, source.get("id" if is_submeter else "meter_id"), source)
        yield StatedRegister(name, REGISTER_UNITS[name], found, is_submeter)
    for device in submeters(fields):
        found = sample(device["value"], device.get("id"), device)
        yield StatedRegister(register_name(device), device.get("unit"), found, True)
