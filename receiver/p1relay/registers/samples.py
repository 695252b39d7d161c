"""Finds the registers in a reading, those of gas, water and heat meters included."""

from collections.abc import Iterator, Mapping
from datetime import datetime
from decimal import Decimal
from typing import Any, NamedTuple, cast

from p1relay.decoding.reading.fields import FIELDS, Kind
from p1relay.decoding.reading.reading import Fields
from p1relay.registers.register import Sample

REGISTER_UNITS = {name: info.unit for name, info in FIELDS.items() if info.kind == Kind.REGISTER}
_SUBMETER_FIELDS = {"gas_m3": "gas", "water_m3": "water", "heat_gj": "heat"}

Submeter = Mapping[str, Any]  # an entry of `mbus`


class StatedRegister(NamedTuple):
    name: str
    unit: str | None
    sample: Sample
    is_submeter: bool


def submeters(fields: Fields) -> list[Submeter]:
    """Those that have a value."""
    devices = cast(list[Submeter], fields.get("mbus") or [])
    return [device for device in devices if device.get("value") is not None]


def medium_of(submeter: Submeter) -> str:
    return submeter.get("type") or "meter"


def register_name(submeter: Submeter) -> str:
    return f"mbus_{submeter['channel']}_{medium_of(submeter)}"


def registers_in(fields: Fields, now_s: float) -> Iterator[StatedRegister]:
    def sample(value: int | Decimal, device_id: Any, timestamp: Any) -> Sample:
        meter_s = datetime.fromisoformat(timestamp).timestamp() if timestamp else None
        return Sample(Decimal(value), device_id, now_s, meter_s)

    devices = submeters(fields)
    for name, value in fields.items():
        if name not in REGISTER_UNITS or not isinstance(value, int | Decimal):
            continue
        source: Submeter = {"id": fields.get("meter_id"), "timestamp": fields.get("timestamp")}
        if medium := _SUBMETER_FIELDS.get(name):
            alike = (each for each in devices if (each["type"], each["value"]) == (medium, value))
            source = next(alike, {})
        found = sample(value, source.get("id"), source.get("timestamp"))
        yield StatedRegister(name, REGISTER_UNITS[name], found, medium is not None)
    for device in devices:
        found = sample(device["value"], device.get("id"), device.get("timestamp"))
        yield StatedRegister(register_name(device), device.get("unit"), found, True)
