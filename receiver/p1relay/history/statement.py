"""What a reading says of each register: the value, whose it is, and when it was measured."""

from collections.abc import Collection, Mapping
from datetime import datetime
from typing import NamedTuple

from p1relay.decoding.reading.reading import Fields, Number, Value

SUB_METERS = {"gas_m3": "gas", "water_m3": "water", "heat_gj": "heat"}


class Statement(NamedTuple):
    value: Number
    device: str
    own_time: int | None  # a sub-meter says when it measured
    is_restart: bool


def statements(
    fields: Fields, trusted: Mapping[str, Number], restarted: Collection[str]
) -> dict[str, Statement]:
    found = {}
    for name, value in trusted.items():
        if name in SUB_METERS:
            source = _sub_meter(fields, value)
            device, own_time = source.get("id"), seconds(source.get("timestamp"))
        else:
            device, own_time = fields.get("meter_id"), None
        found[name] = Statement(value, str(device or ""), own_time, name in restarted)
    return found


def seconds(timestamp: Value) -> int | None:
    if not isinstance(timestamp, str):
        return None
    return int(datetime.fromisoformat(timestamp).timestamp())


def _sub_meter(fields: Fields, value: Number) -> Mapping[str, Value]:
    devices = fields.get("mbus")
    for device in devices if isinstance(devices, list) else ():
        if device.get("value") == value:
            return device  # type: ignore[no-any-return]
    return {}
