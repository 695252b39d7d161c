"""Reads a telegram's lines about gas, water and heat sub-meters, each on its own M-Bus channel.

If a sub-meter is absent or out of radio range, the telegram still has a value line for its channel,
and that line holds zero. That zero must never be published as a reading.
"""

import re
from datetime import datetime, tzinfo
from typing import cast

from p1relay.decoding.reading.identity import drop_blank_ean
from p1relay.decoding.reading.reading import Fields, Number
from p1relay.decoding.reading.submeters import DEVICE_UNITS, time_of, type_name
from p1relay.decoding.telegram import scalars
from p1relay.decoding.telegram.lines import Line
from p1relay.decoding.telegram.objects import single
from p1relay.decoding.telegram.quantities import read_quantity
from p1relay.decoding.telegram.times import is_set, read_time, stands_for_time

# Matches the values that meters write for an absent sub-meter: empty, all zeros or all nines.
_FILLER = re.compile(r" *[+-]?(?:0[0.,]*|9{5}[9.,]*)(?:[^0-9.,].*)?|")


def _read_type(text: str) -> str | None:
    number = scalars.read_count(text)
    return None if number is None else type_name(number)


_ADDRESS = "0.0.0"
DETAILS = {
    _ADDRESS: single("id", scalars.read_identifier),
    "24.1.0": single("type", _read_type),
    "96.1.0": single("id", scalars.read_identifier),
    "96.1.1": single("id", scalars.read_identifier),
    "96.1.2": single("ean", scalars.read_identifier),
    "24.4.0": single("valve_state", scalars.read_switch),
}
_BELGIAN_GAS, _HOURLY_PROFILE = "24.2.3", "24.3.0"
# Old meters do not state a sub-meter's type. Instead, the first number of the OBIS code (the
# "medium") is 7 for gas and 8 for water.
_MEDIA = {"7": "gas", "8": "water"}
_VALUES_BY_MEDIUM = {"7": ("23.1.0", "23.2.0", "3.0.0", "3.1.0"), "8": ("1.0.0",)}
_M_BUS_VALUES = ("24.2.1", _BELGIAN_GAS, _HOURLY_PROFILE)
# The OBIS codes that can hold a sub-meter's value, in order of preference.
_VALUES = (*_M_BUS_VALUES, *(item for items in _VALUES_BY_MEDIUM.values() for item in items))
_CHANNELS = range(1, 9)


def channel_of(medium: int, channel: int, item: str) -> int:
    """Returns the M-Bus channel of the sub-meter that an OBIS code belongs to, or 0 if none.

    The arguments are the parts of the code `medium-channel:item`. Old meters give no channel for
    gas ("7-0:...") or water ("8-0:..."), so the medium, 7 or 8, serves as the channel.
    """
    own_items = _VALUES_BY_MEDIUM.get(str(medium))
    if own_items is not None:
        is_known = item in DETAILS or item in _M_BUS_VALUES or item in own_items
        channel = channel or medium
    else:
        is_known = medium == 0 and item != _ADDRESS and (item in DETAILS or item in _M_BUS_VALUES)
    return channel if is_known and channel in _CHANNELS else 0


def read_devices(
    channels: dict[int, dict[str, Line]], zone: tzinfo, unread: list[Line]
) -> list[Fields]:
    """Returns a dict of values for each sub-meter, and appends unusable lines to `unread`."""
    devices = []
    for channel in sorted(channels):
        device = _read_device(channels[channel], zone, unread)
        if any(value is not None for value in device.values()):
            devices.append({"channel": channel, **device})
    return devices


def latest_value(item: str, lines: list[Line], zone: tzinfo) -> Line | None:
    """Returns the newest of several lines that give one sub-meter's value at different times.

    For example, an Itron meter sends its gas meter's last few hourly values under one OBIS code.
    Returns None if a line is unreadable, if two different values have the same time, or if the
    value ever falls. Lines with a missing or ambiguous time are ignored.
    """
    history: dict[datetime, tuple[Number, Line]] = {}
    units = set()
    for line in lines:
        read = _read_value(_time_and_value(item, line), {"type": None, "id": None}, zone)
        if read is None or item not in _VALUES:
            return None
        if (time := time_of(read)) is not None:
            value = cast(Number, read["value"])
            if history.setdefault(time, (value, line))[0] != value:
                return None
            units.add(read["unit"])
    values = [history[time][0] for time in sorted(history)]
    return history[max(history)][1] if len(units) == 1 and values == sorted(values) else None


def _read_device(lines: dict[str, Line], zone: tzinfo, unread: list[Line]) -> Fields:
    device: Fields = dict.fromkeys(("type", "id", "timestamp", "value", "unit"))
    for code, line in lines.items():
        if code in DETAILS:
            detail = DETAILS[code](line.groups, zone)
            if detail is None or ("id" in detail and device["id"]):
                unread.append(line)
            else:
                device.update(detail)
    if "24.1.0" not in lines:
        media = (_MEDIA.get(line.code[:1]) for line in lines.values())
        device["type"] = "gas" if _BELGIAN_GAS in lines else next(filter(None, media), None)
    for code in filter(lines.__contains__, _VALUES):
        line = lines[code]
        value = _read_value(_time_and_value(code, line), device, zone)
        if value is None or device["value"] is not None:
            unread.append(line)
        else:
            device.update(value)
    device["id"] = device["id"] or None
    drop_blank_ean(device)
    return device


def _time_and_value(item: str, line: Line) -> list[str]:
    """Returns the bracketed parts of a sub-meter's line that hold its time and its value.

    DSMR 2.2 and 3 meters write gas as (time)(status)(minutes)(columns)(code)(unit)(value). Such a
    line is reduced to [time, "value*unit"].
    """
    if item != _HOURLY_PROFILE:
        return line.groups
    match line.groups:
        case [time, _, _, _, _, unit, value]:
            return [time, value if "*" in value else f"{value}*{unit}"]
    return []


def _read_value(groups: list[str], device: Fields, zone: tzinfo) -> Fields | None:
    """Returns the timestamp, value and unit in the bracketed parts of a sub-meter's line.

    Returns {} if the value is only a placeholder, and None if it is unreadable.
    """
    match groups:
        case [text, time] if "*" in text and stands_for_time(time):
            return _read_value([time, text], device, zone)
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
    quantity = read_quantity(text, DEVICE_UNITS.get(str(device["type"])) if is_timed else None)
    if quantity is None or quantity[1] not in DEVICE_UNITS.values() or quantity[0] < 0:
        return None
    return {"timestamp": timestamp, "value": quantity[0], "unit": quantity[1]}
