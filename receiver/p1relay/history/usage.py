"""Computes the usage in each period (such as a day), and the quarter hour of highest demand.

A meter keeps counting while the gateway receives nothing, so a gap in the readings inside a period
does not affect that period's usage. If a gap spans the boundary (the *edge*) between two periods,
the usage in the gap is not estimated. Both periods then show only what is certain, and are marked
incomplete.

Likewise, an interval whose average power cannot be computed is never reported as the peak. If
enough energy was used in such an interval to hide a higher peak, the reported peak is marked
incomplete.
"""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

from p1relay.history.archive import Archive
from p1relay.history.block import Entry, EntryRun, continues
from p1relay.metering.timekeeper import HOUR_S, QUARTER_S

IMPORT = "energy_import_kwh"

# A register value that was measured this near to the start or end of a period is used as the value
# at that boundary. Even a meter that reports only hourly always has a value this near.
_NEAR_EDGE_S = 1800
_NEAR_QUARTER_S = 90
# The usage of a period that is still running counts as complete if the latest register value is at
# most this old.
_CURRENT_S = HOUR_S + QUARTER_S
# An energy register with a coarse resolution gives a misleading average power. The power is shown
# only if the rounding error is at most 0.1 kW or 2%, whichever is more.
_FINE_KW, _FINE_SHARE = 0.1, 0.02


class _Point(NamedTuple):
    time: int
    value: float


class _Rise(NamedTuple):
    """The energy used between two readings, each taken near the start of a quarter hour or hour."""

    start: int
    end: int
    energy_kwh: float
    is_power: bool  # whether the duration and the energy are exact enough to give an average power


class Amount(NamedTuple):
    value: float  # in the register's unit
    is_complete: bool


class Peak(NamedTuple):
    power_kw: float
    is_complete: bool  # whether it is certain that no gap in the readings hides a higher peak
    start: int
    length_s: int


_Stretch = list[_Point]  # a register's values with no discontinuity, such as a replaced meter


def amounts(
    archive: Archive, name: str, edges: Sequence[int], present: int
) -> tuple[list[Amount | None], Amount | None]:
    """Returns one register's usage in each period, and in all the periods together.

    `edges` are the Unix times at which the periods begin and end. An amount is None if nothing is
    known of its period.
    """

    def around_edges(run: EntryRun) -> list[_Point]:
        inside = edges[
            bisect_left(edges, run.measured.first) : bisect_right(edges, run.measured.last)
        ]
        unit, times, digits = 10**run.decimals, run.measured, run.digits
        if not inside:
            return [
                _Point(times.first, digits.first / unit),
                _Point(times.last, digits.last / unit),
            ]
        measured, values = times.numbers(), digits.numbers()
        after = [bisect_left(measured, edge) for edge in inside]
        wanted = {0, len(measured) - 1, *after, *(max(index - 1, 0) for index in after)}
        return [_Point(measured[index], values[index] / unit) for index in sorted(wanted)]

    stretches: list[_Stretch] = []
    for run, is_joined in _runs(archive, name, edges, with_latest=True):
        if not is_joined:
            stretches.append([])
        stretches[-1] += around_edges(run)
    each = [_amount(stretches, start, end, present) for start, end in pairwise(edges)]
    return each, _amount(stretches, edges[0], edges[-1], present)


def peaks(
    archive: Archive, edges: Sequence[int], present: int
) -> tuple[list[Peak | None], Peak | None]:
    """Returns the peak import power in each period, and in all the periods together.

    `edges` are the Unix times at which the periods begin and end. A peak is the highest average
    power over a quarter hour, or over an hour if the meter sends its registers hourly.
    """
    totals, total = amounts(archive, IMPORT, edges, present)
    for length_s in (QUARTER_S, HOUR_S):
        highest, most_unseen = _highest(archive, edges, length_s)
        if highest:
            break

    def peak_among(periods: Sequence[int], used: Amount | None) -> Peak | None:
        seen = [highest[index] for index in periods if index in highest]
        if not seen:
            return None
        power_kw, start = max(seen)
        could_be_kw = max(most_unseen.get(index, 0) for index in periods) * HOUR_S / length_s
        is_complete = used is not None and used.is_complete and could_be_kw <= power_kw
        return Peak(power_kw, is_complete, start, length_s)

    each = [peak_among([index], used) for index, used in enumerate(totals)]
    return each, peak_among(range(len(totals)), total)


