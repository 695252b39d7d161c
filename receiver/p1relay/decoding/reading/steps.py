"""Checks the cumulative registers in frames that have no checksum or authentication tag.

A reading is rejected if a register falls, or rises faster than a house can consume. Such a jump can
be real, for example when a register rolls over. So if the next reading continues from the rejected
value, that next reading is accepted.
"""

from typing import NamedTuple

from p1relay.decoding.reading.fields import FIELDS, Kind
from p1relay.decoding.reading.reading import Fields, Number
from p1relay.decoding.reading.submeters import REPEATING_FIELDS, devices_in, time_of

# The highest plausible consumption per hour, by unit. The limits correspond to a 3 x 80 A
# electricity connection, a G25 gas meter, and 280 kW of heat.
MOST_PER_HOUR = {"kWh": 60, "kvarh": 60, "m3": 40, "GJ": 1}
_HOUR_S = 3600
# When working out how far a register could have risen, allow at least this time between readings.
_LEAST_GAP_S = 60
_REGISTERS = {
    name: str(info.unit)
    for name, info in FIELDS.items()
    if info.kind is Kind.REGISTER and name not in REPEATING_FIELDS
}


class _RegisterValue(NamedTuple):
    value: Number
    unit: str
    # The meter's timestamp on this value, and the time at which the frame arrived, both in seconds.
    clocks: tuple[float | None, float | None]
    least_gap_s: float = 0
    device_id: object = None

    def seconds_to_reach(self, later: "_RegisterValue") -> float:
        return (float(later.value) - float(self.value)) / MOST_PER_HOUR[self.unit] * _HOUR_S

    def leads_to(self, later: "_RegisterValue", least_gap_s: float) -> bool:
        if later.device_id != self.device_id:
            return True
        start, end = self.clocks[0], later.clocks[0]
        if start is not None and end is not None and end < start and later.value < self.value:
            # A recording may list its newest reading first, so that both the time and the value go
            # backwards. Check such a pair in reverse.
            return later.leads_to(self, least_gap_s)
        if later.value < self.value or later.unit != self.unit:
            return False
        if int(self.value) == self.value and later.value == int(self.value) + 1:
            # Some old meters count in whole units, so a rise of one is always plausible.
            return True
        pairs = zip(self.clocks, later.clocks, strict=True)
        gaps = [end - start for start, end in pairs if start is not None and end is not None]
        gap_s = max(least_gap_s, self.least_gap_s, later.least_gap_s, *gaps)
        return self.seconds_to_reach(later) <= gap_s


class _RegisterSnapshot(NamedTuple):
    meter_id: object
    counts: dict[str, _RegisterValue]


class StepCheck:
    """Checks that a meter's cumulative registers rise plausibly from the last accepted reading."""

    def __init__(self) -> None:
        self._accepted = _RegisterSnapshot(None, {})
        self._rejected: list[_RegisterSnapshot] = []
        self._least_gap_s: float = _LEAST_GAP_S

    def doubt(self, fields: Fields, now: float | None) -> str | None:
        """Describes what is implausible in this reading, or returns None to accept it.

        `now` is the arrival time in seconds.
        """
        seen = _RegisterSnapshot(fields.get("meter_id"), _counts(fields, now))
        steps = self._steps(self._accepted, seen)
        if seen.meter_id != self._accepted.meter_id and seen.meter_id and self._accepted.meter_id:
            # A new identifier with new register values means that the meter was replaced. If the
            # registers carry on as before, the identifier was probably just damaged in transit.
            shared = seen.counts.keys() & self._accepted.counts.keys()
            if steps or not any(seen.counts[name].value for name in shared):
                self._least_gap_s = _LEAST_GAP_S
                self._accepted, self._rejected = seen, []
                return None
            steps = {"meter_id": "the meter's identifier changes, but its registers continue"}
        unconfirmed = [text for name, text in steps.items() if not self._is_confirmed(name, seen)]
        if unconfirmed:
            self._rejected = [*self._rejected[-1:], seen]
            return unconfirmed[0]
        # A reading may lack some registers, so keep their earlier values for the next check. But if
        # we have just accepted a jump in a register, all earlier values are obsolete.
        counts = seen.counts if steps else self._accepted.counts | seen.counts
        self._accepted, self._rejected = (
            _RegisterSnapshot(seen.meter_id or self._accepted.meter_id, counts),
            [],
        )
        return None

    def _steps(self, before: _RegisterSnapshot, seen: _RegisterSnapshot) -> dict[str, str]:
        """Maps each register that changed implausibly to a description of the change."""
        steps = {}
        for name, count in seen.counts.items():
            earlier = before.counts.get(name)
            if earlier is None and (gone := before.counts.keys() - seen.counts.keys()):
                # One register appeared and another vanished, which suggests a damaged OBIS code.
                steps[name] = f"{name} appears in place of {min(gone)}"
            elif earlier is not None and not earlier.leads_to(count, self._least_gap_s):
                steps[name] = f"{name} goes from {earlier.value} to {count.value} {count.unit}"
        return steps

    def _is_confirmed(self, name: str, seen: _RegisterSnapshot) -> bool:
        if name == "meter_id":
            return bool(self._rejected) and self._rejected[-1].meter_id == seen.meter_id
        count = seen.counts[name]
        held = [each.counts[name] for each in self._rejected if name in each.counts]
        if held and held[-1].leads_to(count, self._least_gap_s):
            return True
        # Damage is unlikely to make a register rise too fast in three readings in a row. More
        # likely the meter sends less often than we assumed, so allow more time between readings.
        start = self._accepted.counts.get(name)
        if start and len(held) == 2 and start.value < held[0].value < held[1].value < count.value:
            rise_s = min(held[0].seconds_to_reach(held[1]), held[1].seconds_to_reach(count))
            self._least_gap_s = max(self._least_gap_s, 4 * rise_s)
            return True
        return False


def _counts(fields: Fields, now: float | None) -> dict[str, _RegisterValue]:
    clocks = _seconds(fields), now
    # A DSMR 2.2 or 3 telegram has no timestamp, and if it comes from a file it has no arrival time
    # either. In that case, use the latest timestamp among its gas or other sub-meters.
    if clocks == (None, None):
        clocks = max(filter(None, map(_seconds, devices_in(fields))), default=None), now
    counts = {
        name: _RegisterValue(value, _REGISTERS[name], clocks)
        for name, value in fields.items()
        if name in _REGISTERS and isinstance(value, Number)
    }
    for device in devices_in(fields):
        if isinstance(value := device["value"], Number):
            time = _seconds(device)
            counts[f"the device on channel {device['channel']}"] = _RegisterValue(
                value, str(device["unit"]), (time, now), _HOUR_S * (time is None), device["id"]
            )
    return counts


def _seconds(fields: Fields) -> float | None:
    time = time_of(fields)
    return None if time is None else time.timestamp()
