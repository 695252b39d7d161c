"""Faults of clocks, meters and stores, through the running service to the broker and the page."""

import shutil
from datetime import datetime

import pytest

from p1relay.metering.judge import Judge
from p1relay.metering.totals import Totals
from p1relay.service.store.store import Store
from p1sim import axdr
from p1sim.push_meters import PUSH_METERS
from tests.receiver.history.rig import ZONE, gas
from tests.receiver.metering.years import copy_store
from tests.receiver.service.home import DAY, ENERGY, HOUR, MINUTE
from tests.receiver.service.rig import (
    AVAILABILITY,
    CONFIG,
    HOME_ASSISTANT,
    READINGS,
)


def just_under(kw):
    """The peak of a month with gaps is a lower bound, from readings a few seconds off the edges."""
    return pytest.approx(kw - 0.015, abs=0.016)


@pytest.mark.parametrize(("meter_error_s", "days", "kw"), [(0, 7, 5), (None, 7, 5), (None, 3, 0.4)])
def test_a_pi_that_was_off_for_days_and_boots_at_its_old_time(home, meter_error_s, days, kw):
    home.meter_error_s = meter_error_s
    home.start()
    home.run(0.5, kw)
    home.crash()
    home.pause(days * DAY, kw)
    home.wall_error_s = -days * DAY
    home.start()
    home.run(1 / 60, kw, every_s=10)
    home.wall_error_s = 0
    home.run(0.5, kw, every_s=60)
    used = round(kw * (24 * days + 1), 2)
    assert (home.month(), home.month("peak"), home.booked()) == (used, just_under(kw), used)


def replace_the_meter(home, kwh):
    home.meter_id, home.kwh = "E2", kwh
    home.run(0.5)


def test_a_backup_from_before_a_replacement_is_restored(home, tmp_path):
    home.start()
    home.run(0.5)
    copy_store(home.state, tmp_path / "backup")
    replace_the_meter(home, 3)
    home.run(1000, every_s=50 * HOUR)
    home.run(0.5)
    home.stop()
    home.restore(tmp_path / "backup")
    home.start()
    home.run(0.5)
    assert home.booked() == 1001.83  # all but the five minutes of the replacement, and the last


def test_discovery_is_switched_off_and_on_after_a_replacement(home, subscriber):
    home.start()
    home.run(0.5)
    replace_the_meter(home, 42_000)
    home.stop()
    home.start(has_discovery=False)
    home.run(0.5)
    subscriber.wait_for_last(HOME_ASSISTANT, "")
    home.stop()
    home.start()
    home.run(0.5)
    assert home.booked() == 1.83


@pytest.mark.mostly_long(quick=2)
@pytest.mark.parametrize("meter_error_s", [0, None])
@pytest.mark.parametrize("readings", [1, 2, 5])
def test_a_register_leaps_and_the_gateway_crashes_in_that_quarter(home, readings, meter_error_s):
    home.meter_error_s = meter_error_s
    home.start()
    home.run(35 / 60, every_s=60)
    home.kwh += 200
    home.run(readings / 60, every_s=60)
    home.crash()
    home.start()
    home.run((56 - readings) / 60, every_s=60)
    assert (home.month(), home.month("peak"), home.booked()) == (1.48, just_under(1), 1.48)


@pytest.mark.mostly_long(quick=1)
@pytest.mark.parametrize(("meter_id", "restarts"), [("E2", 1), ("E1", 1), ("E1", 2)])
def test_a_meters_clock_is_ten_days_ahead_until_it_is_set(home, meter_id, restarts):
    start = home.time - 4
    home.start()
    home.run(1, every_s=900)
    home.meter_id, home.meter_error_s = meter_id, 10 * DAY
    for _ in range(restarts):
        home.stop()
        home.start()
        home.run(12 / restarts, every_s=900)
    home.meter_error_s = 0
    home.run(1, every_s=900)
    assert home.row_times() == list(range(start, start + 14 * HOUR, 900))
    assert home.month() == (13.75 if meter_id == "E1" else 13.5)


def test_the_time_server_answers_90_minutes_late(home):
    home.meter_error_s = None
    home.start()
    home.run(1)
    home.stop()
    home.pause(8 * HOUR, kw=1)
    home.wall_error_s, start = -8 * HOUR, home.time - 4
    home.start()
    home.run(1.5)
    assert home.month("peak") == just_under(1)
    home.wall_error_s = 0
    home.run(1)
    assert home.month("peak") == just_under(1)
    assert home.row_times()[4:] == list(range(start, home.time - 4, 900))


def test_the_meters_clock_is_set_back_by_ten_minutes(home):
    home.start()
    home.run(40 / 60, kw=6, every_s=60)
    home.meter_error_s = -10 * MINUTE
    home.run(1, kw=6, every_s=60)
    assert (home.month("peak"), home.month()) == (just_under(6), 9.9)


