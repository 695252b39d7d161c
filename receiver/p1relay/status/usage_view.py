"""Builds the JSON for the page's usage charts and daily totals.

Dates and times are formatted here, because they follow the meter's time zone and not the browser's.
"""

from collections.abc import Sequence
from datetime import date, datetime, timedelta
from itertools import islice, pairwise
from typing import NamedTuple

from p1relay.decoding.reading.reading import Fields
from p1relay.health.overview import number
from p1relay.history import periods, usage
from p1relay.history.archive import Archive
from p1relay.history.periods import Unit
from p1relay.metering.timekeeper import HOUR_S, QUARTER_S
from p1relay.status.view import Json


class BarSeries(NamedTuple):
    register: str
    key: str  # The page's CSS picks the colour of the bars by this key.
    label: str
    unit: str


class TwinLabel(NamedTuple):
    """Tells apart the two hours that have the same name when the clocks go back."""

    letter: str = ""
    words: str = ""


class LabelFormats(NamedTuple):
    """Format strings for an axis label, a bar's title and the chart's title.

    They take a datetime `t` and its `twin`, a TwinLabel.
    """

    tick: str
    bar: str
    chart: str


PEAK = "peak"
_EXPORT = "energy_export_kwh"
CHARTS = {
    "electricity": (
        BarSeries(usage.IMPORT, "import", "Import", "kWh"),
        BarSeries(_EXPORT, "export", "Export", "kWh"),
    ),
    PEAK: (BarSeries(usage.IMPORT, "import", "Highest quarter hour", "kW"),),
    "gas": (BarSeries("gas_m3", "gas", "Gas", "m³"),),
    "water": (BarSeries("water_m3", "water", "Water", "m³"),),
    "heat": (BarSeries("heat_gj", "heat", "Heat", "GJ"),),
}
_LABEL_FORMATS = {
    Unit.HOUR: LabelFormats(
        "{t:%H}{twin.letter}", "{t:%H:%M}{twin.words}", "{t:%A} {t.day} {t:%B %Y}"
    ),
    Unit.DAY: LabelFormats("{t.day}", "{t:%a} {t.day} {t:%b}", "{t:%B %Y}"),
    Unit.MONTH: LabelFormats("{t:%b}", "{t:%B}", "{t:%Y}"),
    Unit.YEAR: LabelFormats("{t:%Y}", "{t:%Y}", "All years"),
}
_TWIN_LABELS = (TwinLabel("a", " summer time"), TwinLabel("b", " winter time"))
_PEAK_LABELS = {QUARTER_S: "Highest quarter hour", HOUR_S: "Highest hour"}
# The yearly chart is padded to this many years, so that one year is not a single huge bar.
_FEWEST_YEARS = 5
# The page shows a meter register, such as gas, only if it occurs in the last 31 days of history.
_DAYS_A_REGISTER_IS_SHOWN = 31
_DECIMALS = 4


def today(archive: Archive, present: int, fields: Fields) -> Json:
    """Builds the JSON for today's and yesterday's usage. `fields` is the latest reading."""
    day, zone = _local(archive, present).date(), archive.zone
    edges = [periods.midnight(day + timedelta(days=index), zone) for index in (-1, 0, 1)]
    recent = islice(archive.blocks(newest_first=True), _DAYS_A_REGISTER_IS_SHOWN)
    counting = {
        name
        for _, block in recent
        for name in block.names
        # Hide a register that is still zero, such as that of a sub-meter which is not connected.
        if name == usage.IMPORT or block.runs(name)[-1].digits.last
    }
    if not _has_exported_lately(archive, present):
        counting.discard(_EXPORT)
    charts = [name for name, series in CHARTS.items() if series[0].register in counting]
    tiles = []
    for series in (each for name in charts if name != PEAK for each in CHARTS[name]):
        if series.register in counting:
            (before, now), _ = usage.amounts(archive, series.register, edges, present)
            tiles.append({**series._asdict(), "today": _amount(now), "yesterday": _amount(before)})
    return {
        "charts": charts,
        "tiles": tiles,
        "peak": _peak_of_month(archive, present, fields) if PEAK in charts else None,
        "is_first_day": (archive.oldest() or present) >= edges[1],
        "is_waiting_for_clock": archive.is_waiting_for_clock,
    }


