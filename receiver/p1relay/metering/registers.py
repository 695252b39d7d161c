"""Keeps one register's total correct despite false values, a replaced meter or a rollover.

A *count* is the value that the meter shows. A *series* is a sequence of plausibly rising counts.
Adding the series' offset to a count gives the *total*. The offset is zero until a meter is
replaced.

A rise is plausible if the house's grid connection could have delivered it. A small rise is accepted
at once. Any other count is a *candidate* until later readings confirm it. A count that can fit no
known series is a *jump*. `totals` decides whether a jump means another meter. If so, a new series
starts, with an offset that keeps the total from jumping. Such a change of series is a *break*.

Earlier series are kept for a week. If a false count was confirmed by mistake, the true count can
therefore resume its old series.
"""

from collections.abc import Collection
from dataclasses import dataclass, field
from decimal import Decimal
from typing import NamedTuple

from p1relay.metering.samples import Sample
from p1relay.metering.timekeeper import DAY_S, HOUR_S

_CONFIRMING_READINGS = 3
# A suspect value is confirmed by three consistent readings, or by two that are this far apart. The
# second rule keeps a meter that reports hourly from waiting hours for confirmation.
_CONFIRMING_SPAN_S = 300
# A register may count in large steps or be updated late. To allow for that, these seconds are added
# to the elapsed time when a rise is checked. A rise that later readings confirm gets more slack.
_SLACK_S = 60
_CONFIRMED_SLACK_S = 900
# After an outage of unknown length, allow a rise equal to three days at maximum power. That covers
# months of a real household's use.
_UNKNOWN_GAP_S = 3 * DAY_S
_KEPT_SERIES = 4
_KEPT_FOR_S = 7 * DAY_S


class Series(NamedTuple):
    """A sequence of plausibly rising register values, such as those of one physical meter.

    Only the last value is kept. Adding `offset` to a value gives the published total.
    """

    last: Sample
    offset: Decimal
    # when this series stopped being the current one, in seconds since the meter's first reading
    left_at_s: int | None = None
    # How long readings were missing just before another series took over. If this series resumes,
    # its next value may include the energy used in that time.
    unbooked_s: int = 0

    @property
    def total(self) -> Decimal:
        return self.last.value + self.offset


class Candidate(NamedTuple):
    """Consecutive register values that are consistent with each other, but not yet accepted."""

    first: Sample
    last: Sample
    readings: int

    @property
    def span_s(self) -> int:
        return self.last.age_s - self.first.age_s

    @property
    def is_confirmed(self) -> bool:
        return self.readings >= _CONFIRMING_READINGS or self.span_s >= _CONFIRMING_SPAN_S

    @property
    def has_advanced(self) -> bool:
        """Whether the register's value has risen. A stuck value or a placeholder never does."""
        return self.last.value > self.first.value


class Limits(NamedTuple):
    per_hour: float  # the largest plausible rise in an hour, in the register's unit
    rollovers: Collection[int]  # the powers of ten at which the register may wrap round to zero
    unknown_gap_s: int = _UNKNOWN_GAP_S  # how long an outage of unknown length may have lasted

    def most_rise(self, seconds: float) -> float:
        return self.per_hour * seconds / HOUR_S


def known_gap_s(earlier: Sample, later: Sample) -> int:
    return max(later.age_s - earlier.age_s, 0)


def longest_gap_s(earlier: Sample, later: Sample, limits: Limits) -> int:
    """The most time that may have passed between two samples, for checking a register's rise."""
    # An earlier value of zero may have been false. It gets little slack, so that the jump back to
    # the true value does not pass as consumption.
    slack_s = _CONFIRMED_SLACK_S if earlier.value else _SLACK_S
    is_unknown = earlier.unknown_gaps != later.unknown_gaps
    return known_gap_s(earlier, later) + slack_s + is_unknown * limits.unknown_gap_s


