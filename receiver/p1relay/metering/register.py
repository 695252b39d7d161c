"""One register's total, through false values, a replaced meter and a rollover.

A *count* is what the meter says. A *series* is a stretch of counts that follow from each other,
with the offset that makes them the *total*. The offset is zero until a meter is replaced.

- A rise that the connection could carry is believed at once, if it is small.
- Any other count waits for later readings to confirm it. If it then fits no series it starts a new
  one, whose offset hides the step.
- Earlier series are kept for a week, so a false count that was confirmed does no lasting harm.
"""

from collections.abc import Collection
from dataclasses import dataclass, field
from decimal import Decimal
from typing import NamedTuple

_HOUR_S = 3600
_CONFIRMING_READINGS = 3
_CONFIRMING_SPAN_S = 300  # two readings this far apart will do, as from a meter's hourly list
# Added to the time between readings: a register may be coarse, or be updated only now and then.
_SLACK_S = 60
_CONFIRMED_SLACK_S = 900
_LONGEST_LEAD_S = 60 * 24 * _HOUR_S
_WEIGHT_OF_A_LEAD = 1 / 15  # a busy house, at 4 kW, against the 60 kW of its connection
_KEPT_SERIES = 4
_KEPT_FOR_S = 7 * 24 * _HOUR_S


class Sample(NamedTuple):
    value: Decimal  # the count
    device_id: str | None
    gateway_s: float  # both since 1970
    meter_s: float | None

    def seconds_since(self, earlier: "Sample") -> float:
        """A gateway's clock stands still while it has no power, so the meter's may add to it.

        But a meter's clock also leaps when it is set, so beyond an hour it counts for little.
        """
        by_gateway = max(self.gateway_s - earlier.gateway_s, 0)
        by_meter = self.meter_s - earlier.meter_s if self.meter_s and earlier.meter_s else 0
        lead = by_meter - by_gateway
        if not 0 < lead <= _LONGEST_LEAD_S:
            return by_gateway
        return by_gateway + min(lead, _HOUR_S) + max(lead - _HOUR_S, 0) * _WEIGHT_OF_A_LEAD

    def may_share_device(self, other: "Sample") -> bool:
        return None in (self.device_id, other.device_id) or self.device_id == other.device_id


class Series(NamedTuple):
    last: Sample
    offset: Decimal
    left_s: float | None = None  # when another took its place, by the gateway's clock


class Run(NamedTuple):
    """Counts that follow from each other, and are not believed yet."""

    first: Sample
    last: Sample
    readings: int

    @property
    def span_s(self) -> float:
        return self.last.seconds_since(self.first)

    @property
    def is_confirmed(self) -> bool:
        return self.readings >= _CONFIRMING_READINGS or self.span_s >= _CONFIRMING_SPAN_S


class Limits(NamedTuple):
    per_hour: float  # the most that the connection can carry
    rollovers: Collection[int]  # the powers of ten at which this register may have wrapped

    def most_rise(self, earlier: Sample, later: Sample, is_confirmed: bool) -> float:
        seconds = later.seconds_since(earlier)
        if not is_confirmed:
            seconds = min(seconds, _HOUR_S)
        # A step up from zero is more likely the end of a false zero.
        slack_s = _CONFIRMED_SLACK_S if is_confirmed and earlier.value else _SLACK_S
        return self.per_hour * (seconds + slack_s) / _HOUR_S


@dataclass
class Register:
    series: list[Series] = field(default_factory=list)  # the current one last
    run: Run | None = None
    last_rise: Decimal = Decimal(0)

    @property
    def total(self) -> Decimal:
        return self.series[-1].last.value + self.offset

    @property
    def offset(self) -> Decimal:
        return self.series[-1].offset if self.series else Decimal(0)

    @property
    def is_zero(self) -> bool:
        return not (self.series and self.total)

    @property
    def last_sample(self) -> Sample:
        return self.run.last if self.run else self.series[-1].last

    def start(self, sample: Sample) -> None:
        self.series, self.run = [Series(sample, Decimal(0))], None

    def extend_run(self, sample: Sample, limits: Limits) -> Run:
        run = self.run
        if (
            run
            and sample.may_share_device(run.last)
            and 0 <= sample.value - run.last.value <= limits.most_rise(run.last, sample, True)
        ):
            self.run = Run(run.first, sample, run.readings + 1)
        else:
            self.run = Run(sample, sample, 1)
        return self.run

    def follow(self, run: Run, limits: Limits) -> None:
        """Takes the run's last count into the total and ends the run, if it can be believed."""
        now_s = run.last.gateway_s
        known = [each for each in self.series if now_s - (each.left_s or now_s) < _KEPT_FOR_S]
        # Where several fit, the one that adds least: the others take a dip's end for consumption.
        fitting = [each for each in known if self._fits(each, run, limits)]
        series = min(fitting, key=lambda each: each.offset, default=None)
        if series is None and self._is_new_series(run, limits):
            series = Series(run.first, self._new_offset(run, limits))
        if series is None:
            return
        self.last_rise = run.last.value + series.offset - self.total or self.last_rise
        last = run.last._replace(device_id=run.last.device_id or series.last.device_id)
        others = [
            each._replace(left_s=each.left_s or now_s) for each in known if each is not series
        ]
        self.series, self.run = [*others, Series(last, series.offset)][-_KEPT_SERIES:], None

    def _fits(self, series: Series, run: Run, limits: Limits) -> bool:
        # A step is judged by when it appeared, or mere waiting would make any step possible.
        step = run.first if run.first.value + series.offset >= self.total else run.last
        is_confirmed = run.is_confirmed and step is run.first
        rise = step.value + series.offset - self.total
        return step.may_share_device(series.last) and (
            0 <= rise <= limits.most_rise(series.last, step, is_confirmed)
        )

    def _is_new_series(self, run: Run, limits: Limits) -> bool:
        last = self.series[-1].last
        if not run.is_confirmed:
            return False
        if not run.last.may_share_device(last):
            return True
        # After a false rise that was small enough to be believed, the count has to catch up.
        small_dip = max(float(self.last_rise), limits.most_rise(last, last, False))
        is_catching_up = 0 < last.value - run.last.value <= small_dip
        # Zeros and other fillers never count on, however long they last.
        return run.last.value > run.first.value and not is_catching_up

    def _new_offset(self, run: Run, limits: Limits) -> Decimal:
        last, offset, _ = self.series[-1]
        for rollover in limits.rollovers:
            if self._fits(Series(last, offset + rollover), run, limits):
                return offset + rollover
        return self.total - run.first.value
