from datetime import date
from zoneinfo import ZoneInfo

import pytest
from hypothesis import strategies as st

from p1relay.history import periods, usage
from tests.receiver.history.rig import IMPORT, ZONE, House, at, gas
from tests.support.properties import given_slow

MARCH = periods.days_of(date(2026, 3, 1), ZONE)


def days(house, first, last, name=IMPORT):
    return house.bars(MARCH[first - 1 : last + 1], name)


def peak(house):
    _, found = usage.peaks(house.archive, MARCH, house.time)
    return found


@pytest.mark.mostly_long(quick=2)
@pytest.mark.parametrize("every_s", [300, 3600])
@pytest.mark.parametrize(("day", "hours"), [(date(2026, 3, 29), 23), (date(2026, 10, 25), 25)])
def test_days_follow_the_changes_of_the_clocks(day, hours, every_s):
    house = House(f"{day.replace(day=day.day - 1)}T00:00:04")
    house.run(75, every_s=every_s)
    assert house.bars(periods.days_of(day, ZONE)[day.day - 2 : day.day + 2]) == [24, hours, 24]
    assert house.bars(periods.hours_of(day, ZONE)) == [1] * hours


def test_a_midnight_that_the_clocks_skip():
    edges = periods.hours_of(date(2026, 3, 29), ZoneInfo("Atlantic/Azores"))
    assert (edges[0], len(edges) - 1) == (at("2026-03-29T01:00+00:00"), 23)


def test_months_and_years_meet_at_local_midnight():
    house = House("2025-12-31T00:00:04")
    house.run(49, every_s=900)
    assert house.bars(periods.months_of(2025, ZONE)) == [None] * 11 + ["≥ 23.98"]
    assert house.bars(periods.years(2025, 2026, ZONE)) == ["≥ 23.98", 24.75]


def test_today_reaches_to_the_latest_reading_and_is_incomplete_once_that_is_old():
    house = House()
    house.run(6.2, every_s=60)
    assert days(house, 9, 11) == [None, 6.18, None]
    house.pause(2)
    assert days(house, 10, 10) == ["≥ 6.18"]


def test_a_gap_inside_a_day_costs_the_day_nothing_and_its_hours_get_no_bar():
    house = House()
    house.run(2.5)
    house.pause(3)
    house.run(19)
    assert days(house, 10, 10) == [24]
    hours = house.bars(periods.hours_of(date(2026, 3, 10), ZONE))
    assert hours[:7] == [1, 1, "≥ 0.42", None, None, "≥ 0.5", 1]


def test_a_gap_across_days_is_booked_to_none_of_them_but_to_the_month():
    house = House("2026-03-01T00:00:04")
    house.run(36.25, every_s=900)
    house.pause(53.75)
    house.run(30.25, every_s=900)
    assert days(house, 1, 5) == [24, "≥ 12", None, "≥ 5.98", 24]
    assert house.bars([MARCH[0], MARCH[-1]]) == [120]


@pytest.mark.mostly_long(quick=2)
@pytest.mark.parametrize("meter_ids", [("E1", "E2"), (None, None)])
@pytest.mark.parametrize("new_kwh", [0.2, 32_062])
def test_a_replaced_meter_makes_no_bar(meter_ids, new_kwh):
    house = House()
    house.meter_id = meter_ids[0]
    house.run(12)
    house.meter_id, house.kwh = meter_ids[1], new_kwh
    house.run(36.25)
    assert days(house, 10, 11) == ["≥ 23.91", 24]
    assert peak(house).power_kw == pytest.approx(1, abs=0.01)


def test_a_new_meter_that_happens_to_show_a_little_more():
    house = House()
    house.run(12)
    house.meter_id, house.kwh = "E2", house.kwh + 9
    house.run(12.25)
    assert days(house, 10, 10) == ["≥ 23.91"]


