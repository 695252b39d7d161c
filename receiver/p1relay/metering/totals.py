"""Checks all of one meter's register values for plausibility, and keeps each register's total.

A meter is replaced as a whole. While one of its registers has just jumped, the others wait too, and
if the jump proves real, they all start afresh. Each gas, water or heat meter is a meter of its own.
"""

from collections import deque
from collections.abc import Collection, Iterator, Mapping, Sequence
from decimal import Decimal
from typing import NamedTuple

from p1relay.decoding.reading.steps import MOST_PER_HOUR
from p1relay.metering.highest_power import HighestPower
from p1relay.metering.registers import Candidate, Limits, Register, Series, longest_gap_s
from p1relay.metering.samples import Sample, StatedRegister, total_of
from p1relay.metering.timekeeper import HOUR_S, Redating

_FEWEST_DIGITS = 4  # A register that rolls over has at least this many whole digits.
# Readings can arrive before the last published totals have been fetched from the MQTT broker. This
# many are kept, to be checked again against those totals.
_KEPT_READINGS = 8


class AcceptedCount(NamedTuple):
    """A register value that passed the plausibility checks.

    The value plus `offset` is the published total. The offset changes at a meter swap or rollover,
    so that the total does not jump.
    """

    name: str
    sample: Sample
    offset: Decimal
    # the register's first value, or its first after a meter swap or rollover
    is_first: bool = False
    is_last: bool = False  # the last value before a meter swap or rollover
    # True if this value was accepted earlier, but has since proved too high.
    is_withdrawn: bool = False


class _Step(NamedTuple):
    """One register's way from its accepted value to the values that await acceptance."""

    name: str
    register: Register
    candidate: Candidate
    limits: Limits

    @property
    def has_jumped(self) -> bool:
        return self.register.has_jumped(self.candidate, self.limits)

    @property
    def is_sure(self) -> bool:
        """Whether the step may be taken, though another register's jump is still unexplained."""
        candidate = self.candidate
        has_stood_still = candidate.last.value == self.register.accepted.value
        return candidate.is_confirmed and (candidate.has_advanced or has_stood_still)

    def without_outage(self) -> "_Step":
        return self._replace(limits=self.limits._replace(unknown_gap_s=0))


