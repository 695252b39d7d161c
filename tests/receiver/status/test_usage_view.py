"""Which series the charts have, and what their bars are called."""

from datetime import date
from itertools import repeat

import pytest

from p1relay.history.periods import Unit
from p1relay.status import usage_view
from tests.receiver.history.rig import IMPORT, at
from tests.receiver.history.years import fill

EXPORT = "energy_export_kwh"
START, NOW = at("2025-09-01T00:00"), at("2025-11-10T12:00")


def house(scene, exports_until=START, count=1.048):
    """A house whose export stands at `count` in the end, and whose last hours are missing."""
    quarters = range(START, NOW - 7200, 900)
    rises = [{IMPORT: 250, EXPORT: 10 * (quarter < exports_until)} for quarter in quarters]
    fill(scene.store, "house", START, rises, {EXPORT: count})
    return scene.overview.archives["house"]


def chart(archive, unit, day, name="electricity"):
    return usage_view.chart(archive, NOW, name, unit, day and date.fromisoformat(day))


def keys(each):
    return [one["key"] for one in each]


@pytest.mark.parametrize("count", [0, 1.048], ids=["zero", "left by the factory"])
def test_a_house_without_solar_is_shown_no_export(scene, count):
    archive = house(scene, count=count)
    assert keys(usage_view.today(archive, NOW, {})["tiles"]) == ["import"]
    for unit in Unit:
        assert keys(chart(archive, unit, None)["series"]) == ["import"]


def test_a_house_with_solar_is_shown_it_on_a_dark_day_too(scene):
    archive = house(scene, at("2025-11-01T00:00"), 500)
    assert keys(usage_view.today(archive, NOW, {})["tiles"]) == ["import", "export"]
    _, export = chart(archive, Unit.HOUR, "2025-11-09")["series"]
    assert export["whole"] == {"value": 0, "is_complete": True}


def test_export_of_long_ago_stays_in_its_own_charts(scene):
    archive = house(scene, at("2025-09-20T00:00"), 500)
    assert keys(chart(archive, Unit.DAY, "2025-09-01")["series"]) == ["import", "export"]
    assert keys(chart(archive, Unit.DAY, "2025-11-01")["series"]) == ["import"]


def test_each_hour_of_the_long_day_of_autumn_has_its_own_name(scene):
    rises = list(repeat({IMPORT: 250}, 3 * 96))
    rises[96 + 13] = {IMPORT: 750}
    fill(scene.store, "house", at("2025-10-25T00:00"), rises)
    peaks = chart(scene.overview.archives["house"], Unit.HOUR, "2025-10-26", "peak")
    assert [(each["tick"], each["title"]) for each in peaks["periods"][1:5]] == [
        ("01", "01:00"),
        ("02a", "02:00 summer time"),
        ("02b", "02:00 winter time"),
        ("03", "03:00"),
    ]
    assert peaks["series"][0]["whole"]["when"] == "26 Oct, 02:15 winter time"
