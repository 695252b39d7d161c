"""Caches each field's latest value, for a meter that spreads its fields over several frames.

A *list* is the set of values in one frame of a meter that sends binary DLMS data. Such a meter may
send its power every few seconds, and its energy registers only once an hour. A cached field expires
once its next update is overdue. Until a field has arrived a few times, it is assumed to be updated
hourly.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple, Self

from p1relay.decoding.reading.fields import FIELDS
from p1relay.decoding.reading.reading import Reading, Value
from p1relay.decoding.reading.totals import renew_net_powers
from p1relay.metering.cadence import Cadence
from p1relay.metering.samples import REGISTER_UNITS

_LONGEST_GAP_S = 3600.0
_RARE_GAP_S = 300
_REGISTERS = {*REGISTER_UNITS, "mbus"}


class _CachedField(NamedTuple):
    value: Value
    at: float  # when the value arrived, by the monotonic clock
    meter_s: float | None  # the meter's timestamp in the same frame, if there was one
    cadence: Cadence

    @property
    def is_rare(self) -> bool:
        return self.cadence.usual_s > _RARE_GAP_S

    def age_s(self, now: float, meter_s: float | None) -> float:
        return max(now - self.at, meter_s - self.meter_s if meter_s and self.meter_s else 0)

    def stands(self, now: float, meter_s: float | None) -> bool:
        return self.age_s(now, meter_s) <= self.cadence.patience_s


class MergedLists:
    def __init__(self) -> None:
        # Whether the last frame held a register that the meter sends rarely, such as hourly. The
        # caller should then save at once, since a crash would lose the value until the next one.
        self.has_rare_count = False
        self._held: dict[str, _CachedField] = {}

    def merge(self, reading: Reading, now: float) -> Reading:
        """Returns the reading, plus the unexpired fields of the meter's earlier frames."""
        meter_s = time.timestamp() if (time := reading.meter_time) else None
        sent = dict(reading.fields)
        if self._is_alias(reading):
            del sent["meter_id"]
        known = self._held.get("meter_id")
        if known and sent.get("meter_id", known.value) != known.value:
            self._held.clear()  # The meter was replaced, so forget the old meter's fields.
        self.has_rare_count = any(
            name not in self._held or self._held[name].is_rare for name in _REGISTERS & sent.keys()
        )
        for name, value in sent.items():
            self._hold(name, value, now, meter_s)
        standing = {name for name, held in self._held.items() if held.stands(now, meter_s)}
        standing |= self._held.keys() & {"meter_id"}
        fields = reading.fields | {name: self._held[name].value for name in standing}
        renew_net_powers(fields, sent.keys())
        return replace(reading, fields={name: fields[name] for name in FIELDS if name in fields})

    def is_rare(self, name: str) -> bool:
        return name in self._held and self._held[name].is_rare

    def to_saved(self, now: float, wall_s: float) -> dict[str, list[object]]:
        """Returns the cache ready for JSON, with each arrival time converted to Unix time.

        `now` is the current monotonic time, and `wall_s` is the current Unix time.
        """
        return {
            name: [held.value, held.at - now + wall_s, held.meter_s, [held.cadence.usual_s]]
            for name, held in self._held.items()
            # Frequently sent registers are not saved at every change. After a crash, a saved value
            # could be lower than one already published, so leave them out.
            if held.is_rare or name not in _REGISTERS
        }

    @classmethod
    def from_saved(cls, saved: Mapping[str, Any], now: float, wall_s: float) -> Self:
        lists = cls()
        for name, (value, saved_s, meter_s, gaps_s) in saved.items():
            at = now - max(wall_s - float(saved_s), 0)
            cadence = Cadence(max(map(float, gaps_s)), _LONGEST_GAP_S)
            lists._held[name] = _CachedField(value, at, meter_s and float(meter_s), cadence)
        return lists

    def _is_alias(self, reading: Reading) -> bool:
        """Whether the reading's `meter_id` is only another identifier of the known meter.

        When a frame lacks the serial number, the decoder may fill `meter_id` with the DLMS system
        title or with another field's value. That change of `meter_id` must not be mistaken for a
        replaced meter.
        """
        meter_id, title = reading.fields.get("meter_id"), reading.system_title
        others = [held.value for name, held in self._held.items() if name != "meter_id"]
        return meter_id is not None and meter_id in (title and title.hex().upper(), *others)

    def _hold(self, name: str, value: Value, now: float, meter_s: float | None) -> None:
        before = self._held.get(name)
        cadence = before.cadence if before else Cadence(_LONGEST_GAP_S, _LONGEST_GAP_S)
        if before:
            cadence.note_gap(before.age_s(now, meter_s))
        self._held[name] = _CachedField(value, now, meter_s, cadence)