@dataclass
class Register:
    """One cumulative register of a meter: its accepted values, and any that await confirmation."""

    series: list[Series] = field(default_factory=list)  # The last one is the current series.
    candidate: Candidate | None = None
    last_rise: Decimal = Decimal(0)
    # True from when the meter is known to be another until this register has started afresh.
    is_replaced: bool = False
    # The total is saved anew before it reaches this, so no total that was published exceeds it.
    ceiling: Decimal = Decimal(0)
    # A total that may have been published before a crash. Lower ones must be withheld.
    floor: Decimal = Decimal(0)

    @property
    def accepted(self) -> Sample:
        return self.series[-1].last

    @property
    def offset(self) -> Decimal:
        return self.series[-1].offset if self.series else Decimal(0)

    @property
    def total(self) -> Decimal:
        return self.series[-1].total

    @property
    def last_seen(self) -> Sample:
        return self.candidate.last if self.candidate else self.accepted

    def start(self, sample: Sample) -> None:
        self.series, self.candidate = [Series(sample, Decimal(0))], None

    def propose(self, sample: Sample, limits: Limits) -> Candidate:
        """Adds a sample to the values that await acceptance (`self.candidate`), and returns them.

        If the sample does not plausibly follow the waiting values, it replaces them.
        """
        before, self.candidate = self.candidate, Candidate(sample, sample, 1)
        if before and sample.may_share_device(before.last):
            # A waiting zero is probably false, and an outage must not excuse the jump back.
            if not before.last.value:
                limits = limits._replace(unknown_gap_s=0)
            most = limits.most_rise(longest_gap_s(before.last, sample, limits))
            if 0 <= sample.value - before.last.value <= most:
                self.candidate = Candidate(before.first, sample, before.readings + 1)
        return self.candidate

    def has_jumped(self, candidate: Candidate, limits: Limits) -> bool:
        """Whether the waiting values could not continue the total, even if they were confirmed."""
        series = [*self._known_series(candidate), *self._after_rollovers(limits)]
        may_fit = any(self._fits(each, candidate, limits, is_lenient=True) for each in series)
        return not (may_fit or self._is_catching_up(candidate, limits))

    def is_jump_real(self, candidate: Candidate) -> bool:
        """Whether values that have jumped come from another meter, and are no passing fault."""
        is_other_device = not candidate.last.may_share_device(self.accepted)
        return candidate.is_confirmed and (is_other_device or candidate.has_advanced)

    def follow(self, candidate: Candidate, limits: Limits) -> None:
        """Accepts the newest waiting value (`candidate.last`) if it is plausible.

        It is plausible if it continues a known series, perhaps after a rollover. After a
        replacement, any confirmed value starts a new series.
        """
        age_s, current, known = candidate.last.age_s, self.series[-1], self._known_series(candidate)
        if (series := self._series_for(candidate, known, limits)) is None:
            return
        self.is_replaced = False
        self.last_rise = candidate.last.value + series.offset - self.total or self.last_rise
        if series is not current:
            unbooked_s = longest_gap_s(current.last, candidate.first, limits) - _CONFIRMED_SLACK_S
            known[-1] = current._replace(left_at_s=age_s, unbooked_s=max(unbooked_s, 0))
        last = candidate.last
        if last.device_id is None:
            last = last._replace(device_id=series.last.device_id)
        others = [each for each in known if each is not series]
        self.series, self.candidate = [*others, Series(last, series.offset)][-_KEPT_SERIES:], None

    def _known_series(self, candidate: Candidate) -> list[Series]:
        age_s = candidate.last.age_s
        return [
            each
            for each in self.series
            if each.left_at_s is None or age_s - each.left_at_s < _KEPT_FOR_S
        ]

    def _after_rollovers(self, limits: Limits) -> list[Series]:
        """The current series as it would go on after a rollover, which adds to its offset."""
        return [Series(self.accepted, self.offset + rollover) for rollover in limits.rollovers]

    def _series_for(
        self, candidate: Candidate, known: list[Series], limits: Limits
    ) -> Series | None:
        if self.is_replaced:
            afresh = Series(candidate.first, self.total - candidate.first.value)
            return afresh if candidate.is_confirmed else None
        if candidate.is_confirmed and candidate.has_advanced:
            known = known + self._after_rollovers(limits)
        # A total is the register's value plus its series' offset. If several series fit, choose the
        # lowest total, so that recovery from a falsely low value is not counted as consumption.
        fitting = [each for each in known if self._fits(each, candidate, limits)]
        return min(fitting, key=lambda each: each.offset, default=None)

    def _fits(
        self, series: Series, candidate: Candidate, limits: Limits, is_lenient: bool = False
    ) -> bool:
        """Whether the values that await acceptance (`candidate`) plausibly continue `series`.

        They do if the resulting total (value plus offset) neither falls nor rises too fast. With
        `is_lenient`, they are judged as if later readings had confirmed them and counted on.
        """
        # Check the first waiting value, not the latest. The allowed rise grows with time, so any
        # jump would pass if we kept checking it against later times.
        has_risen = candidate.first.value + series.offset >= self.total
        step = candidate.first if has_risen else candidate.last
        if not (has_risen and (is_lenient or candidate.is_confirmed)):
            seconds = min(known_gap_s(self.accepted, step), HOUR_S) + _SLACK_S
        else:
            # An outage of unknown length can explain a large rise. Allow for the outage only if the
            # register has kept rising since, because a constant value may be a stuck, false one.
            if not (is_lenient or candidate.has_advanced):
                limits = limits._replace(unknown_gap_s=0)
            seconds = longest_gap_s(self.accepted, step, limits) + series.unbooked_s
        rise = step.value + series.offset - self.total
        return step.may_share_device(series.last) and 0 <= rise <= limits.most_rise(seconds)

    def _is_catching_up(self, candidate: Candidate, limits: Limits) -> bool:
        """Whether a fall probably undoes an earlier false rise, and so does not mean a new meter.

        Such a fall is no larger than a rise that we would accept, and leaves most of the count. The
        total stands still until the register has caught up.
        """
        accepted, latest = self.accepted, candidate.last
        interval_s = min(known_gap_s(accepted, candidate.first), HOUR_S)
        small_dip = max(float(self.last_rise), limits.most_rise(interval_s + _CONFIRMED_SLACK_S))
        fall = accepted.value - latest.value
        return latest.may_share_device(accepted) and 0 < fall <= min(small_dip, float(latest.value))
