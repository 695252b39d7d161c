"""One register's total, through false values, a replaced meter and a rollover.

A *count* is what the meter says. A *series* is a stretch of counts that follow from each other,
with the offset that turns them into the *total*. The offset is zero until a meter is replaced.

- A plausible rise, one that the connection could carry, is accepted at once if it is small.
- Any other count waits for later readings to confirm it. If it then fits no series, it starts a new
  one, whose offset hides the step. That is a *break*.
- Earlier series are kept for a week, so a false count that was confirmed does no lasting harm.
"""

from collections.abc import Collection
from dataclasses import dataclass, field
from decimal import Decimal
from typing import NamedTuple

from p1relay.metering.samples import Sample
from p1relay.metering.timekeeper import DAY_S, HOUR_S

_CONFIRMING_READINGS = 3
_CONFIRMING_SPAN_S = 300  # Two readings this far apart will do, as from a meter's hourly list.
# Added to the time between readings: a register may be coarse, or be updated only now and then.
_SLACK_S = 60
_CONFIRMED_SLACK_S = 900
# A gap of unknown length counts as this long at the connection's limit: months of a busy house.
_UNKNOWN_GAP_S = 10 * DAY_S
_KEPT_SERIES = 4
_KEPT_FOR_S = 7 * DAY_S


class Series(NamedTuple):
    last: Sample
    offset: Decimal
    left_at_s: int | None = None  # the `age_s` at which another series took its place
    unbooked_s: int = 0  # the gap before that, whose consumption is in no series


class Candidate(NamedTuple):
    """Counts that follow from each other, and are not accepted yet."""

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
    def counts_on(self) -> bool:
        """A zero or another filler never does, however long it lasts."""
        return self.last.value > self.first.value


class Limits(NamedTuple):
    per_hour: float  # the most that the connection can carry
    rollovers: Collection[int]  # the powers of ten at which the register may have wrapped

    def most_rise(self, seconds: float) -> float:
        return self.per_hour * seconds / HOUR_S


def known_gap_s(earlier: Sample, later: Sample) -> int:
    return max(later.age_s - earlier.age_s, 0)


def longest_gap_s(earlier: Sample, later: Sample) -> int:
    """The time in which a confirmed rise between the two may have been consumed."""
    if not earlier.value:  # A step up from zero is more likely the end of a false zero.
        return known_gap_s(earlier, later) + _SLACK_S
    is_unknown = earlier.unknown_gaps != later.unknown_gaps
    return known_gap_s(earlier, later) + _CONFIRMED_SLACK_S + is_unknown * _UNKNOWN_GAP_S


@dataclass
class Register:
    series: list[Series] = field(default_factory=list)  # the current one last
    candidate: Candidate | None = None
    last_rise: Decimal = Decimal(0)

    @property
    def accepted(self) -> Sample:
        return self.series[-1].last

    @property
    def offset(self) -> Decimal:
        return self.series[-1].offset if self.series else Decimal(0)

    @property
    def total(self) -> Decimal:
        return self.accepted.value + self.offset

    @property
    def last_seen(self) -> Sample:
        return self.candidate.last if self.candidate else self.accepted

    def start(self, sample: Sample) -> None:
        self.series, self.candidate = [Series(sample, Decimal(0))], None

    def propose(self, sample: Sample, limits: Limits) -> Candidate:
        """Adds the sample to the candidate if it follows from that, or else begins a new one."""
        before, self.candidate = self.candidate, Candidate(sample, sample, 1)
        if before and sample.may_share_device(before.last):
            most = limits.most_rise(longest_gap_s(before.last, sample))
            if 0 <= sample.value - before.last.value <= most:
                self.candidate = Candidate(before.first, sample, before.readings + 1)
        return self.candidate

    def follow(self, candidate: Candidate, limits: Limits) -> None:
        """Takes the candidate's last count into the total, if it can be accepted."""
        age_s, current = candidate.last.age_s, self.series[-1]
        known = [
            each
            for each in self.series
            if each.left_at_s is None or age_s - each.left_at_s < _KEPT_FOR_S
        ]
        # Of several that fit, take the one that adds least. The others would book a dip's end.
        fitting = [each for each in known if self._fits(each, candidate, limits)]
        series = min(fitting, key=lambda each: each.offset, default=None)
        if series is None and self._is_new_series(candidate, limits):
            series = Series(candidate.first, self._new_offset(candidate, limits))
        if series is None:
            return
        self.last_rise = candidate.last.value + series.offset - self.total or self.last_rise
        if series is not current:
            unbooked_s = longest_gap_s(current.last, candidate.first) - _CONFIRMED_SLACK_S
            known[-1] = current._replace(left_at_s=age_s, unbooked_s=max(unbooked_s, 0))
        last = candidate.last
        if last.device_id is None:
            last = last._replace(device_id=series.last.device_id)
        others = [each for each in known if each is not series]
        self.series, self.candidate = [*others, Series(last, series.offset)][-_KEPT_SERIES:], None

    def _fits(self, series: Series, candidate: Candidate, limits: Limits) -> bool:
        # A step is judged by when it appeared, or mere waiting would make any step plausible.
        has_risen = candidate.first.value + series.offset >= self.total
        step = candidate.first if has_risen else candidate.last
        if not (has_risen and candidate.is_confirmed):
            seconds = min(known_gap_s(self.accepted, step), HOUR_S) + _SLACK_S
        else:
            if not candidate.counts_on:  # Only a count that goes on may fill an unknown gap.
                step = step._replace(unknown_gaps=self.accepted.unknown_gaps)
            seconds = longest_gap_s(self.accepted, step) + series.unbooked_s
        rise = step.value + series.offset - self.total
        return step.may_share_device(series.last) and 0 <= rise <= limits.most_rise(seconds)

    def _is_new_series(self, candidate: Candidate, limits: Limits) -> bool:
        if not candidate.is_confirmed:
            return False
        if not candidate.last.may_share_device(self.accepted):
            return True
        # After a false rise that was small enough to be accepted, the count has to catch up.
        small_dip = max(float(self.last_rise), limits.most_rise(_SLACK_S))
        is_catching_up = 0 < self.accepted.value - candidate.last.value <= small_dip
        return candidate.counts_on and not is_catching_up

    def _new_offset(self, candidate: Candidate, limits: Limits) -> Decimal:
        for rollover in limits.rollovers:
            if self._fits(Series(self.accepted, self.offset + rollover), candidate, limits):
                return self.offset + rollover
        return self.total - candidate.first.value
