"""One register's total, through false values, a replaced meter and a rollover.

A *count* is the value that the meter shows. A *series* is a sequence of plausibly rising counts,
with the offset that turns them into the *total*. The offset is zero until a meter is replaced.

- A rise is plausible if the grid connection could carry it. A small one is accepted at once.
- Any other count is a *candidate* until later readings confirm it. If it then fits no series, it
  starts a new one, whose offset keeps the step out of the total. That is a *break*.
- Earlier series are kept for a week, so the true count can resume after a confirmed false one.
"""

from collections.abc import Collection
from dataclasses import dataclass, field
from decimal import Decimal
from typing import NamedTuple

from p1relay.metering.samples import Sample
from p1relay.metering.timekeeper import DAY_S, HOUR_S

_CONFIRMING_READINGS = 3
# Two readings this far apart are enough, for meters that send their registers only hourly.
_CONFIRMING_SPAN_S = 300
# This slack is added to the time between readings when a rise is checked, because a register may
# have a coarse resolution or be updated late. A confirmed rise gets the larger slack.
_SLACK_S = 60
_CONFIRMED_SLACK_S = 900
# A gap of unknown length is treated as this long. At the connection's limit, that allows for months
# of a busy household's consumption.
_UNKNOWN_GAP_S = 10 * DAY_S
_KEPT_SERIES = 4
_KEPT_FOR_S = 7 * DAY_S


class Series(NamedTuple):
    """A sequence of plausibly rising counts, of which only the last is kept, and its offset."""

    last: Sample
    offset: Decimal
    left_at_s: int | None = None  # the `age_s` at which another series replaced this one
    # This is the time from this series' last count to the first count of its replacement. No total
    # includes the consumption of that time, so the series may rise by that much if it resumes.
    unbooked_s: int = 0


class Candidate(NamedTuple):
    """Consecutive counts that are consistent with each other, but are not accepted yet."""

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
        """Whether the count has risen, which a stuck value or a placeholder zero never does."""
        return self.last.value > self.first.value


class Limits(NamedTuple):
    per_hour: float  # the most that the connection can carry, in the register's unit
    rollovers: Collection[int]  # the powers of ten at which the register may have wrapped

    def most_rise(self, seconds: float) -> float:
        return self.per_hour * seconds / HOUR_S


def known_gap_s(earlier: Sample, later: Sample) -> int:
    return max(later.age_s - earlier.age_s, 0)


def longest_gap_s(earlier: Sample, later: Sample) -> int:
    """The longest time over which a confirmed rise between two samples may have built up."""
    # A step up from zero is probably the end of a false zero, so it gets no extra allowance.
    if not earlier.value:
        return known_gap_s(earlier, later) + _SLACK_S
    is_unknown = earlier.unknown_gaps != later.unknown_gaps
    return known_gap_s(earlier, later) + _CONFIRMED_SLACK_S + is_unknown * _UNKNOWN_GAP_S


@dataclass
class Register:
    """One register's accepted series of counts, and its candidate if a count is in doubt."""

    series: list[Series] = field(default_factory=list)  # The last one is the current series.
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
        """Adds the sample to the candidate if it is a plausible next count, or starts a new one."""
        before, self.candidate = self.candidate, Candidate(sample, sample, 1)
        if before and sample.may_share_device(before.last):
            most = limits.most_rise(longest_gap_s(before.last, sample))
            if 0 <= sample.value - before.last.value <= most:
                self.candidate = Candidate(before.first, sample, before.readings + 1)
        return self.candidate

    def follow(self, candidate: Candidate, limits: Limits) -> None:
        """Accepts the candidate's last count if it continues a known series or starts a new one.

        `self.candidate` is cleared if the count is accepted, and is left as it is otherwise.
        """
        age_s, current = candidate.last.age_s, self.series[-1]
        known = [
            each
            for each in self.series
            if each.left_at_s is None or age_s - each.left_at_s < _KEPT_FOR_S
        ]
        # If several series fit, take the one that raises the total least. With a larger offset, a
        # count's recovery from a false dip would be booked as consumption.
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
        """Whether the candidate, with this series' offset, is a plausible rise of the total."""
        # Check a rise as of the candidate's first count. If the last count were used, the allowed
        # rise would grow with time until any step passed.
        has_risen = candidate.first.value + series.offset >= self.total
        step = candidate.first if has_risen else candidate.last
        if not (has_risen and candidate.is_confirmed):
            seconds = min(known_gap_s(self.accepted, step), HOUR_S) + _SLACK_S
        else:
            # A stuck count gets no allowance for a gap of unknown length.
            if not candidate.has_advanced:
                step = step._replace(unknown_gaps=self.accepted.unknown_gaps)
            seconds = longest_gap_s(self.accepted, step) + series.unbooked_s
        rise = step.value + series.offset - self.total
        return step.may_share_device(series.last) and 0 <= rise <= limits.most_rise(seconds)

    def _is_new_series(self, candidate: Candidate, limits: Limits) -> bool:
        """Whether a candidate that fits no series is a break, and not just a false value."""
        if not candidate.is_confirmed:
            return False
        if not candidate.last.may_share_device(self.accepted):
            return True
        # A count slightly below the accepted one suggests that the last rise was false. The total
        # then waits for the true count to catch up, and no new series begins.
        small_dip = max(float(self.last_rise), limits.most_rise(_SLACK_S))
        is_catching_up = 0 < self.accepted.value - candidate.last.value <= small_dip
        return candidate.has_advanced and not is_catching_up

    def _new_offset(self, candidate: Candidate, limits: Limits) -> Decimal:
        """The new series' offset: that of a rollover if one fits, else one that hides the step."""
        for rollover in limits.rollovers:
            if self._fits(Series(self.accepted, self.offset + rollover), candidate, limits):
                return self.offset + rollover
        return self.total - candidate.first.value