class Totals:
    def __init__(
        self,
        registers: dict[str, Register] | None = None,
        highest_power: HighestPower | None = None,
        is_cautious: bool = False,
    ) -> None:
        """Set `is_cautious` if earlier totals may be missing from the database, as after a repair.

        A false first value would then make Home Assistant's total jump, so later readings must
        confirm it. If the value or one of its tariffs is zero, confirmation takes an hour.
        """
        self.registers = registers or {}
        self.highest_power = highest_power or HighestPower()
        self.is_cautious = is_cautious
        # These registers look sound, and wait only because another one has jumped.
        self._held: set[str] = set()
        self._remembered = {name: each.series[-1] for name, each in self.started()}
        # After a crash, a saved total may lag behind the last published one. Hold these registers
        # back until a new reading or the broker's retained message brings them up to date.
        self._maybe_stale = set(self._remembered)
        self._recent: deque[Sequence[StatedRegister]] = deque(maxlen=_KEPT_READINGS)

    @property
    def doubted(self) -> list[str]:
        """The names of the registers that have a total, but whose latest value is in doubt."""
        return [name for name, each in self.started() if each.candidate and name not in self._held]

    @property
    def offsets(self) -> dict[str, Decimal]:
        """The offsets that are not zero, by register."""
        return {name: each.offset for name, each in self.started() if each.offset}

    @property
    def latest(self) -> list[AcceptedCount]:
        """Each register's last accepted value, unless a later one has shown it to be too high."""
        return [
            AcceptedCount(name, each.accepted, each.offset)
            for name, each in self.started()
            if not _is_undone(each)
        ]

    def started(self) -> Iterator[tuple[str, Register]]:
        """The registers that have a total, with their names."""
        return (pair for pair in self.registers.items() if pair[1].series)

    def is_current(self, name: str) -> bool:
        """Whether a register's total is known to be no lower than the last published one."""
        return name not in self._maybe_stale

    def to_give_out(self, always_saved: Collection[str]) -> dict[str, Decimal]:
        """Returns the totals that are safe to publish.

        After a crash, a total loaded from disk may be lower than the last published one, so it is
        left out until it is updated. Registers in `always_saved` are exempt, because every new
        value of theirs is saved.
        """
        return {
            name: each.total
            for name, each in self.started()
            if each.total >= each.floor
            and (self.is_current(name) or (name in always_saved and not each.candidate))
        }

    def check(self, stated: Sequence[StatedRegister]) -> list[AcceptedCount]:
        """Checks one reading's registers for plausibility, and returns the newly accepted values.

        The result can also hold values from earlier readings: a value that this reading confirms,
        or the last value before a discontinuity such as a replaced meter.
        """
        self._recent.append(stated)
        if not any(self.started()):
            stated = _without_blanks(stated)
        for each in stated:
            self.registers.setdefault(each.name, Register())
        own = [each for each in stated if not each.is_submeter]
        accepted: list[AcceptedCount] = []
        if not all(each.sample.stated_time and self._repeats(each) for each in own):
            accepted += self._check_meter(own)
        for each in stated:
            register = self.registers[each.name]
            if each.is_submeter and self._repeats(each):
                accepted += _still_standing(each, register)
            elif each.is_submeter:
                accepted += self._check_meter([each])
            if not register.candidate:
                self._maybe_stale.discard(each.name)
        return accepted

    def redate(self, redating: Redating) -> None:
        """Corrects the times of the remembered register values that were dated by a wrong clock."""

        def moved(sample: Sample) -> Sample:
            if sample.epoch < redating.epoch:
                return sample
            time = sample.time and sample.time + redating.shift_s
            return sample._replace(time=time, measured=sample.measured + redating.shift_s)

        for each in self.registers.values():
            each.series = [series._replace(last=moved(series.last)) for series in each.series]
            if waiting := each.candidate:
                each.candidate = Candidate(
                    moved(waiting.first), moved(waiting.last), waiting.readings
                )

    def inherit(
        self, given: Sequence[StatedRegister], offsets: Mapping[str, Decimal], is_new: bool
    ) -> None:
        """Catches up with `given`, the totals that were last published.

        A published total replaces the saved total if it is higher, since totals never fall. With
        `is_new`, the saved totals have never been published, so they are always replaced.
        """
        taken = set()
        for name, _, sample in _without_blanks(given):
            total, offset = sample.value, offsets.get(name, Decimal(0))
            remembered = None if is_new else self._remembered.get(name)
            if remembered and total < remembered.total:
                continue  # A broker that has lost power can retain a total that is long outdated.
            self._maybe_stale.discard(name)
            if remembered and (
                total == remembered.total
                or (offset == remembered.offset and total <= self.registers[name].total)
            ):
                self.registers[name].floor = Decimal(0)
                continue
            self.registers[name] = Register([Series(sample._replace(value=total - offset), offset)])
            taken.add(name)
        self.is_cautious |= is_new
        # Check the recent readings again, now against the inherited totals.
        for stated in list(self._recent):
            self.check([each for each in stated if each.name in taken])

    def recover(self, stored: Sequence[StatedRegister], offsets: Mapping[str, Decimal]) -> bool:
        """Takes the history's last totals in place of saved ones that are missing or lower.

        Call this before the first reading. Returns whether any total was taken.
        """
        lacking = [
            each
            for each in stored
            if each.name not in self._remembered
            or self._remembered[each.name].total < each.sample.value
        ]
        for name, _, sample in lacking:
            series = Series(sample._replace(value=sample.value - offsets[name]), offsets[name])
            self.registers[name], self._remembered[name] = Register([series]), series
            self._maybe_stale.add(name)
        return bool(lacking)

    def _repeats(self, stated: StatedRegister) -> bool:
        """Whether the register's value and timestamp are the same as in the previous reading.

        Such a repeat is no new measurement, so it cannot confirm a doubtful value.
        """
        register = self.registers.get(stated.name)
        return bool(register and register.series and stated.sample.repeats(register.last_seen))

    def _check_meter(self, reading: Sequence[StatedRegister]) -> list[AcceptedCount]:
        """Checks the registers that one meter has stated, and returns what is accepted."""
        accepted: list[AcceptedCount] = []
        steps: list[_Step] = []
        for each in reading:
            register = self.registers[each.name]
            limits = Limits(self._per_hour(each), self._rollovers(each.name))
            candidate = register.propose(each.sample, limits)
            self._held.discard(each.name)
            if not register.series:
                accepted += self._start(each.name, candidate, reading)
            elif self._lacks_a_tariff(each, register, limits, reading):
                register.candidate = Candidate(each.sample, each.sample, 1)
            else:
                steps.append(_Step(each.name, register, candidate, limits))
        if jumps := [each for each in steps if each.has_jumped]:
            steps = self._weigh(jumps, steps)
        return accepted + [count for each in steps for count in self._follow(each)]

    def _start(
        self, name: str, candidate: Candidate, reading: Sequence[StatedRegister]
    ) -> list[AcceptedCount]:
        rests_on_zero = not candidate.last.value or _tariffs_at_zero(name, reading)
        is_sure = candidate.is_confirmed and (candidate.span_s >= HOUR_S or not rests_on_zero)
        if self.is_cautious and not is_sure:
            return []
        self.registers[name].start(candidate.last)
        return [AcceptedCount(name, candidate.last, Decimal(0), is_first=True)]

    def _weigh(self, jumps: list[_Step], steps: list[_Step]) -> list[_Step]:
        """Decides whether `jumps` mean another meter, and returns the steps that need not wait."""
        last_sound_at_s = max(each.register.accepted.age_s for each in jumps)
        suspects = {each.name for each in steps if each.register.accepted.age_s <= last_sound_at_s}
        # Beside a jump, a rise that only an outage of unknown length could explain is a jump too.
        steps = [each.without_outage() if each.name in suspects else each for each in steps]
        jumps = [each for each in steps if each.has_jumped]
        if real := [each for each in jumps if each.register.is_jump_real(each.candidate)]:
            self._replace_meter(real[0])
            return steps
        suspects -= {each.name for each in jumps}
        self._held |= {each.name for each in steps if each.name in suspects and not each.is_sure}
        return [each for each in steps if each.name not in self._held]

    def _replace_meter(self, jump: _Step) -> None:
        """Makes the registers of the meter that has jumped start afresh, also those not stated."""
        old, new = jump.register.accepted, jump.candidate.first
        jump.register.is_replaced = True
        for _, each in self.started() if old.scale else ():
            # A register that has been accepted since the jump already follows the new meter.
            age_s = each.accepted.age_s
            if each.accepted.scale and (age_s <= old.age_s or age_s < new.age_s):
                each.is_replaced = True

    def _follow(self, step: _Step) -> list[AcceptedCount]:
        """Checks one register's new value, and returns the values that are accepted as a result."""
        name, register, candidate, limits = step
        before, sample, was_replaced = register.series[-1], candidate.last, register.is_replaced
        register.follow(candidate, limits)
        if register.candidate:
            withdrawn = AcceptedCount(name, before.last, before.offset, is_withdrawn=True)
            return [withdrawn] if _is_undone(register) else []
        if was_replaced and not self.is_current(name):
            # The old meter's last total was lost in a crash, and only its bound is known.
            register.floor = max(register.floor, register.ceiling)
        accepted = [AcceptedCount(name, register.accepted, register.offset)]
        is_break = register.offset != before.offset or not sample.may_share_device(before.last)
        # If the latest value confirms an earlier one that was in doubt, accept both values.
        if candidate.readings > 1 and (is_break or candidate.first.value >= before.last.value):
            accepted.insert(0, AcceptedCount(name, candidate.first, register.offset))
        if is_break:
            last = AcceptedCount(name, before.last, before.offset, is_last=True)
            return [last, accepted[0]._replace(is_first=True), *accepted[1:]]
        return accepted

    def _lacks_a_tariff(
        self,
        stated: StatedRegister,
        register: Register,
        limits: Limits,
        reading: Sequence[StatedRegister],
    ) -> bool:
        """Whether a sum of tariffs has dropped only because one tariff falsely reads zero."""
        tariffs = (self.registers.get(name) for name in _tariffs_at_zero(stated.name, reading))
        counts = (each.accepted for each in tariffs if each and each.series)
        # Add back each such tariff's last accepted value. Skip values that predate the last
        # accepted sum, as they may come from a meter that has since been replaced.
        missing = sum(each.value for each in counts if each.age_s >= register.accepted.age_s)
        if not missing or not stated.sample.may_share_device(register.accepted):
            return False
        most = limits.most_rise(longest_gap_s(register.accepted, stated.sample, limits))
        return 0 <= stated.sample.value + missing - register.accepted.value <= most

    def _per_hour(self, stated: StatedRegister) -> float:
        most = MOST_PER_HOUR.get(stated.unit or "", MOST_PER_HOUR["kWh"])
        scale = stated.sample.scale
        return max(most * scale.ct_ratio, 2 * self.highest_power.kw) if scale else most

    def _rollovers(self, name: str) -> set[int]:
        """The powers of ten at which the register may be about to roll over to zero.

        A value whose digits begin with 99 may be near the register's maximum. If the register is a
        sum of tariffs, each tariff's value is examined too, because the sum falls when a tariff
        rolls over.
        """
        parts = (one for key, one in self.registers.items() if name in (key, total_of(key)))
        counts = (each.last.value for one in parts for each in one.series)
        digits = (str(int(count)) for count in counts)
        return {10 ** len(n) for n in digits if len(n) >= _FEWEST_DIGITS and n.startswith("99")}


