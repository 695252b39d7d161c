"""Bounds a register's value at any instant, from the values measured before and after it.

A register never falls, so its value at a period's start or end (an *edge*) lies between those two
values. Over a short distance, two facts about houses narrow that range: a connection delivers only
so much in a few seconds, and a load that is the same before, during and after a short gap has
stayed the same through it.
"""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from typing import NamedTuple

from p1relay.decoding.reading.submeters import REPEATING_FIELDS
from p1relay.history.archive import Archive
from p1relay.history.block import Entry, EntryRun, continues
from p1relay.metering.samples import REGISTER_UNITS
from p1relay.metering.timekeeper import HOUR_S, QUARTER_S

# A value measured this near to an edge bounds the value at the edge from both sides.
NEAR_S = 90
# The slowest registers are updated once an hour, and may reach the gateway a little later.
LONGEST_UPDATE_S = HOUR_S + QUARTER_S

# What a usual connection delivers in an hour: 3 x 25 A, a G4 gas meter, or 30 kW of heat. Where a
# register rises faster than half of that near an edge, twice its own pace counts instead.
_USUAL_MOST_PER_HOUR = {"kWh": 17, "kvarh": 17, "m3": 6, "GJ": 0.1}
# A gap up to this long is what a slow link leaves. The load in it is taken to be no less than the
# lowest of three means (before, during and after it), less this many times their spread.
_SHORT_GAP_S = 330
_SPREADS_OF_DOUBT = 4
_SHORTEST_HOURLY_GAP_S = 3000
_REGULAR_GAP_RATIO = 1.5


class Bounds(NamedTuple):
    """A number that lies between `low` and `high`, either of which may be infinite."""

    low: float
    best: float
    high: float
    # If the number comes from a register that is updated in steps, this is the size of one step.
    step: float = 0

    def since(self, earlier: "Bounds") -> "Bounds":
        low, step = max(self.low - earlier.high, 0), max(self.step, earlier.step)
        return Bounds(low, max(self.best - earlier.best, low), self.high - earlier.low, step)


@dataclass
class Stretch:
    """One register's values in order of time, with no break such as a replaced meter."""

    name: str
    # If the stretch began because a rise could not be placed in time, this is that rise.
    unplaced_rise: float = 0
    times: list[int] = field(default_factory=list)
    values: list[float] = field(default_factory=list)
    # the indexes of the values whose time cannot be compared with that of the value before
    clock_jumps: list[int] = field(default_factory=list)
    _thousandths_per_step: int = 0

    @property
    def resolution(self) -> float:
        """This is inferred, because some meters count whole kWh but write three decimals."""
        return min(self._thousandths_per_step / 1000, 1)

    def extend(self, times: list[int], digits: list[int], decimals: int) -> None:
        unit = 10**decimals
        step = math.gcd(*digits) * 1000 // unit
        self._thousandths_per_step = math.gcd(self._thousandths_per_step, step or int(any(digits)))
        # A gas meter's value is stored for each quarter hour in which the meter repeated it.
        by_time = dict(zip(times, digits, strict=True))
        if self.times and self.times[-1] in by_time:
            self.values[-1] = by_time.pop(self.times[-1]) / unit
        self.times += by_time
        self.values += [each / unit for each in by_time.values()]

    def rise(self, start: int, end: int) -> Bounds:
        return self.at(end).since(self.at(start))

    def at(self, edge: int) -> Bounds:
        times, values = self.times, self.values
        after = bisect_left(times, edge)
        if after < len(times) and times[after] == edge:
            return Bounds(values[after], values[after], values[after], self.resolution)
        paces = [self._pace(each) for each in range(max(after - 1, 1), min(after + 2, len(times)))]
        fastest = self.fastest(paces)
        steady = self._steady_pace(after, paces)
        low, high, step = -math.inf, math.inf, self.resolution
        neighbours = range(max(after - 1, 0), min(after + 1, len(times)))
        for index in neighbours:
            distance_s = edge - times[index]
            most = fastest if abs(distance_s) <= NEAR_S else math.inf
            least_value, most_value = sorted(
                values[index] + each * distance_s for each in (steady, most)
            )
            low, high = max(low, least_value), min(high, most_value)
        best = values[min(neighbours, key=lambda index: abs(edge - times[index]))]
        if self._is_one_update(after):
            step = max(step, values[after] - values[after - 1])
        elif len(neighbours) == 2:
            best = values[after] - self._pace(after) * (times[after] - edge)
        return Bounds(low, min(max(best, low), high), high, step)

    def around(self, start: int, end: int) -> tuple[int, int]:
        """The indexes of the nearest values that enclose a period, as far as there are any."""
        first, last = bisect_right(self.times, start) - 1, bisect_left(self.times, end)
        return max(first, 0), min(last, len(self.times) - 1)

    def count_between(self, start: int, end: int) -> int:
        return bisect_right(self.times, end) - bisect_left(self.times, start)

    def has_clock_jump(self, first: int, last: int) -> bool:
        return bisect_right(self.clock_jumps, first) < bisect_right(self.clock_jumps, last)

    def fastest(self, paces: Sequence[float]) -> float:
        """The most that the register can rise in a second, where it has risen at these paces."""
        usual = _USUAL_MOST_PER_HOUR[REGISTER_UNITS[self.name] or "kWh"] / HOUR_S
        return max(usual, 2 * max(paces, default=0))

    def _gap_s(self, index: int) -> int:
        return self.times[index] - self.times[index - 1]

    def _pace(self, index: int) -> float:
        return (self.values[index] - self.values[index - 1]) / self._gap_s(index)

    def _steady_pace(self, after: int, paces: Sequence[float]) -> float:
        """The pace that the register has surely kept up in the gap before the value `after`."""
        if len(paces) < 3 or self._gap_s(after) > _SHORT_GAP_S:
            return 0
        return max(min(paces) - _SPREADS_OF_DOUBT * (max(paces) - min(paces)), 0)

    def _is_one_update(self, after: int) -> bool:
        """Whether the gap before the value `after` is just the register's own interval.

        Gas, water and heat meters report in steps, and so do some meters' hourly lists.
        """
        if not 0 < after < len(self.times):
            return False
        shortest_s = 0 if self.name in REPEATING_FIELDS else _SHORTEST_HOURLY_GAP_S
        beside = [
            self._gap_s(each) for each in (after - 1, after + 1) if 0 < each < len(self.times)
        ]
        longest_s = min(_REGULAR_GAP_RATIO * min(beside, default=0), LONGEST_UPDATE_S)
        return shortest_s <= self._gap_s(after) <= longest_s


