"""Writes the usage charts' bars as CSV, with a row for each hour, day, month or year.

The bars are computed one chart at a time, from the same edges and by the same functions as the
page's. So the file cannot differ from the screen, and its length does not affect the memory needed.
"""

import codecs
import math
from bisect import bisect_right
from collections.abc import Callable, Iterator, Sequence
from datetime import datetime
from itertools import chain, islice, pairwise
from typing import NamedTuple

from p1relay.decoding.reading.fields import FIELDS
from p1relay.history import periods, usage
from p1relay.history.archive import Archive
from p1relay.history.periods import Unit
from p1relay.history.spreadsheet import as_text, csv_lines

_PEAK_COLUMNS = ("peak_kw", "peak_start", "peak_minutes")
_DECIMALS = 3  # a watt-hour, a watt or a litre


class Selection(NamedTuple):
    """Selects one meter's bars that overlap `start` to `end`. All three times are Unix times."""

    archive: Archive
    start: int
    end: int
    present: int


class _Figures(NamedTuple):
    """What one bar adds to its row."""

    cells: dict[str, float | str]  # by column
    is_complete: bool


# Gives one series of a chart, from the chart's edges. A bar that is None adds nothing to its row.
_Series = Callable[[Selection, Sequence[int]], list[_Figures | None]]


def usage_chunks(
    asked: Sequence[Selection], unit: Unit, of_peaks: bool, has_decimal_comma: bool
) -> Iterator[bytes]:
    """Yields the CSV, one meter after the other. Raises UnreadableError.

    Empty chunks are yielded between the steps of the work, so that the caller can let other work
    run.
    """
    selections = [_recorded(selection, unit) for selection in asked]
    registers: list[set[str]] = []
    for selection in selections:
        archive, start, end, _ = selection
        registers.append(FIELDS.keys() & archive.latest.entries)
        # The values around an outage can give bars inside it, where nothing is stored.
        last_before = islice(archive.blocks(end=start, newest_first=True), 1)
        for _, block in chain(last_before, archive.blocks(start, end)):
            registers[-1].update(FIELDS.keys() & block.names)
            yield b""
    in_use = [name for name in FIELDS if any(name in names for names in registers)]
    columns = _PEAK_COLUMNS if of_peaks else in_use
    separator, point = ";," if has_decimal_comma else ",."
    # Excel needs a byte order mark to read UTF-8, but the mark confuses scripts.
    is_ascii = all(selection.archive.meter.isascii() for selection in selections)
    yield (b"" if is_ascii else codecs.BOM_UTF8) + csv_lines(
        [["start", *columns, "complete", "running", "meter"]], separator
    )
    for selection, names in zip(selections, registers, strict=True):
        all_series = [_peaks] if of_peaks else [_amounts_of(name) for name in names]
        for edges in _charts(selection, unit):
            bars = []
            for series in all_series:
                bars.append(series(selection, edges))
                yield b""
            yield csv_lines(_rows(selection, edges, bars, columns, point), separator)


def _recorded(selection: Selection, unit: Unit) -> Selection:
    """Widens the selection to whole bars, and leaves out those from before or after the history."""
    archive, start, end, present = selection
    oldest = archive.oldest()
    if oldest is None or start >= end:
        return selection._replace(end=start)
    return selection._replace(
        start=_bar_at(selection, unit, max(start, oldest))[0],
        end=_bar_at(selection, unit, min(end - 1, present))[1],
    )


def _bar_at(selection: Selection, unit: Unit, time: int) -> tuple[int, int]:
    edges = _chart_at(selection, unit, time)
    after = bisect_right(edges, time)
    return edges[after - 1], edges[after]


def _chart_at(selection: Selection, unit: Unit, time: int) -> list[int]:
    """Returns the edges of the chart that shows `time`. Each year is a chart of its own."""
    day, zone = _local(selection, time).date(), selection.archive.zone
    match unit:
        case Unit.HOUR:
            return periods.hours_of(day, zone)
        case Unit.DAY:
            return periods.days_of(day, zone)
        case Unit.MONTH:
            return periods.months_of(day.year, zone)
        case Unit.YEAR:
            return periods.years(day.year, day.year, zone)


def _charts(selection: Selection, unit: Unit) -> Iterator[list[int]]:
    time = selection.start
    while time < selection.end:
        edges = _chart_at(selection, unit, time)
        yield edges
        time = edges[-1]


def _amounts_of(register: str) -> _Series:
    def series(selection: Selection, edges: Sequence[int]) -> list[_Figures | None]:
        bars, _ = usage.amounts(selection.archive, register, edges, selection.present)
        if register != usage.IMPORT and not any(bars):
            return [None] * len(bars)  # The meter did not have this register at the time.
        return [
            _Figures({register: _rounded(*bar)}, bar.is_complete) if bar else _Figures({}, False)
            for bar in bars
        ]

    return series


def _peaks(selection: Selection, edges: Sequence[int]) -> list[_Figures | None]:
    def figures(peak: usage.Peak) -> _Figures:
        power_kw = _rounded(peak.power_kw, peak.is_complete)
        cells = power_kw, _local(selection, peak.start).isoformat(), str(peak.length_s // 60)
        return _Figures(dict(zip(_PEAK_COLUMNS, cells, strict=True)), peak.is_complete)

    peaks, _ = usage.peaks(selection.archive, edges, selection.present)
    return [peak and figures(peak) for peak in peaks]


def _rows(
    selection: Selection,
    edges: Sequence[int],
    bars: Sequence[Sequence[_Figures | None]],
    columns: Sequence[str],
    point: str,
) -> Iterator[list[str]]:
    for index, (start, end) in enumerate(pairwise(edges)):
        if selection.start <= start < selection.end:
            known = [bar for series in bars if (bar := series[index])]
            cells = {column: cell for bar in known for column, cell in bar.cells.items()}
            yield [
                _local(selection, start).isoformat(),
                *(_written(cells.get(column, ""), point) for column in columns),
                _boolean(bool(known) and all(bar.is_complete for bar in known)),
                _boolean(start <= selection.present < end),
                as_text(selection.archive.meter),
            ]


def _rounded(value: float, is_complete: bool) -> float:
    """Rounds a lower bound down, so that it stays one."""
    # The first rounding undoes binary errors, which can leave a whole number a little short.
    steps = round(value * 10**_DECIMALS, _DECIMALS)
    return float((round(steps) if is_complete else math.floor(steps)) / 10**_DECIMALS)


def _written(cell: float | str, point: str) -> str:
    return cell if isinstance(cell, str) else f"{cell:.{_DECIMALS}f}".replace(".", point)


def _boolean(value: bool) -> str:
    return "true" if value else "false"


def _local(selection: Selection, time: int) -> datetime:
    return datetime.fromtimestamp(time, selection.archive.zone)