def test_a_new_electricity_meter_leaves_the_gas_whole():
    house = House()
    start = house.time

    def lines():
        return *house.register(), *gas(house.time // 3600 * 3600, 9 + (house.time - start) // 3600)

    house.run(12, lines=lines)
    house.meter_id, house.kwh = "E2", 3
    house.run(12.25, lines=lines)
    assert days(house, 10, 10, "gas_m3") == [24]


def test_a_gas_meter_out_of_reach_is_a_gap_though_its_value_is_repeated():
    house = House()
    start, lost, back = house.time, at("2026-03-10T12:00"), at("2026-03-12T18:00")

    def lines():
        measured = lost if lost < house.time < back else house.time // 3600 * 3600
        return *house.register(), *gas(measured, 10 + round((measured - start) / 3600))

    house.run(96.25, every_s=900, lines=lines)
    assert days(house, 10, 13, "gas_m3") == ["≥ 12", None, "≥ 6", 24]


def test_the_highest_quarter_hour_is_one_of_the_clock():
    house = House("2026-03-01T00:00:04")
    house.kwh = 1000.001
    house.run(18 + 1 / 6)
    house.run(1 / 4, kw=7)  # 296 s in one quarter hour, and 604 s in the next
    house.run(2)
    kw = (7 * 604 + 296) / 900
    assert peak(house) == (pytest.approx(kw, abs=0.01), True, at("2026-03-01T18:15"), 900)


@pytest.mark.parametrize(("gap_kw", "is_complete"), [(0.2, True), (20, False)])
def test_a_gap_is_no_peak_but_may_hide_one(gap_kw, is_complete):
    house = House("2026-03-01T00:00:04")
    house.run(1, kw=4)
    house.run(1, kw=0.2)
    house.pause(1, kw=gap_kw)
    house.run(1, kw=0.2)
    assert peak(house)[:2] == (pytest.approx(4, abs=0.01), is_complete)


def test_a_spike_that_is_small_enough_to_be_accepted_makes_no_peak():
    house = House("2026-03-01T00:00:04")
    house.kwh = 1000.001
    house.run(1, every_s=60)
    house.run(1 / 60, every_s=60, lines=lambda: [f"1-0:1.8.0({house.kwh + 1.5:010.3f}*kWh)"])
    house.run(3, every_s=60)
    assert peak(house)[:2] == (pytest.approx(1, abs=0.01), False)


def test_a_meter_with_hourly_registers_has_a_highest_hour():
    house = House("2026-03-01T00:00:10")
    house.kwh = 1000.01
    for kw in (1, 6, 2, 1):
        house.run(1, kw, every_s=3600)
    assert peak(house) == (pytest.approx(6), True, at("2026-03-01T01:00"), 3600)


@pytest.mark.mostly_long(quick=2)
@pytest.mark.parametrize(
    ("step_kwh", "kw", "expected"), [(1, 0.4, None), (0.1, 2.3, (2.3, 3600)), (1, 404, (404, 900))]
)
def test_a_peak_needs_a_register_that_is_fine_enough(step_kwh, kw, expected):
    house = House("2026-03-01T00:00:04")
    house.kwh += 0.001

    def lines():
        counted = house.kwh // step_kwh * step_kwh
        return [f"1-0:1.8.0({counted:010.3f}*kWh)", f"1-0:1.7.0({kw:07.3f}*kW)"]

    house.run(12, kw, every_s=60, lines=lines)
    found = peak(house)
    assert (found and (round(found.power_kw, 1), found.length_s)) == expected


@given_slow(
    st.lists(st.tuples(st.sampled_from("rgzcn"), st.integers(1, 14)), max_size=8), quick=10, long=25
)
def test_whatever_happens_no_bar_shows_more_than_was_used(events):
    house = House()
    for index, (event, hours) in enumerate(events):
        house.run(1, every_s=900)
        match event:
            case "r":
                house.run(hours, every_s=900)
            case "g":
                house.pause(hours)
            case "z":
                house.run(hours, every_s=900, lines=lambda: ["1-0:1.8.0(000000.000*kWh)"])
            case "c":
                house.restart()
            case "n":
                house.meter_id, house.kwh = f"N{index}", hours * 150.0
    bars, _ = usage.amounts(house.archive, IMPORT, MARCH, house.time)
    today = sum(edge <= house.time for edge in MARCH) - 1
    for day, bar in enumerate(bars):
        if bar:
            assert 0 <= bar.value <= 24.01
            assert bar.value >= 23.99 or not bar.is_complete or day == today