def _is_undone(register: Register) -> bool:
    """Whether a register has fallen by no more than it last rose, so that the rise was false."""
    accepted, seen = register.accepted, register.last_seen
    return 0 < accepted.value - seen.value <= register.last_rise and seen.may_share_device(accepted)


def _without_blanks(stated: Sequence[StatedRegister]) -> list[StatedRegister]:
    """Drops the zero values if all electricity registers are zero, as in a meter's start-up."""
    has_counted = any(each.sample.value for each in stated if not each.is_submeter)
    return [each for each in stated if has_counted or each.sample.value]


def _tariffs_at_zero(name: str, reading: Sequence[StatedRegister]) -> list[str]:
    zeros = (each.name for each in reading if not each.sample.value)
    return [zero for zero in zeros if zero != name and total_of(zero) == name]


def _still_standing(stated: StatedRegister, register: Register) -> list[AcceptedCount]:
    """Passes on a repeated gas, water or heat value, with the time of its first appearance.

    The electricity meter repeats such a value in every frame until the sub-meter reports again.
    """
    if register.candidate:
        return []
    sample = stated.sample
    if sample.stated_time is not None:
        sample = sample._replace(measured=min(register.accepted.measured, sample.measured))
    return [AcceptedCount(stated.name, sample, register.offset)]
