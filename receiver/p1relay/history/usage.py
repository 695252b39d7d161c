"""Computes the usage in each period (such as a day), and the quarter hour of highest demand.

A meter keeps counting while the gateway receives nothing, so a gap in the readings inside a period
does not affect that period's usage. Only the register's values at the period's edges matter, and
`stretch` bounds those. A result is *complete* if those bounds put it within 2% of the truth, or
within 0.05 kWh, or within one step of a register that counts or reports in steps. Any other result
is the lower bound.
"""

from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import NamedTuple

from p1relay.history.archive import Archive
from p1relay.history.stretch import NEAR_S, Bounds, Stretch, stretches
from p1relay.metering.samples import REGISTER_UNITS
from p1relay.metering.timekeeper import DAY_S, HOUR_S, QUARTER_S

IMPORT = "energy_import_kwh"

_TOLERATED_SHARE = 0.02
_TOLERATED_ERROR = {"kWh": 0.05, "kvarh": 0.05, "m3": 0.005, "GJ": 0.0002}
_ROUNDING_ERROR = 1e-6
# Energy whose time is unknown is counted only in a period of at least this length.
_SHORTEST_MONTH_S = 27 * DAY_S
# An energy register with a coarse resolution gives a misleading average power. The power is shown
# only if the rounding error is at most 0.1 kW or 2%, whichever is more.
_FINE_KW = 0.1


class Amount(NamedTuple):
    value: float  # in the register's unit
    is_complete: bool


class Peak(NamedTuple):
    power_kw: float
    is_complete: bool  # which includes that no gap in the readings can hide a higher peak
    start: int
    length_s: int


class _Demand(NamedTuple):
    """What is known of the energy in a period's busiest quarter hour, or hour."""

    likeliest: tuple[float, int] | None = None  # the most kWh by the best values, and the start
    surest: tuple[float, int] | None = None  # the highest lower bound, and the start
    most_kwh: float = 0  # the highest upper bound, gaps included

    def joined(self, other: "_Demand") -> "_Demand":
        return _Demand(
            max(filter(None, (self.likeliest, other.likeliest)), default=None),
            max(filter(None, (self.surest, other.surest)), default=None),
            max(self.most_kwh, other.most_kwh),
        )


def amounts(
    archive: Archive, name: str, edges: Sequence[int], present: int
) -> tuple[list[Amount | None], Amount | None]:
    """Returns one register's usage in each period, and in all the periods together.

    `edges` are the Unix times at which the periods begin and end. An amount is None if nothing is
    known of its period.
    """
    is_live = present <= archive.latest.overdue_at.get(name, 0)
    found = stretches(archive, name, edges, is_dense=False)
    each = [_amount(found, start, end, present, is_live) for start, end in pairwise(edges)]
    return each, _amount(found, edges[0], edges[-1], present, is_live)


def peaks(
    archive: Archive, edges: Sequence[int], present: int
) -> tuple[list[Peak | None], Peak | None]:
    """Returns the peak import power in each period, and in all the periods together.

    `edges` are the Unix times at which the periods begin and end. A peak is the highest average
    power over a quarter hour, or over an hour if the meter sends its registers hourly.
    """
    is_live = present <= archive.latest.overdue_at.get(IMPORT, 0)
    found = stretches(archive, IMPORT, edges, is_dense=True)
    for length_s in (QUARTER_S, HOUR_S):
        demands = [_demand(found, start, end, length_s) for start, end in pairwise(edges)]
        if any(each.surest for each in demands):
            break

    def peak_of(parts: Iterable[_Demand], start: int, end: int) -> Peak | None:
        demand = _Demand()
        for each in parts:
            demand = demand.joined(each)
        if not (demand.likeliest and demand.surest):
            return None
        used = _amount(found, start, end, present, is_live)
        bounds = Bounds(demand.surest[0], demand.likeliest[0], demand.most_kwh)
        is_complete = used is not None and used.is_complete and _is_exact(bounds, IMPORT)
        energy_kwh, began = demand.likeliest if is_complete else demand.surest
        return Peak(energy_kwh * HOUR_S / length_s, is_complete, began, length_s)

    each = [peak_of([one], *period) for one, period in zip(demands, pairwise(edges), strict=True)]
    return each, peak_of(demands, edges[0], edges[-1])


def _is_exact(bounds: Bounds, name: str) -> bool:
    least = _TOLERATED_ERROR[REGISTER_UNITS[name] or "kWh"]
    tolerance = max(least, _TOLERATED_SHARE * bounds.low, bounds.step) + _ROUNDING_ERROR
    return max(bounds.best - bounds.low, bounds.high - bounds.best) <= tolerance


def _amount(
    found: Sequence[Stretch], start: int, end: int, present: int, is_live: bool
) -> Amount | None:
    """`is_live` says that the register's next value is not overdue."""
    if present < start:
        return None
    is_month = end - start >= _SHORTEST_MONTH_S
    if present < end and found:
        # A period that is still running is shown as far as the latest value, while that is live.
        end = min(found[-1].times[-1], end) if is_live else present
    parts = [each for each in found if each.times[0] < end and start < each.times[-1]]
    if end <= start:
        return None
    rises = [each.rise(start, end) for each in parts]
    for stretch, rise in zip(parts, rises, strict=True):
        if _is_exact(rise, stretch.name):
            return Amount(rise.best, True)
    least = sum(rise.low for rise in rises)
    least += sum(each.unplaced_rise for each in parts[1:] if is_month)
    is_seen = least > _ROUNDING_ERROR or any(each.count_between(start, end) > 1 for each in parts)
    return Amount(least, False) if is_seen else None


def _demand(found: Sequence[Stretch], start: int, end: int, length_s: int) -> _Demand:
    demand = _Demand()
    for stretch in found:
        values, first_time = stretch.values, stretch.times[0]
        begin = max(start, first_time - (first_time - start) % length_s)
        finish = min(end, stretch.times[-1] + NEAR_S)
        candidates = []
        for began in range(begin, finish - length_s + 1, length_s):
            first, last = stretch.around(began, began + length_s)
            candidates.append((values[last] - values[first], began, first, last))
        # Ten years hold 350,000 quarter hours. Only the few that could be the highest are examined.
        for most_kwh, began, first, last in sorted(candidates, reverse=True):
            if demand.surest and most_kwh < demand.surest[0]:
                break
            if _shows_power(stretch, began, length_s, most_kwh) and not stretch.has_clock_jump(
                first, last
            ):
                low, best, high, _ = stretch.rise(began, began + length_s)
                demand = demand.joined(_Demand((best, began), (low, began), min(high, most_kwh)))
            elif most_kwh > demand.most_kwh:
                demand = demand._replace(most_kwh=most_kwh)
    return demand


def _shows_power(stretch: Stretch, began: int, length_s: int, energy_kwh: float) -> bool:
    """Whether a period has enough values, and fine enough ones, to give an average power."""
    finest_kwh = max(_FINE_KW * length_s / HOUR_S, _TOLERATED_SHARE * energy_kwh)
    is_fine = stretch.resolution <= finest_kwh + _ROUNDING_ERROR
    return is_fine and stretch.count_between(began - NEAR_S, began + length_s + NEAR_S) > 1