def test_a_meter_that_counts_whole_kwh_has_no_peak(home):
    home.start()
    home.run(12, kw=0.4, every_s=900, count=int)
    assert (home.month("peak"), home.month()) == (None, 4)


def aidons_hourly_list(time, kwh):
    local = datetime.fromtimestamp(time - time % HOUR, ZONE)
    rows = axdr.array(
        axdr.structure(axdr.code("1.0.1.7.0"), axdr.u32(1000), axdr.scale(0, "W")),
        axdr.structure(axdr.code("0.0.1.0.0"), axdr.octets(axdr.clock(local))),
        axdr.structure(axdr.code("1.0.1.8.0"), axdr.u32(int(kwh * 100)), axdr.scale(1, "Wh")),
    )
    return b"".join(PUSH_METERS["aidon"].wrap(axdr.notification(rows)))


@pytest.mark.parametrize("is_restarted", [False, True])
def test_an_aidon_repeats_the_last_hours_clock_and_registers(home, is_restarted):
    home.start()
    home.kwh = 5000.015
    for hour in range(6):
        if hour == 3 and is_restarted:
            home.crash()
            home.start()
        if hour != 3:
            frame = aidons_hourly_list(home.time, home.kwh)
        home.send(frame)
        home.pause(HOUR, kw=1)
    assert home.hours("electricity")[:5] == [1, 1, None, None, 1]
    assert (home.month("peak"), home.month(), home.booked()) == (just_under(1), 5, 5)


@pytest.mark.mostly_long(quick=1)
@pytest.mark.parametrize("zone", ["Europe/Helsinki", "Europe/Dublin"])
def test_gas_has_every_bar_though_the_zone_is_an_hour_off(home, zone):
    start = home.time - 4

    def lines():
        hours = (home.time - 100 - start) // HOUR  # It reaches the meter late.
        return gas(start + hours * HOUR, 900 + hours * (hours + 1) / 200)

    home.start(meter=f'timezone = "{zone}"')
    home.run(26, every_s=900, lines=lines)
    first = 1 if zone == "Europe/Helsinki" else -1  # The chart's day begins in that zone.
    bars = home.hours("gas")
    assert bars[2:] == [round((hour - first + 1) / 100, 2) for hour in range(2, 24)]


def test_totals_stay_available_while_the_meter_is_offline_for_14_days(home, subscriber):
    home.start()
    home.run(0.5)
    home.pause(14 * DAY, kw=5)
    subscriber.wait_for_last(AVAILABILITY, "offline")
    home.run(0.5)
    announcement = subscriber.json(CONFIG)[-1]
    assert announcement["components"][ENERGY]["availability"] == []
    assert "availability" not in announcement["components"]["timestamp"]
    assert {"topic": AVAILABILITY} in announcement["availability"]
    assert (home.month(), home.booked()) == (1680.92, 1680.92)


@pytest.mark.parametrize("is_store_lost", [False, True])
@pytest.mark.parametrize(("before", "after"), [(1, 40), (40, 1), (40, 60)])
def test_a_changed_ct_ratio_books_only_what_was_used(home, before, after, is_store_lost):
    home.kwh = 2  # With so low a count, the step could pass for a night's consumption.
    home.start(meter=f"ct_ratio = {before}")
    home.run(0.5, kw=0.12)
    home.stop()
    if is_store_lost:
        shutil.rmtree(home.state)
    home.pause(12 * HOUR, kw=0)
    home.start(meter=f"ct_ratio = {after}")
    home.run(0.5, kw=0.12)
    assert home.month() == round(0.05 * (after + before * (not is_store_lost)), 2)
    assert home.booked() == round(0.05 * (before + after), 2)


@pytest.mark.parametrize(("part", "method"), [(Judge, "judge"), (Totals, "check")])
def test_a_fault_in_judging_costs_neither_the_reading_nor_any_energy(
    home, subscriber, monkeypatch, log, part, method
):
    home.start()
    home.run(0.5)
    with monkeypatch.context() as patched:
        patched.setattr(part, method, lambda *_: 1 / 0)
        home.run(0.5)
    home.run(0.5)
    assert len(subscriber.wait_for(READINGS, 18)) == 18
    assert (home.month(), home.booked()) == (1.42, 1.42)
    assert "internal error in judging a reading (ZeroDivisionError)" in log.text
    log.get_records("call").clear()


def test_history_and_the_state_are_stored_with_their_reading(home, monkeypatch):
    calls, commit = [], Store.commit
    monkeypatch.setattr(Store, "commit", lambda *each: (calls.append(each[3:5]), commit(*each)))
    home.start()
    home.run(0.5, kw=0.01, every_s=60)
    assert [place for place, (_, history) in enumerate(calls) if history] == [0, 15]
    assert all(values["metering"] for values, history in calls if history)
