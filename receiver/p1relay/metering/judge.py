"""Dates each reading, checks its registers for plausibility, and says when to save the totals."""

from collections.abc import Collection, Mapping, Sequence
from copy import copy
from decimal import Decimal
from typing import NamedTuple, Self

from p1relay.decoding.reading.reading import Fields, Reading
from p1relay.metering.samples import (
    REGISTER_UNITS,
    Scaling,
    StatedRegister,
    registers_in,
    seconds_of,
)
from p1relay.metering.save_schedule import SaveSchedule
from p1relay.metering.saved_state import MeteringState
from p1relay.metering.timekeeper import Clocks, DateBasis, Moment, Timekeeper
from p1relay.metering.totals import AcceptedCount

_JUDGED_FIELDS = {*REGISTER_UNITS, "mbus", "timestamp"}
_LARGEST_TOTAL = 10**15


class CurrentTotals(NamedTuple):
    """The totals that are safe to publish, by register."""

    totals: Mapping[str, Decimal]
    offsets: Mapping[str, Decimal]  # only those that are not zero
    ct_ratio: int


class EarlierTotals(NamedTuple):
    """Totals that an earlier run has published. Each sample's `value` is a total, not a count."""

    time: int
    registers: Sequence[StatedRegister]
    offsets: Mapping[str, Decimal]

    @classmethod
    def of_fields(
        cls, fields: Fields, time: int, offsets: Mapping[str, Decimal], ct_ratio: int
    ) -> Self:
        """Takes the totals from fields shaped like a reading's. Raises ValueError if absurd."""
        moment = Moment(time, DateBasis.ONE_CLOCK, 0, 0, 0, 0)
        registers = list(registers_in(fields, moment, Scaling(ct_ratio)))
        numbers = *offsets.values(), *(each.sample.value for each in registers)
        if not all(abs(float(number)) < _LARGEST_TOTAL for number in numbers):
            raise ValueError("no register counts that far")
        return cls(time, registers, offsets)

    @classmethod
    def of_counts(cls, counts: Sequence[AcceptedCount]) -> Self | None:
        if not counts:
            return None
        registers = [
            StatedRegister(name, None, sample._replace(value=sample.value + offset))
            for name, sample, offset, *_ in counts
        ]
        time = max(each.sample.measured for each in counts)
        return cls(time, registers, {each.name: each.offset for each in counts})


class Judgement(NamedTuple):
    # If the meter spreads its fields over several frames, this reading includes the unexpired
    # fields of the earlier frames.
    reading: Reading
    moment: Moment | None = None  # None if the reading has neither a time nor a register
    accepted: Sequence[AcceptedCount] = ()
    newly_doubted: Sequence[str] = ()  # the registers whose values have just become implausible
    # whether to save `Judge.state` with the reading, before publishing
    must_save: bool = False


