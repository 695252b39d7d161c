"""Gas, water and heat meters that report through the electricity meter, one to a channel.

A channel with no device, or with one that is out of reach, still has a line for its value, with a
zero in it. That zero must never pass for a reading.
"""

import re
from datetime import tzinfo

from p1relay.decoding.reading.reading import Fields
from p1relay.decoding.telegram import scalars
from p1relay.decoding.telegram.lines import Line
from p1relay.decoding.telegram.objects import single
from p1relay.decoding.telegram.quantities import read_quantity
from p1relay.decoding.telegram.times import is_set, read_time, stands_for_time

# EN 13757-3's device types: the name, and the unit where a value comes without one.
_DEVICE_TYPES = {
    2: ("electricity", "kWh"),
    3: ("gas", "m3"),
    4: ("heat", "GJ"),
    6: ("warm_water", "m3"),
    7: ("water", "m3"),
    10: ("cooling", "GJ"),
    11: ("cooling", "GJ"),
    12: ("heat", "GJ"),
    21: ("warm_water", "m3"),
    22: ("water", "m3"),
}
# All zeros or all nines is a reading only with a real time, a unit, and no empty identifier.
_FILLER = re.compile(r" *[+-]?(?:0[0.,]*|9{5}[9.,]*)(?:[^0-9.,].*)?|")
_OWN_UNITS = dict(_DEVICE_TYPES.values())
_REPEATED_AS = {("gas", "m3"): "gas_m3", ("water", "m3"): "water_m3", ("heat", "GJ"): "heat_gj"}


def _read_type(text: str) -> str | None:
    number = scalars.read_count(text)
    if number is None:
        return None
    return _DEVICE_TYPES[number][0] if number in _DEVICE_TYPES else f"type_{number}"


DETAILS = {
    "24.1.0": single("type", _read_type),
    "96.1.0": single("id", scalars.read_identifier),
    "96.1.1": single("id", scalars.read_identifier),
    "96.1.2": single("ean", scalars.read_identifier),
    "24.4.0": single("valve_state", scalars.read_switch),
}
_BELGIAN_GAS, _HOURLY_PROFILE = "24.2.3", "24.3.0"
_VALUES = ("24.2.1", _BELGIAN_GAS, _HOURLY_PROFILE)  # the first with a reading counts
OBJECTS = (*DETAILS, *_VALUES)


def read_devices(channels: dict[int, dict[str, Line]], zone: tzinfo, unread: list[Line]) -> Fields:
    """`mbus` and the fields that repeat it. Lines that give nothing are added to `unread`."""
    fields: Fields = {}
    devices = []
    for channel in sorted(channels):
        device = _read_device(channels[channel], zone, unread)
        if any(value is not None for value in device.values()):
            devices.append({"channel": channel, **device})
            name = _REPEATED_AS.get((str(device["type"]), str(device["unit"])))
            if name is not None:
                fields.setdefault(name, device["value"])
    if devices:
        fields["mbus"] = devices
    return fields


def _read_device(lines: dict[str, Line], zone: tzinfo, unread: list[Line]) -> Fields:
    device: Fields = dict.fromkeys(("type", "id", "timestamp", "value", "unit"))
    for code, line in lines.items():
        if code in DETAILS:
            detail = DETAILS[code](line.groups, zone)
            if detail is None or ("id" in detail and device["id"]):
                unread.append(line)
            else:
                device.update(detail)
    if _BELGIAN_GAS in lines and "24.1.0" not in lines:
        device["type"] = "gas"
    for code in filter(lines.__contains__, _VALUES):
        line = lines[code]
        groups = _from_profile(line.groups) if code == _HOURLY_PROFILE else line.groups
        value = _read_value(groups, device, zone)
        if value is None or device["value"] is not None:
            unread.append(line)
        else:
            device.update(value)
    device["id"] = device["id"] or None
    return device


def _from_profile(groups: list[str]) -> list[str]:
    """DSMR 2.2 and 3 write (time)(status)(minutes)(columns)(code)(unit)(value)."""
    match groups:
        case [time, _, _, _, _, unit, value]:
            return [time, value if "*" in value else f"{value}*{unit}"]
    return []


def _read_value(groups: list[str], device: Fields, zone: tzinfo) -> Fields | None:
    """No fields for a placeholder; None for what cannot be read."""
    match groups:
        case [time, text] if stands_for_time(time):
            timestamp = read_time(time, zone)
            is_timed = timestamp is not None or is_set(time, zone)
        case [text] if "*" in text or not text:
            timestamp, is_timed = None, False
        case _:
            return None
    if _FILLER.fullmatch(text):
        written = read_quantity(text)
        if not is_timed or device["id"] == "" or written is None or written[1] is None:
            return {}
    quantity = read_quantity(text, _OWN_UNITS.get(str(device["type"])) if is_timed else None)
    if quantity is None or quantity[1] not in _OWN_UNITS.values() or quantity[0] < 0:
        return None
    return {"timestamp": timestamp, "value": quantity[0], "unit": quantity[1]}
