"""The running service claims no more than it knows: of edges, meters, totals and clocks."""

import shutil
import sqlite3
from contextlib import closing, contextmanager
from types import SimpleNamespace

import pytest

from p1relay.status import app
from tests.receiver.history.rig import at, gas
from tests.receiver.metering.years import flip_a_bit
from tests.receiver.service.home import DAY, HOUR, MINUTE
from tests.receiver.service.rig import AVAILABILITY, unreadable_store

EXPORT = "energy_export_kwh"


def move_to(home, time, kw):
    home.pause(at(f"2026-03-{time}") - home.time, kw)


def read_once(home, **options):
    home.run(1 / HOUR, kw=0, every_s=1, **options)


def power_cut(home, seconds, kw=0):
    """The Pi boots at the time when it stopped."""
    home.crash()
    home.pause(seconds, kw)
    home.wall_error_s -= seconds
    home.start()


# A period's edge


def test_a_gap_around_midnight_gives_each_day_a_lower_bound(home):
    home.start()
    read_once(home)
    move_to(home, "02T23:15:00", kw=0.5)
    home.run(17 / 60, kw=11, every_s=60)
    move_to(home, "03T00:28:00", kw=11)
    home.run(17 / 60, kw=11, every_s=60)
    move_to(home, "03T23:59:54", kw=0.5)
    home.run(20 / HOUR, kw=0.5, every_s=10)
    # The days used 19.87 and 19.88 kWh. Of each, 29 or 28 minutes of charging are in the gap.
    assert home.bars("day")[1:3] == ["≥ 14.56", "≥ 14.74"]


def test_the_last_reading_before_a_gap_closes_its_hour(home):
    move_to(home, "02T22:59:50", kw=11)
    home.start()
    home.run(20 / HOUR, kw=11, every_s=10)
    home.run(45 / 60, kw=11, every_s=900)
    move_to(home, "02T23:59:50", kw=11)
    home.run(1 / HOUR, kw=11, every_s=1)
    move_to(home, "03T00:20:00", kw=11)
    home.run(1, kw=11)
    assert (home.bars("hour")[23], home.bars("hour", date="2026-03-03")[0]) == (11, 11)


def test_seconds_missing_at_the_end_of_a_quarter_hour_make_no_false_peak(home):
    move_to(home, "02T00:15:00", kw=0)
    home.start()
    home.run(14 / 60, kw=4.8, every_s=60)
    home.pause(50, kw=4.8)
    home.run(10 / HOUR, kw=4.8, every_s=10)
    home.pause(85, kw=9)
    home.run(20 / 60, kw=0.2, every_s=60)
    assert home.peak() == "≥ 4.75"  # of 4.80


@pytest.mark.parametrize("stop", ["stop", "crash"])
def test_today_keeps_its_value_through_a_restart_while_the_meter_is_silent(
    home, subscriber, monkeypatch, stop
):
    monkeypatch.setattr(app, "time", SimpleNamespace(time=lambda: home.time))
    home.start()
    home.run(0.5, kw=11, every_s=60)
    assert home.today() == 5.32
    home.pause(5 * MINUTE, kw=11)
    subscriber.wait_for_last(AVAILABILITY, "offline")
    assert home.today() == "≥ 5.32"
    getattr(home, stop)()
    home.start()
    assert home.today() == "≥ 5.32"


@pytest.mark.parametrize("kw", [0.3, 11])
def test_undisturbed_hours_stay_complete_on_a_slow_link(home, kw):
    home.start()
    home.run(3.4, kw, every_s=173)
    assert home.bars("hour")[1:3] == [kw, kw]


# Another meter


@pytest.mark.parametrize("has_clock", [True, False])
@pytest.mark.parametrize(
    ("before", "after"),
    [((5000, 700), (14_000, 900)), ((5000, 700), (1200, 3000)), ((5000, 30), (0, 0))],
    ids=["used", "import falls and export rises", "brand-new"],
)
def test_a_meter_without_an_id_is_replaced_in_a_power_cut(home, before, after, has_clock):
    def run(counts):
        home.kwh = counts[0]
        home.run(0.5, lines=lambda: [f"1-0:2.8.0({counts[1] + home.kwh - counts[0]:010.3f}*kWh)"])

    home.meter_id, home.meter_error_s = None, 0 if has_clock else None
    home.start()
    run(before)
    power_cut(home, 30 * MINUTE)
    run(after)
    assert (home.month(), home.booked(), home.booked(EXPORT)) == (0.83, 0.83, 0.83)