def stretches(archive: Archive, name: str, edges: Sequence[int], is_dense: bool) -> list[Stretch]:
    """Loads a register's values from the first of `edges` to the last, plus a margin.

    Unless `is_dense` is set, a day that is far from every edge gives only its first and last value.
    """
    found: list[Stretch] = []
    epoch, is_joined = 0, False
    for run, continues_last in _runs(archive, name, edges):
        is_joined = is_joined and continues_last
        if run.first.epoch < 0:
            continue  # These dates are a guess, so the values count as part of a gap.
        if not is_joined:
            found.append(Stretch(name))
        elif run.first.epoch != epoch:
            _cross_clock_jump(found, run.first)
        times, digits = run.measured, run.digits
        margin_s = 2 * LONGEST_UPDATE_S
        is_near = bisect_left(edges, times.first - margin_s) < bisect_left(
            edges, times.last + margin_s
        )
        if is_dense or is_near:
            found[-1].extend(times.numbers(), digits.numbers(), run.decimals)
        else:
            found[-1].extend([times.first, times.last], [digits.first, digits.last], run.decimals)
        epoch, is_joined = run.first.epoch, True
    return found


def _cross_clock_jump(found: list[Stretch], first: Entry) -> None:
    """Starts a new stretch if the register has risen more across a clock's jump than dates allow.

    That happens when a Raspberry Pi boots at the time when it stopped, days ago.
    """
    stretch = found[-1]
    times, values = stretch.times, stretch.values
    mean_pace = (values[-1] - values[0]) / max(times[-1] - times[0], 1)
    rise = float(first.value) - values[-1]
    most = stretch.fastest([mean_pace]) * max(first.measured - times[-1], NEAR_S)
    if rise > most + stretch.resolution:
        found.append(Stretch(stretch.name, unplaced_rise=rise))
    else:
        stretch.clock_jumps.append(len(times))


def _runs(archive: Archive, name: str, edges: Sequence[int]) -> Iterator[tuple[EntryRun, bool]]:
    """Yields a register's entries in groups of one epoch each.

    Each group comes with a flag that is true if it continues the previous group, and false after a
    discontinuity such as a meter swap.
    """
    start, end = edges[0] - LONGEST_UPDATE_S, edges[-1] + LONGEST_UPDATE_S
    last: Entry | None = None
    for run in _stored_then_latest(archive, name, start, end):
        if last and run.measured.first < last.measured:
            # Skip entries that are older than the last one yielded. They occur if a clock was set
            # back, or if newer entries were stored after `archive.latest` was read.
            later = [each for each in run.entries() if each.measured >= last.measured]
            if not later:
                continue
            run = EntryRun.of([later[0]._replace(is_restart=run.is_restart), *later[1:]])
        yield run, last is not None and continues(last, run.first)
        last = run.last._replace(device=run.device or (last.device if last else ""))


def _stored_then_latest(archive: Archive, name: str, start: int, end: int) -> Iterator[EntryRun]:
    latest = archive.latest
    for _, block in archive.blocks(start, end):
        for run in block.runs(name):
            if run.epochs is None or run.epochs.is_constant:
                yield run
            else:
                groups = groupby(run.entries(), lambda entry: entry.epoch)
                yield from (EntryRun.of(list(entries)) for _, entries in groups)
    if (entry := latest.entries.get(name)) and entry.measured < end:
        yield EntryRun.of([entry])
