"""All the registers of one meter: which counts are accepted, and the totals that follow."""

from collections import deque
from collections.abc import Collection, Iterator, Mapping, Sequence
from decimal import Decimal
from typing import NamedTuple

from p1relay.decoding.reading.reading import Fields
from p1relay.decoding.reading.steps import MOST_PER_HOUR
from p1relay.metering.registers import Candidate, Limits, Register, Series, longest_gap_s
from p1relay.metering.samples import Sample, StatedRegister, total_of
from p1relay.metering.timekeeper import HOUR_S, Redating

_POWER_FIELDS = ("power_import_w", "power_export_w", "power_w")
_FEWEST_DIGITS = 4  # before the decimal point, of a register that rolls over
_KEPT_READINGS = 8  # enough to confirm a count again after `inherit`


class Accepted(NamedTuple):
    """A count that can be believed. Between two with one offset, the difference was consumed."""

    name: str
    sample: Sample
    offset: Decimal
    is_first: bool = False  # of its series, after a break
    is_last: bool = False  # of its series, before a break
    is_withdrawn: bool = False  # It was accepted earlier, and the next count shows it was too high.


class Totals:
    def __init__(
        self,
        registers: dict[str, Register] | None = None,
        peak_kw: float = 0,
        is_cautious: bool = False,
    ) -> None:
        """`is_cautious` is for when Home Assistant may hold totals that we have no record of.

        A register's first count then needs confirming, and for an hour if it rests on a zero.
        """
        self.registers = registers or {}
        self.peak_kw = peak_kw
        self.is_cautious = is_cautious
        self._last_kw = 0.0
        self._remembered = {name: each.series[-1] for name, each in self._started()}
        # After a crash, a remembered total can be a little lower than one that was given out.
        self._maybe_stale = set(self._remembered)
        self._recent: deque[Sequence[StatedRegister]] = deque(maxlen=_KEPT_READINGS)

    @property
    def doubted(self) -> list[str]:
        """The registers whose last count was not accepted, though an earlier one was."""
        return [name for name, each in self._started() if each.candidate]

    @property
    def offsets(self) -> dict[str, Decimal]:
        """Those that are not zero."""
        return {name: each.offset for name, each in self._started() if each.offset}

    def to_give_out(self, always_saved: Collection[str]) -> dict[str, Decimal]:
        """Every total that is sure to be no lower than one that was given out before.

        `always_saved` names the registers that are saved with each of their counts.
        """
        return {
            name: each.total
            for name, each in self._started()
            if name not in self._maybe_stale or (name in always_saved and not each.candidate)
        }

    def note_power(self, fields: Fields) -> None:
        """A large connection counts faster, and its power says so. One reading proves nothing."""
        powers = [fields.get(name) for name in _POWER_FIELDS]
        if watts := [abs(float(power)) for power in powers if isinstance(power, int | Decimal)]:
            kw = max(watts) / 1000
            self.peak_kw, self._last_kw = max(self.peak_kw, min(kw, self._last_kw)), kw

    def check(self, stated: Sequence[StatedRegister]) -> list[Accepted]:
        """What is accepted with this reading, which for a register may include earlier counts."""
        self._recent.append(stated)
        if not any(self._started()):
            stated = _without_blanks(stated)
        own = [each for each in stated if not each.is_submeter]
        is_repeated = all(each.sample.stated_time and self._repeats(each) for each in own)
        accepted: list[Accepted] = []
        for each in stated:
            register = self.registers.setdefault(each.name, Register())
            if each.is_submeter and self._repeats(each):
                accepted += _still_standing(each, register)
            elif each.is_submeter or not is_repeated:
                limits = Limits(self._per_hour(each), self._rollovers(each.name))
                accepted += self._follow(each, register, limits, stated)
            if not register.candidate:
                self._maybe_stale.discard(each.name)
        return accepted

    def redate(self, redating: Redating) -> None:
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
        """Takes account of the totals that were last given out, as the samples in `given`.

        Totals never fall, so one that is higher than we remembered is newer, and we go on from it.
        With `is_new`, none of ours has been given out yet, and every one of them gives way.
        """
        taken = set()
        for name, _, sample in _without_blanks(given):
            total, offset = sample.value, offsets.get(name, Decimal(0))
            remembered = None if is_new else self._remembered.get(name)
            self._maybe_stale.discard(name)
            if remembered and (
                total <= remembered.last.value + remembered.offset
                or (offset == remembered.offset and total <= self.registers[name].total)
            ):
                continue
            self.registers[name] = Register([Series(sample._replace(value=total - offset), offset)])
            taken.add(name)
        self.is_cautious |= is_new
        for stated in list(self._recent):
            self.check([each for each in stated if each.name in taken])

    def _started(self) -> Iterator[tuple[str, Register]]:
        return (pair for pair in self.registers.items() if pair[1].series)

    def _repeats(self, stated: StatedRegister) -> bool:
        """A repeated time and value is no new sample, and confirms nothing."""
        register = self.registers.get(stated.name)
        return bool(register and register.series and stated.sample.repeats(register.last_seen))

    def _follow(
        self,
        stated: StatedRegister,
        register: Register,
        limits: Limits,
        reading: Sequence[StatedRegister],
    ) -> list[Accepted]:
        name, _, sample = stated
        candidate = register.propose(sample, limits)
        if not register.series:
            rests_on_zero = not sample.value or _tariffs_at_zero(name, reading)
            is_sure = candidate.is_confirmed and (candidate.span_s >= HOUR_S or not rests_on_zero)
            if self.is_cautious and not is_sure:
                return []
            register.start(sample)
            return [Accepted(name, sample, register.offset, is_first=True)]
        if self._lacks_a_tariff(stated, register, limits, reading):
            register.candidate = Candidate(sample, sample, 1)
            return []
        before = register.series[-1]
        register.follow(candidate, limits)
        if register.candidate:
            fall = before.last.value - sample.value
            is_undone = 0 < fall <= register.last_rise and sample.may_share_device(before.last)
            return [Accepted(name, before.last, before.offset, is_withdrawn=True)] * is_undone
        accepted = [Accepted(name, register.accepted, register.offset)]
        is_break = register.offset != before.offset or not sample.may_share_device(before.last)
        if candidate.readings > 1 and (is_break or candidate.first.value >= before.last.value):
            accepted.insert(0, Accepted(name, candidate.first, register.offset))
        if is_break:
            last = Accepted(name, before.last, before.offset, is_last=True)
            return [last, accepted[0]._replace(is_first=True), *accepted[1:]]
        return accepted

    def _lacks_a_tariff(
        self,
        stated: StatedRegister,
        register: Register,
        limits: Limits,
        reading: Sequence[StatedRegister],
    ) -> bool:
        """Whether this is a sum that is off by just the tariffs that have dropped to zero."""
        tariffs = (self.registers.get(name) for name in _tariffs_at_zero(stated.name, reading))
        counts = (each.accepted for each in tariffs if each and each.series)
        # A tariff's count that is older than the sum's is no part of that, as after a replacement.
        missing = sum(each.value for each in counts if each.age_s >= register.accepted.age_s)
        if not missing or not stated.sample.may_share_device(register.accepted):
            return False
        most = limits.most_rise(longest_gap_s(register.accepted, stated.sample))
        return 0 <= stated.sample.value + missing - register.accepted.value <= most

    def _per_hour(self, stated: StatedRegister) -> float:
        most = MOST_PER_HOUR.get(stated.unit or "", MOST_PER_HOUR["kWh"])
        scale = stated.sample.scale
        return max(most * scale.ct_ratio, 2 * self.peak_kw) if scale else most

    def _rollovers(self, name: str) -> set[int]:
        """If this register is near its top, or one of its tariffs is, whose wrap lowers the sum."""
        parts = (one for key, one in self.registers.items() if name in (key, total_of(key)))
        counts = (each.last.value for one in parts for each in one.series)
        digits = (str(int(count)) for count in counts)
        return {10 ** len(n) for n in digits if len(n) >= _FEWEST_DIGITS and n.startswith("99")}


def _without_blanks(stated: Sequence[StatedRegister]) -> list[StatedRegister]:
    """A meter whose own registers are all zero is starting up, or has nothing to tell yet."""
    has_counted = any(each.sample.value for each in stated if not each.is_submeter)
    return [each for each in stated if has_counted or each.sample.value]


def _tariffs_at_zero(name: str, reading: Sequence[StatedRegister]) -> list[str]:
    zeros = (each.name for each in reading if not each.sample.value)
    return [zero for zero in zeros if zero != name and total_of(zero) == name]


def _still_standing(stated: StatedRegister, register: Register) -> list[Accepted]:
    """Every telegram repeats a sub-meter's last count, which keeps the date of its measurement."""
    if register.candidate:
        return []
    sample = stated.sample
    if sample.stated_time is not None:
        sample = sample._replace(measured=min(register.accepted.measured, sample.measured))
    return [Accepted(stated.name, sample, register.offset)]