class Judge:
    """Dates one meter's readings, and checks their register values for plausibility.

    Pass `is_live=False` if the readings come from a recording.
    """

    def __init__(self, state: MeteringState, is_live: bool = True) -> None:
        self.state = state
        self._timekeeper = Timekeeper(state.clock_state, is_live)
        self._gaps_before_this_run = state.clock_state.unknown_gaps
        self._saves = SaveSchedule(state.totals)
        self._latest_fields: Collection[str] = ()

    @property
    def totals(self) -> CurrentTotals:
        state = self.state
        always_saved = [name for name in self._latest_fields if state.lists.is_rare(name)]
        totals = state.totals.to_give_out(always_saved)
        return CurrentTotals(totals, state.totals.offsets, state.scale.ct_ratio)

    @property
    def doubts_wall_clock(self) -> bool:
        return self._timekeeper.doubts_wall_clock

    def judge(self, reading: Reading, wall: float, steady: float) -> Judgement:
        """Dates a reading, and checks its register values for plausibility.

        `wall` and `steady` are the gateway's Unix time and monotonic time when the reading arrived.
        """
        lists, totals = self.state.lists, self.state.totals
        merged, fields = reading, reading.fields
        if reading.is_binary:  # Only binary DLMS meters spread their fields over several frames.
            merged = lists.merge(reading, steady)
            # A meter's frames may carry different identifiers, so use the one that `merge` chose.
            if "meter_id" in merged.fields:
                fields = fields | {"meter_id": merged.fields["meter_id"]}
            # Accept each register's first value at once, since confirming an hourly value would
            # take hours. Confirmation exists to protect totals that release 0.1 published, and that
            # release could not read binary meters.
            totals.is_cautious = False
        self._latest_fields = merged.fields.keys()
        totals.highest_power.note(fields, steady)
        judgement = Judgement(merged)
        if not _JUDGED_FIELDS.isdisjoint(fields):
            judgement = self._decide(merged, fields, Clocks(seconds_of(fields), wall, steady))
        has_rare_count = reading.is_binary and lists.has_rare_count
        if judgement.must_save or has_rare_count or self._saves.is_due(steady):
            self._saves.raise_ceilings(steady)
            return judgement._replace(must_save=True)
        return judgement

    def _decide(self, merged: Reading, fields: Fields, clocks: Clocks) -> Judgement:
        totals, clock_state = self.state.totals, self.state.clock_state
        doubted_before, gaps_before = totals.doubted, (clock_state.epoch, clock_state.unknown_gaps)
        guess_before = copy(clock_state.guess)
        moment = self._timekeeper.date(clocks, str(fields.get("meter_id") or ""))
        if moment.redating:
            totals.redate(moment.redating)
        accepted = totals.check(list(registers_in(fields, moment, self.state.scale)))
        doubted = [name for name in totals.doubted if name not in doubted_before]
        has_time_jumped = moment.redating or gaps_before != (moment.epoch, moment.unknown_gaps)
        has_new_guess = guess_before != clock_state.guess
        has_break = any(each.is_first for each in accepted)
        must_save = has_time_jumped or has_new_guess or doubted or has_break
        return Judgement(merged, moment, accepted, doubted, bool(must_save))

    def inherit(self, totals: EarlierTotals | None, counts: EarlierTotals | None) -> None:
        """Continues from the totals that were last published. Call it before publishing.

        `counts` are the registers of the last published reading. Release 0.1 published those as
        totals, so they are used after an upgrade from that release.
        """
        state = self.state
        if earlier := totals or (counts if state.is_new else None):
            state.totals.inherit(self._placed_in_time(earlier), earlier.offsets, state.is_new)
        state.is_new = False

    def recover(self, stored: Sequence[AcceptedCount]) -> bool:
        """Continues from the history's last counts, where the saved totals are missing or older.

        Call this before the first reading. Returns whether any total was recovered.
        """
        state, earlier = self.state, EarlierTotals.of_counts(stored)
        if not (earlier and state.totals.recover(self._placed_in_time(earlier), earlier.offsets)):
            return False
        # A correction of this run's dates must not take the history's rows for its own.
        clock_state = state.clock_state
        clock_state.epoch = max(clock_state.epoch, *(each.sample.epoch for each in stored))
        state.is_new = False
        return True

    def finish(self) -> None:
        """Notes that no more totals will be published in this run. Save the state afterwards."""
        self._saves.lower_ceilings()

    def _placed_in_time(self, earlier: EarlierTotals) -> list[StatedRegister]:
        """Gives an earlier run's totals an age, against which later counts can be checked."""
        age_s, model = self._timekeeper.age_at(earlier.time), self.state.scale.model
        return [
            each._replace(
                sample=each.sample._replace(
                    scale=each.sample.scale and each.sample.scale._replace(model=model),
                    age_s=age_s,
                    unknown_gaps=self._gaps_before_this_run,
                )
            )
            for each in earlier.registers
        ]