def chart(archive: Archive, present: int, name: str, unit: Unit, day: date | None) -> Json:
    """Builds the JSON for a bar chart, with one bar per hour, day, month or year (`unit`).

    Hourly bars cover the date `day`. Daily bars cover the month that contains `day`, and monthly
    bars cover its year. Yearly bars cover the whole history.
    """
    first = min(archive.oldest() or present, present)
    edges = _edges(archive, unit, day or _local(archive, present).date(), first, present)
    formats = _LABEL_FORMATS[unit]
    starts = [_local(archive, edge) for edge in edges]
    series = [
        (_peak_series if name == PEAK else _series)(archive, each, edges, present)
        for each in CHARTS[name]
    ]
    return {
        "title": formats.chart.format(t=starts[0]),
        "earlier": _date(archive, edges[0] - 1) if first < edges[0] else None,
        "later": _date(archive, edges[-1]) if edges[-1] <= present else None,
        "periods": [
            {
                "tick": formats.tick.format(t=local, twin=_twin(local)),
                "title": formats.bar.format(t=local, twin=_twin(local)),
                "date": local.date().isoformat(),
                "is_running": start <= present < end,
                "is_recorded": first < end and start <= present,
            }
            for local, (start, end) in zip(starts, pairwise(edges), strict=False)
        ],
        "series": [
            each
            for each in series
            if each["register"] != _EXPORT
            or (each["whole"] and each["whole"]["value"])
            or _has_exported_lately(archive, present)
        ],
    }


def _has_exported_lately(archive: Archive, present: int) -> bool:
    """Whether export has risen. Its count says nothing, since a meter's factory test leaves one."""
    day = _local(archive, present).date()
    days = day - timedelta(days=_DAYS_A_REGISTER_IS_SHOWN), day + timedelta(days=1)
    edges = [periods.midnight(each, archive.zone) for each in days]
    _, exported = usage.amounts(archive, _EXPORT, edges, present)
    return exported is not None and round(exported.value, _DECIMALS) > 0


def _edges(archive: Archive, unit: Unit, day: date, first: int, present: int) -> list[int]:
    match unit:
        case Unit.HOUR:
            return periods.hours_of(day, archive.zone)
        case Unit.DAY:
            return periods.days_of(day, archive.zone)
        case Unit.MONTH:
            return periods.months_of(day.year, archive.zone)
        case Unit.YEAR:
            last_year = _local(archive, present).year
            first_year = min(_local(archive, first).year, last_year - _FEWEST_YEARS + 1)
            return periods.years(first_year, last_year, archive.zone)


def _series(archive: Archive, series: BarSeries, edges: Sequence[int], present: int) -> Json:
    bars, total = usage.amounts(archive, series.register, edges, present)
    return {**series._asdict(), "bars": list(map(_amount, bars)), "whole": _amount(total)}


def _peak_series(archive: Archive, series: BarSeries, edges: Sequence[int], present: int) -> Json:
    peaks, whole = usage.peaks(archive, edges, present)
    return {
        **series._asdict(),
        "label": _PEAK_LABELS[whole.length_s] if whole else series.label,
        "bars": [_peak(archive, each) for each in peaks],
        "whole": _peak(archive, whole),
    }


def _peak_of_month(archive: Archive, present: int, fields: Fields) -> Json | None:
    """This month's peak demand, which is the highest average power over a quarter hour.

    If the meter reports its own peak, that figure is used, since the bill is based on it. Otherwise
    the peak is computed from the history.
    """
    edges = periods.days_of(_local(archive, present).date(), archive.zone)
    stated_w = number(fields.get("peak_demand_import_w"))
    stated = fields.get("peak_demand_import_time")
    stated_at = int(datetime.fromisoformat(stated).timestamp()) if isinstance(stated, str) else None
    peak: usage.Peak | None
    if stated_w is not None and stated_at is not None and edges[0] <= stated_at < edges[-1]:
        peak, source = usage.Peak(stated_w / 1000, True, stated_at, QUARTER_S), "By the meter"
    else:
        _, peak = usage.peaks(archive, [edges[0], edges[-1]], present)
        source = _PEAK_LABELS[peak.length_s] if peak else ""
    figures = _peak(archive, peak)
    label = f"Peak in {_local(archive, present):%B}"
    return figures and {**figures, "label": label, "source": source}


def _amount(amount: usage.Amount | None) -> Json | None:
    if amount is None:
        return None
    return {"value": round(amount.value, _DECIMALS), "is_complete": amount.is_complete}


def _peak(archive: Archive, peak: usage.Peak | None) -> Json | None:
    if peak is None:
        return None
    start = _local(archive, peak.start)
    return {
        "value": round(peak.power_kw, _DECIMALS),
        "is_complete": peak.is_complete,
        "when": f"{start.day} {start:%b}, {start:%H:%M}{_twin(start).words}",
    }


def _twin(time: datetime) -> TwinLabel:
    comes_twice = time.replace(fold=0).utcoffset() != time.replace(fold=1).utcoffset()
    return _TWIN_LABELS[time.fold] if comes_twice else TwinLabel()


def _local(archive: Archive, time: int) -> datetime:
    return datetime.fromtimestamp(time, archive.zone)


def _date(archive: Archive, time: int) -> str:
    return _local(archive, time).date().isoformat()
