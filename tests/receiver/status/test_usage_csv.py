import csv
import json
from itertools import repeat

import pytest

from tests.receiver.history.rig import IMPORT, at, stamp
from tests.receiver.history.years import fill
from tests.receiver.status.scene import Scene, reading_of
from tests.receiver.status.test_server import fetch
from tests.receiver.status.winter import NOW, with_a_winter


@pytest.fixture(scope="module")
def winter():
    return with_a_winter(Scene())


def rows_of(server, query):
    response = fetch(server, f"/usage.csv?{query}")
    assert response.status == 200, response.text
    return list(csv.DictReader(response.text.splitlines()))


def test_a_day_has_its_closing_midnight(winter, serve):
    response = fetch(serve(winter), "/usage.csv?meter=house&by=day&from=2026-03-03&to=2026-03-03")
    assert response.text.splitlines() == [
        f"start,{IMPORT},energy_export_kwh,gas_m3,water_m3,complete,running,meter",
        "2026-03-03T00:00:00+01:00,24.000,4.800,2.400,0.192,true,false,house",
    ]
    assert 'filename="house-usage-by-day-2026-03-03.csv"' in response.headers["Content-Disposition"]


@pytest.mark.parametrize(("of", "column"), [("electricity", IMPORT), ("peak", "peak_kw")])
@pytest.mark.parametrize(
    ("by", "first", "last"),
    [
        ("hour", "2026-03-04", "2026-03-04"),
        ("hour", "2026-03-10", "2026-03-10"),
        ("day", "2026-03-01", "2026-03-31"),
        ("month", "2025-01-01", "2025-12-31"),
        ("year", "2020-01-01", ""),
    ],
)
def test_the_rows_are_the_charts_bars(winter, serve, of, column, by, first, last):
    server = serve(winter)
    chart = json.loads(fetch(server, f"/page/usage?meter=house&of={of}&by={by}&date={first}").text)
    pairs = zip(chart["periods"], chart["series"][0]["bars"], strict=True)
    bars = [(period, bar) for period, bar in pairs if period["is_recorded"]]
    rows = rows_of(server, f"by={by}&from={first}&to={last}&of={'peak' * (of == 'peak')}")
    for row, (period, bar) in zip(rows, bars, strict=True):
        assert (row["start"][:10], row["running"]) == (
            period["date"],
            json.dumps(period["is_running"]),
        )
        assert (float(row[column]) if row[column] else None) == (
            bar and pytest.approx(bar["value"], abs=0.001)
        )
        assert row["complete"] == json.dumps(bool(bar and bar["is_complete"]))


@pytest.mark.parametrize(
    ("query", "starts"),
    [
        ("by=month", ["2025-12-01T00", "2026-01-01T00", "2026-02-01T00", "2026-03-01T00"]),
        ("by=month&from=2026-01-31&to=2026-02-01", ["2026-01-01T00", "2026-02-01T00"]),
        ("from=2026-02-28&to=2026-03-02T00:00", ["2026-02-28T00", "2026-03-01T00"]),
        ("by=hour&from=2026-01-01T23:30&to=2026-01-02T00:01", ["2026-01-01T23", "2026-01-02T00"]),
        ("by=year&from=0001-01-01&to=9999-12-31", ["2025-01-01T00", "2026-01-01T00"]),
        ("from=2027-01-01", []),
        ("to=2025-11-30", []),
        ("from=2026-01-01T12:00&to=2026-01-01T12:00", []),
    ],
)
def test_the_range_takes_each_recorded_bar_that_it_touches(winter, serve, query, starts):
    assert [row["start"][:13] for row in rows_of(serve(winter), query)] == starts


def test_the_long_day_of_autumn_has_25_rows(scene, serve):
    fill(scene.store, "house", at("2025-10-25T00:00"), repeat({IMPORT: 250}, 3 * 96))
    rows = rows_of(serve(scene), "by=hour&from=2025-10-26&to=2025-10-26")
    assert [row[IMPORT] for row in rows] == ["1.000"] * 25
    assert [row["start"][11:] for row in rows[2:4]] == ["02:00:00+02:00", "02:00:00+01:00"]


def test_all_meters_share_the_columns_and_their_names_stay_text(serve):
    scene = with_a_winter(Scene("=1+1", "new", "0012", "süd"), "=1+1")
    for name in ("0012", "süd"):
        fill(scene.store, name, NOW - 2 * 86_400, repeat({IMPORT: 125}, 2 * 96), {IMPORT: 50})
        scene.record(reading_of(f"0-0:1.0.0({stamp(NOW)})", "1-0:1.8.0(50.000*kWh)"), name)
    text = fetch(serve(scene), "/usage.csv?from=2026-03-09&to=2026-03-09&decimal=comma").text
    assert text.startswith('\N{BYTE ORDER MARK}"start";')
    assert [line.partition(";")[2] for line in text.splitlines()[1:]] == [
        '''"24,000";"4,800";"2,400";"0,192";"true";"false";"'=1+1"''',
        '''"12,000";"";"";"";"true";"false";"'0012"''',
        '''"12,000";"";"";"";"true";"false";"süd"''',
    ]


@pytest.mark.parametrize(
    ("query", "advice"),
    [
        ("meter=barn", "Give `meter` as one of: house."),
        ("by=week", "Give `by` as one of: hour, day, month, year."),
        ("of=gas", "usage, peak"),
        ("from=2026-03-02&to=2026-03-01", "must not be later"),
    ],
)
def test_a_bad_parameter_is_named(scene, serve, query, advice):
    response = fetch(serve(scene), f"/usage.csv?{query}")
    assert (response.status, advice in response.text) == (400, True)


def test_an_unreadable_store_is_no_empty_file(scene, serve):
    scene.store.is_readable = False
    assert fetch(serve(scene), "/usage.csv").status == 503


def test_a_range_inside_an_outage_has_the_columns_and_what_is_known(scene, serve):
    rises = repeat({IMPORT: 250, "energy_export_kwh": 0}, 9 * 96)
    outage = at("2025-11-03T00:00"), at("2025-11-08T00:00")
    fill(scene.store, "house", at("2025-11-01T00:00"), rises, gaps=[outage])
    [row] = rows_of(serve(scene), "from=2025-11-05&to=2025-11-05")
    assert (row[IMPORT], row["energy_export_kwh"], row["complete"]) == ("", "0.000", "false")