def _highest(
    archive: Archive, edges: Sequence[int], length_s: int
) -> tuple[dict[int, tuple[float, int]], dict[int, float]]:
    """Returns two dictionaries, each keyed by the index of a period in `edges`.

    The first holds the period's highest average power in kW, and when that interval began. The
    second holds the most kWh used in any one interval whose power is unknown, such as a gap in the
    readings.
    """
    highest: dict[int, tuple[float, int]] = {}
    most_unseen: dict[int, float] = {}
    for rise in _rises(archive, edges, length_s):
        start, end = (round(time / length_s) * length_s for time in (rise.start, rise.end))
        first = bisect_right(edges, start) - 1
        if end - start > length_s or not rise.is_power:
            for index in range(first, max(bisect_left(edges, end), first + 1)):
                most_unseen[index] = max(most_unseen.get(index, 0), rise.energy_kwh)
        elif end > start and edges[0] <= start < edges[-1]:
            power_kw = rise.energy_kwh * HOUR_S / (rise.end - rise.start)
            if first not in highest or power_kw > highest[first][0]:
                highest[first] = power_kw, start
    return highest, most_unseen


def _rises(archive: Archive, edges: Sequence[int], length_s: int) -> Iterator[_Rise]:
    """Yields the energy imported in each quarter hour or hour (`length_s`).

    Only register values measured near the start of such a period are used. If a period has no such
    value, one result covers several periods.
    """
    before, step_kwh = None, math.inf
    for run, is_joined in _runs(archive, IMPORT, edges, with_latest=False):
        if not is_joined:
            before, step_kwh = None, math.inf
        unit, all_digits = 10**run.decimals, run.digits.numbers()
        # Infer the resolution from the values, because some meters count whole kWh but write three
        # decimals.
        step_kwh = min(step_kwh, math.gcd(*all_digits) / unit)
        is_fine = step_kwh <= _FINE_KW * length_s / HOUR_S
        for time, digits, epoch in zip(
            run.measured.numbers(), all_digits, run.epoch_numbers(), strict=True
        ):
            if (time + _NEAR_QUARTER_S) % length_s <= 2 * _NEAR_QUARTER_S:
                if before:
                    energy_kwh = digits / unit - before[1]
                    is_shown = is_fine or step_kwh <= _FINE_SHARE * energy_kwh
                    yield _Rise(before[0], time, energy_kwh, is_shown and epoch == before[2])
                before = time, digits / unit, epoch


def _runs(
    archive: Archive, name: str, edges: Sequence[int], with_latest: bool
) -> Iterator[tuple[EntryRun, bool]]:
    """Yields a register's entries in groups, for the time range of `edges` plus a margin.

    Each group comes with a flag that is true if it continues the previous group, and false after a
    discontinuity such as a meter swap.
    """
    start, end = edges[0] - _CURRENT_S, edges[-1] + _CURRENT_S
    last: Entry | None = None
    for run in _stored_then_latest(archive, name, start, end, with_latest):
        if last and run.measured.first < last.measured:
            # Skip entries that are older than the last one yielded. They occur if a clock was set
            # back, or if newer entries were stored after `archive.latest` was read.
            later = [each for each in run.entries() if each.measured >= last.measured]
            if not later:
                continue
            run = EntryRun.of([later[0]._replace(is_restart=run.is_restart), *later[1:]])
        yield run, last is not None and continues(last, run.first)
        last = run.last._replace(device=run.device or (last.device if last else ""))


def _stored_then_latest(
    archive: Archive, name: str, start: int, end: int, with_latest: bool
) -> Iterator[EntryRun]:
    latest = archive.latest
    for _, block in archive.blocks(start, end):
        yield from block.runs(name)
    if with_latest and latest and (entry := latest.entries.get(name)) and entry.measured < end:
        yield EntryRun.of([entry])


def _amount(stretches: Sequence[_Stretch], start: int, end: int, present: int) -> Amount | None:
    near_s = min(_NEAR_EDGE_S, (end - start) // 4)
    is_running = start <= present < end
    parts = []
    for stretch in stretches:
        if stretch[-1].time < start or stretch[0].time >= end:
            continue
        inside = stretch[bisect_left(stretch, (start,)) : bisect_left(stretch, (end,))]
        opening = _value_at(stretch, start, near_s)
        closing = None if is_running else _value_at(stretch, end, near_s)
        known = [point for point in (opening, *inside, closing) if point]
        if known and known[-1].time > known[0].time:
            is_current = is_running and present - known[-1].time <= _CURRENT_S
            is_complete = bool(opening and (closing or is_current))
            parts.append(Amount(known[-1].value - known[0].value, is_complete))
    if not parts:
        return None
    return Amount(sum(part.value for part in parts), any(part.is_complete for part in parts))


def _value_at(stretch: _Stretch, edge: int, near_s: int) -> _Point | None:
    after = bisect_left(stretch, (edge,))
    neighbours = stretch[max(after - 1, 0) : after + 1]
    nearest = min(neighbours, key=lambda point: abs(point.time - edge))
    return nearest if abs(nearest.time - edge) <= near_s else None