def test_a_register_that_rose_a_little_starts_afresh_with_the_rest(home):
    home.meter_id = None
    home.start()
    home.run(0.5, lines=lambda: ["1-0:2.8.0(000700.000*kWh)"])
    home.pause(30 * MINUTE, kw=0)
    home.kwh = 1200
    home.run(0.5, lines=lambda: ["1-0:2.8.0(000720.000*kWh)"])
    assert (home.booked(), home.booked(EXPORT)) == (0.83, 0)


@pytest.mark.parametrize("is_blank_listed", [True, False])
def test_a_new_gas_meter_takes_a_blank_channel_while_the_old_one_stays(home, is_blank_listed):
    blank = ["0-2:24.1.0(003)", "0-2:96.1.0()", "0-2:24.2.1(632525252525W)(0.000)"]
    start = home.time
    home.start()
    home.run(
        1,
        lines=lambda: [*gas(home.time, 900 + (home.time - start) / HOUR), *blank * is_blank_listed],
    )
    old = gas(home.time - 300, 900 + 55 / 60)
    home.run(0.5, lines=lambda: [*old, *blank * is_blank_listed])
    start = home.time

    def lines():
        new = gas(home.time, (home.time - start) / HOUR, "G2")
        return *old, *(line.replace("0-1:", "0-2:") for line in new)

    home.run(2, lines=lines)
    assert (home.month("gas"), home.booked("gas_m3")) == (2.83, 2.83)


@pytest.mark.parametrize("meter_error_s", [0, None])
def test_a_register_at_zero_starts_counting_during_an_outage(home, meter_error_s):
    home.meter_error_s = meter_error_s
    home.start()
    home.run(0.5, lines=lambda: ["1-0:2.8.0(000000.000*kWh)"])
    power_cut(home, 6 * DAY)
    start = home.time
    home.run(65 / 60, lines=lambda: [f"1-0:2.8.0({144 + (home.time - start) / HOUR:010.3f}*kWh)"])
    assert home.booked(EXPORT) == 145


# Lost totals


def replace_the_meter(home):
    home.kwh = 20_000
    home.start()
    home.run(0.5)
    home.meter_id, home.kwh = "E2", 5000
    home.run(0.5)
    home.stop()
    home.make_broker_forget()


@contextmanager
def locked_store(state_dir):
    with closing(sqlite3.connect(state_dir / "store.sqlite3")) as other:
        other.executescript("PRAGMA locking_mode = EXCLUSIVE; BEGIN EXCLUSIVE")
        yield


@pytest.mark.parametrize("readings", [0, 1, 7])
@pytest.mark.parametrize(
    "trouble", [pytest.param(locked_store, marks=pytest.mark.long), unreadable_store]
)
def test_a_store_that_opens_late_keeps_its_totals_and_loses_no_row(home, trouble, readings):
    start = home.time - 4
    replace_the_meter(home)
    with trouble(home.state):
        home.start()
        home.run(readings / 12)
    home.run((15 - readings) / 12)
    assert home.row_times() == list(range(start, start + 9 * 900, 900))
    assert (home.month(), home.booked()) == (2.08, 2.08)


def test_the_brokers_totals_serve_while_the_store_is_unreadable(home, subscriber):
    home.start()
    home.run(0.5)
    home.meter_id, home.kwh = "E2", 3
    home.run(0.5)
    home.stop()
    shutil.rmtree(home.state)
    (home.state / "store.sqlite3").mkdir(parents=True)
    home.start()
    home.run(0.5)
    assert home.booked() == 1.33


def test_totals_with_a_flipped_bit_continue_from_the_history(home, log):
    replace_the_meter(home)
    flip_a_bit(home.state, "metering")
    home.start()
    home.run(0.5)
    assert (home.month(), home.booked()) == (1.33, 1.33)
    assert "house: its saved totals were damaged or missing, and continue from" in log.text


