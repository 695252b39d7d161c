"""Finds a reading's cumulative registers, including those of gas, water and heat meters."""

import re
from collections.abc import Iterator, Mapping
from decimal import Decimal
from typing import Any, NamedTuple

from p1relay.decoding.reading.fields import FIELDS, Kind
from p1relay.decoding.reading.reading import Fields
from p1relay.decoding.reading.submeters import REPEATING_FIELDS, device_behind, devices_in, time_of
from p1relay.metering.timekeeper import HOUR_S, QUARTER_S, Moment

REGISTER_UNITS = {name: info.unit for name, info in FIELDS.items() if info.kind == Kind.REGISTER}

_TOTAL_OF = {name: re.sub(r"_t\d+", "", name) for name in REGISTER_UNITS}
_CHANNEL_NAME = re.compile(r"mbus_(\d+)_(\w+)")
# The timestamp of a gas, water or heat meter is trusted only if it is at most this far ahead of or
# behind the reading's time. The slowest of these meters report once an hour.
_SUBMETER_AHEAD_S, _SUBMETER_BEHIND_S = 300, HOUR_S + QUARTER_S

Submeter = Mapping[str, Any]  # one gas, water or heat meter in a reading's `mbus` field


class Scaling(NamedTuple):
    """The settings that determine how the meter's raw register values are scaled."""

    ct_ratio: int = 1
    model: str | None = None


class Sample(NamedTuple):
    """One register's value in one reading, with the device that measured it and the time."""

    value: Decimal  # as the meter shows it, with no offset added
    device_id: str | None
    scale: Scaling | None  # None for a gas, water or heat meter, which is never scaled
    stated_time: int | None  # the timestamp that the meter or sub-meter gave
    measured: int  # when `value` was measured; a gas meter's value can be older than the reading
    # The remaining fields are copied from the reading's `Moment`. `time` is its Unix time, or None
    # if no clock could be trusted.
    time: int | None
    epoch: int
    age_s: int
    unknown_gaps: int

    def may_share_device(self, other: "Sample") -> bool:
        """Whether both samples have the same scaling and may come from the same device."""
        ids = self.device_id, other.device_id
        return self.scale == other.scale and (None in ids or ids[0] == ids[1])

    def repeats(self, earlier: "Sample") -> bool:
        is_same = (self.value, self.stated_time) == (earlier.value, earlier.stated_time)
        return is_same and self.may_share_device(earlier)


class StatedRegister(NamedTuple):
    name: str
    unit: str | None
    sample: Sample

    @property
    def is_submeter(self) -> bool:
        return self.sample.scale is None


def submeters(fields: Fields) -> list[Submeter]:
    """The reading's gas, water and heat meters (its `mbus` field) that report a value."""
    return [device for device in devices_in(fields) if device.get("value") is not None]


def medium_of(submeter: Submeter) -> str:
    return submeter.get("type") or "meter"


def register_name(submeter: Submeter) -> str:
    return f"mbus_{submeter['channel']}_{medium_of(submeter)}"


def channel_of(name: str) -> tuple[int, str] | None:
    """Splits a name such as "mbus_1_gas" into (1, "gas"). Any other kind of name gives None."""
    match = _CHANNEL_NAME.fullmatch(name)
    return (int(match[1]), match[2]) if match else None


def total_of(name: str) -> str:
    """Maps a tariff's register to the register for the sum of all tariffs.

    For example, "energy_import_t1_kwh" gives "energy_import_kwh". A name without a tariff is
    returned unchanged.
    """
    return _TOTAL_OF.get(name, name)


def seconds_of(source: Submeter) -> int | None:
    """The timestamp of a reading or of a sub-meter, in seconds since 1970."""
    time = time_of(source)
    return None if time is None else int(time.timestamp())


def registers_in(fields: Fields, moment: Moment, scale: Scaling) -> Iterator[StatedRegister]:
    meter_id: Any = fields.get("meter_id")
    time = moment.time if moment.is_dated else None
    when = time, moment.epoch, moment.age_s, moment.unknown_gaps
    meter_time = seconds_of(fields)

    def of_submeter(count: int | Decimal, device: Submeter) -> Sample:
        stated = seconds_of(device)
        measured = moment.time if stated is None else stated + moment.correction_s
        if not -_SUBMETER_AHEAD_S <= moment.time - measured <= _SUBMETER_BEHIND_S:
            measured = moment.time  # The sub-meter's clock is wrong, so use the reading's time.
        return Sample(Decimal(count), device.get("id"), None, stated, measured, *when)

    for name, value in fields.items():
        if name not in REGISTER_UNITS or not isinstance(value, int | Decimal):
            continue
        if name in REPEATING_FIELDS:
            sample = of_submeter(value, device_behind(fields, name))
        else:
            sample = Sample(Decimal(value), meter_id, scale, meter_time, moment.time, *when)
        yield StatedRegister(name, REGISTER_UNITS[name], sample)
    for device in submeters(fields):
        sample = of_submeter(device["value"], device)
        yield StatedRegister(register_name(device), device.get("unit"), sample)
