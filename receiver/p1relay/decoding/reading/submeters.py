"""Chooses which sub-meter supplies `gas_m3`, `water_m3` or `heat_gj`, if several share a type.

After a gas meter is replaced, for example, the electricity meter reports both the old and the new
one. The old one is recognised by its timestamp, which stops advancing. Simply taking the newest
value would not do: in a house with two working gas meters, `gas_m3` would alternate between them.
"""

from collections.abc import Mapping
from datetime import datetime, timedelta
from typing import NamedTuple, cast

from p1relay.decoding.reading.reading import Fields, Value

# Maps an M-Bus device type (EN 13757-3) to its name and its default unit. The default unit applies
# when the meter writes a value without a unit.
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
DEVICE_UNITS = dict(_DEVICE_TYPES.values())

_TWO_HOURLY_REPORTS = timedelta(hours=2, minutes=15)
_SKIPPED_REPORT = 1.5  # After this many of its own intervals, a sub-meter has missed a report.
_A_DAILY_REPORT = timedelta(hours=26)
# Maps a sub-meter's type to (the field for its value, a maximum lag). For example, a gas meter
# counts as replaced once its timestamp is more than that lag behind another gas meter's.
_REPEATED = {
    "gas": ("gas_m3", _TWO_HOURLY_REPORTS),
    "water": ("water_m3", _A_DAILY_REPORT),
    "heat": ("heat_gj", _A_DAILY_REPORT),
}
REPEATING_FIELDS = {name: kind for kind, (name, _) in _REPEATED.items()}


def type_name(number: int) -> str:
    return _DEVICE_TYPES[number][0] if number in _DEVICE_TYPES else f"type_{number}"


def devices_in(fields: Fields) -> list[Fields]:
    return cast(list[Fields], fields.get("mbus") or [])


def device_behind(fields: Fields, name: str) -> Fields:
    """Returns the sub-meter that supplied the field `name`, such as `gas_m3`, or {} if unknown."""
    wanted = REPEATING_FIELDS[name], fields[name]
    return next(
        (each for each in devices_in(fields) if (each["type"], each["value"]) == wanted), {}
    )


def time_of(fields: Mapping[str, Value]) -> datetime | None:
    """Returns the timestamp of a reading or of one of its sub-meters, or None if it has none."""
    timestamp = fields.get("timestamp")
    return datetime.fromisoformat(timestamp) if isinstance(timestamp, str) else None


class _Choice(NamedTuple):
    device: tuple[object, object]  # the sub-meter's channel and identifier
    time: datetime | None  # the timestamp of the sub-meter's last value
    # The time between its last two reports. None until it has reported since we chose it.
    interval: timedelta | None
    # the sub-meters of its type that had a timestamp when it last reported
    rivals: frozenset[tuple[object, object]]


class LiveDevices:
    """Picks the sub-meters that supply a reading's `gas_m3`, `water_m3` and `heat_gj` fields.

    A sub-meter stays chosen for as long as it keeps sending new values.
    """

    def __init__(self) -> None:
        self._choices: dict[str, _Choice] = {}

    def repeat_values(self, fields: Fields) -> None:
        """Sets `gas_m3`, `water_m3` and `heat_gj` from the sub-meters in `fields["mbus"]`."""
        by_type: dict[str, list[Fields]] = {}
        for device in devices_in(fields):
            kind = str(device["type"])
            if kind in _REPEATED and device["unit"] in (None, DEVICE_UNITS[kind]):
                by_type.setdefault(kind, []).append(device)
        for kind, devices in by_type.items():
            live = devices[0] if len(devices) == 1 else self._choose(kind, devices, time_of(fields))
            if live is not None and live["value"] is not None:
                self._note(kind, live, devices)
                fields[_REPEATED[kind][0]] = live["value"]

    def _note(self, kind: str, chosen: Fields, devices: list[Fields]) -> None:
        before, time = self._choices.get(kind), time_of(chosen)
        interval = None
        if before is not None and before.device == _identity(chosen):
            if time is None or time == before.time:
                return
            interval = max(_lag(before.time, time), timedelta()) or None
        rivals = frozenset(_identity(each) for each in devices if time_of(each))
        self._choices[kind] = _Choice(_identity(chosen), time, interval, rivals)

    def _choose(self, kind: str, devices: list[Fields], now: datetime | None) -> Fields | None:
        times = [time_of(device) for device in devices]
        newest = max(filter(None, times), default=None)
        if now is not None and newest is not None:
            # A timestamp in the future must not make the other devices look stale.
            newest = min(newest, now)
        allowed = _REPEATED[kind][1]

        if before := self._choices.get(kind):
            if successor := _successor(before, devices, allowed):
                return successor
            patience = _A_DAILY_REPORT if before.interval else allowed
            for device, time in zip(devices, times, strict=True):
                is_chosen = _identity(device) == before.device
                if is_chosen and _lag(time or before.time, newest) <= patience:
                    return device

        # A newly installed sub-meter has an identifier but no timestamp yet. If there is one, and
        # the other sub-meters have been silent for over a day, assume that it has replaced them.
        has_newcomer = any(d["id"] and t is None for d, t in zip(devices, times, strict=True))
        if has_newcomer and _lag(newest, now) > _A_DAILY_REPORT:
            newest = now
        valued = [(d, t) for d, t in zip(devices, times, strict=True) if d["value"] is not None]
        live = [pair for pair in valued if pair[1] and _lag(pair[1], newest) <= allowed]
        undated = [pair for pair in valued if pair[1] is None]
        return next((device for device, _ in live + undated), None)


def _successor(before: _Choice, devices: list[Fields], allowed: timedelta) -> Fields | None:
    """Returns a sub-meter that has appeared since the chosen one stopped reporting.

    A second meter that is merely added does not qualify, since the chosen one misses no report.
    """
    if any(_identity(each) == before.device and time_of(each) != before.time for each in devices):
        return None
    skipped = min(before.interval * _SKIPPED_REPORT, allowed) if before.interval else allowed
    newcomers = (each for each in devices if _identity(each) not in before.rivals)
    return next((each for each in newcomers if _lag(before.time, time_of(each)) > skipped), None)


def _identity(device: Fields) -> tuple[object, object]:
    return device["channel"], device["id"]


def _lag(time: datetime | None, reference: datetime | None) -> timedelta:
    return timedelta() if time is None or reference is None else reference - time