@pytest.mark.parametrize("readings", [14, 19, 24])
def test_a_total_does_not_fall_when_a_crash_under_load_meets_a_replacement(home, readings):
    home.start()
    home.run(readings * 10 / HOUR, kw=11, every_s=10)
    home.crash()
    home.make_broker_forget()
    home.meter_id, home.kwh = "E2", 3
    home.start()
    home.run(40 * 10 / HOUR, kw=11, every_s=10)
    used = 11 * (readings - 1 + 39) * 10 / HOUR
    # `booked` checks that no total has fallen. The old meter's last two minutes may be missing.
    assert used - 0.4 <= home.booked() <= used + 0.01


# What was learned


def test_one_outage_does_not_pass_for_the_usual_interval(home, subscriber):
    home.start()
    home.run(20 / 60, every_s=20 * MINUTE)
    home.run(20 / HOUR, every_s=10)
    subscriber.wait_for_last(AVAILABILITY, "online")
    home.pause(3 * MINUTE, kw=1)
    subscriber.wait_for_last(AVAILABILITY, "offline")
    assert "no_readings" in home.findings()


@pytest.mark.parametrize("kw", [900, 999_999])
def test_two_absurd_powers_admit_no_absurd_count_a_year_later(home, kw):
    home.start()
    home.run(10 / 60, lines=lambda: [f"1-0:1.7.0({kw}.000*kW)"])
    home.run(365 * 24, kw=0.1, every_s=73 * DAY)
    home.run(0.25)
    home.run(5 / 60, count=lambda kwh: kwh + (50_000 if kw > 1000 else 100))
    home.run(0.25)
    assert home.booked() == 876.67


@pytest.mark.parametrize("off_s", [HOUR, MINUTE])
def test_a_time_server_outranks_two_clocks_that_are_both_an_hour_behind(home, off_s):
    start, home.meter_error_s = home.time - 4, -HOUR
    home.start()
    home.run(2, every_s=900)
    before = home.row_times()
    home.crash()
    home.pause(off_s, kw=1)
    home.wall_error_s = -HOUR
    home.start()
    home.run(0.25)
    home.wall_error_s = 0
    home.run(1)
    rows = home.row_times()
    assert rows[:8] == before == list(range(start, start + 2 * HOUR, 900))
    assert rows[-1] == (home.time - 300) // 900 * 900
    assert home.bars("hour")[0] == 1


@pytest.mark.parametrize("meter_error_s", [0, HOUR])
def test_a_stale_boot_gets_no_advice_on_the_time_zone(home, log, meter_error_s):
    home.meter_error_s = meter_error_s
    home.start()
    home.run(0.5)
    log.clear()
    power_cut(home, 3 * HOUR)
    home.run(0.5)
    assert "timezone" not in log.text
    assert "timedatectl" in home.findings()["clock"].advice
    home.wall_error_s = 0
    home.run(0.5)
    assert ("clock" in home.findings()) == ("timezone = " in log.text) == bool(meter_error_s)


@pytest.mark.parametrize("is_set_before_a_reading", [False, True])
def test_a_second_boot_before_the_time_server_answers(home, is_set_before_a_reading):
    home.meter_error_s = None
    home.start()
    home.run(1.25)
    power_cut(home, 4 * DAY, kw=1)
    home.run(1.25)
    assert home.today() == "≥ 2.33"  # The outage's 96 kWh belong to no hour or day.
    power_cut(home, 0)
    home.run(0 if is_set_before_a_reading else 0.5)
    home.wall_error_s = 0
    home.run(2 if is_set_before_a_reading else 1.5)
    assert home.bars("hour")[:3] == [1, "≥ 0.17", None]
    assert home.bars("hour", date="2026-03-06")[:4] == [None, None, "≥ 0.50", 1]
    assert (home.month(), home.booked()) == (100.42, 100.42)


def test_a_gas_meter_whose_value_and_time_stand_still_is_a_finding(home, log):
    home.start()
    home.run(3, every_s=HOUR, lines=lambda: gas(home.time, 900))
    last = gas(home.time, 900)
    home.run(3, every_s=HOUR, lines=lambda: last)
    assert "submeter_silent" not in home.findings()
    home.run(32, every_s=HOUR, lines=lambda: last)
    assert "The gas meter has not reported for 34 h" in home.findings()["submeter_silent"].advice
    assert "house: the gas meter has not reported for" in log.text
    read_once(home, lines=lambda: gas(home.time, 900))
    home.run(1 / 12, lines=lambda: gas(home.time, 900))
    assert "submeter_silent" not in home.findings()
