"""Whichever clock is wrong, the history's rows must get the true time."""

import pytest

from p1relay.history import usage
from p1relay.metering.timekeeper import Clocks, ClockState, Timekeeper
from tests.receiver.history.rig import IMPORT, House, at

HOUR, DAY, YEAR = 3600, 86_400, 365 * 86_400
START = "2026-03-10T10:00:04"
TO_1970 = 30 - at(START)


def quarters(*hours):
    return [f"2026-03-10T{hour}:{minute:02}" for hour in hours for minute in (0, 15, 30, 45)]


def test_the_meters_clock_counts_where_it_is_a_few_minutes_off():
    house = House(START)
    house.meter_error_s = -120
    house.run(0.1, kw=60, every_s=60)
    assert [(row["timestamp"][11:16], row[IMPORT]) for row in house.rows()] == [
        ("09:45", "1000.000"),
        ("10:00", "1002.000"),
    ]


@pytest.mark.mostly_long(quick=8)
@pytest.mark.parametrize("every_s", [10, 900])
@pytest.mark.parametrize(
    "error_s", [None, HOUR, -HOUR, 3 * DAY, -90 * DAY, -24 * YEAR, 10 * YEAR], ids=str
)
def test_the_gateways_clock_stands_in_for_one_that_is_absent_or_wrong(error_s, every_s):
    house = House(START)
    house.meter_error_s = error_s
    house.run(1, every_s=every_s)
    house.restart()
    house.run(1, every_s=every_s)
    assert house.times() == quarters(10, 11)
    assert house.rows()[0][IMPORT] == "1000.000"


def test_a_clock_that_stops():
    house = House(START)
    for _ in range(120):
        house.meter_error_s = at(START) - house.time
        house.run(1 / 60, every_s=60)
    assert house.times()[-6:] == quarters(10, 11)[2:]


@pytest.mark.parametrize("error_s", [5 * HOUR, 30 * DAY, 10 * YEAR, -30 * DAY, None], ids=str)
@pytest.mark.parametrize("is_first", [False, True])
def test_one_frame_with_a_wild_time_or_none(error_s, is_first):
    house = House(START)
    house.run(0 if is_first else 1)
    house.meter_error_s = error_s
    house.run(1 / 12)
    house.meter_error_s = 0
    house.run(2 - 1 / 12 if is_first else 1 - 1 / 12)
    assert house.times() == quarters(10, 11)


@pytest.mark.parametrize("error_s", [TO_1970, -YEAR, -2 * HOUR], ids=["1970", "image", "stopped"])
def test_a_gateway_that_boots_without_the_time_follows_the_meter(error_s):
    house = House(START)
    house.run(1)
    house.pause(2)
    house.gateway_error_s = error_s
    house.restart()
    house.run(1)
    assert house.times() == quarters(10, 13)


def test_the_first_boot_ever_without_the_time():
    house = House(START)
    house.gateway_error_s = TO_1970
    house.run(1)
    assert house.times() == quarters(10)


@pytest.mark.parametrize("error_s", [TO_1970, -YEAR, -2 * HOUR], ids=["1970", "image", "stopped"])
def test_with_neither_clock_no_row_keeps_a_date_from_before_the_gateways_is_set(error_s):
    house = House(START)
    house.meter_error_s = None
    house.run(1)
    house.pause(2)
    house.gateway_error_s = error_s
    house.restart()
    house.run(0.5)
    assert house.archive.is_waiting_for_clock == (error_s != -2 * HOUR)
    house.gateway_error_s = 0
    house.run(0.5)
    assert house.times() == quarters(10) + quarters(13)[0 if error_s == -2 * HOUR else 2 :]
    assert not house.archive.is_waiting_for_clock


@pytest.mark.parametrize(("meter_error_s", "hours"), [(0, 2), (HOUR, 2), (None, 80)])
def test_a_virtual_machine_that_was_paused_keeps_its_rows(meter_error_s, hours):
    house = House(START)
    house.meter_error_s = meter_error_s
    house.run(hours, every_s=900)
    before = house.times()
    house.pause(3)
    house.send(*house.register(), now=hours * HOUR)
    assert house.times()[:-1] == before
    assert at(house.times()[-1]) == house.time - 4


@pytest.mark.parametrize("meter_error_s", [0, None])
@pytest.mark.parametrize("error_s", [40 * DAY, -YEAR])
def test_a_gateways_clock_that_is_wrong_for_a_while_costs_no_earlier_row(meter_error_s, error_s):
    house = House(START)
    house.meter_error_s = meter_error_s
    house.run(1)
    house.restart()
    house.run(1)
    house.gateway_error_s = error_s
    house.run(1)
    house.gateway_error_s = 0
    house.run(1)
    has_waited = meter_error_s is None and error_s < 0
    assert house.times() == quarters(10, 11, *[12] * (not has_waited), 13)


def test_a_meters_clock_at_the_edge_of_agreement_does_not_flap():
    house = House(START)
    house.kwh = 1000.001
    for number in range(120):
        house.meter_error_s = 1201 - number % 2 * 2
        house.run(1 / 60, every_s=60)
    assert house.store.writes == len(house.times()) == 9
    assert usage.peaks(house.archive, [at(START), house.time], house.time)[1] is not None


def test_a_lost_state_does_not_let_a_stale_clock_move_earlier_rows():
    house = House(START)
    house.run(2)
    house.store.values.clear()
    house.gateway_error_s = -DAY
    house.restart()
    house.run(0.5)
    house.gateway_error_s = 0
    house.run(0.5)
    assert house.times() == quarters(10, 11) + quarters(12)[2:]


def test_a_zone_that_is_set_wrong_on_a_running_machine_moves_no_date():
    house = House(START)
    house.run(1)
    house.meter_error_s = HOUR
    house.restart(is_boot=False)
    house.run(1)
    assert house.times() == quarters(10, 11)


def test_a_meters_clock_that_was_followed_is_set_back_to_another_wrong_time():
    house = House(START)
    house.run(1)
    house.meter_error_s = 30 * DAY
    house.restart()
    house.run(1)
    house.meter_error_s = HOUR
    house.run(1)
    assert house.times() == quarters(10, 11, 12)


def test_a_stale_list_whose_first_copy_was_missed_gets_no_row():
    house = House(START)
    house.run(1, every_s=HOUR)
    house.pause(1)
    house.meter_error_s = -HOUR
    house.send(f"1-0:1.8.0({house.kwh - 1:010.3f}*kWh)")
    house.pause(1)
    house.meter_error_s = 0
    house.run(1, every_s=HOUR)
    assert house.times() == ["2026-03-10T10:00", "2026-03-10T13:00"]


@pytest.mark.parametrize("is_restarted", [False, True])
def test_rows_in_the_future_move_back_once_both_clocks_agree(is_restarted):
    house = House(START)
    house.run(1)
    house.meter_error_s, house.gateway_error_s = None, 40 * DAY
    house.restart()
    house.run(2)
    if is_restarted:
        house.restart()
    house.meter_error_s = house.gateway_error_s = 0
    house.run(1)
    assert house.times() == quarters(10, 11, 12, 13)
    assert house.rows()[6][IMPORT] == "1001.500"


@pytest.mark.parametrize("played_on", ["2026-03-10T10:00:00", "2026-12-20T14:00:00"])
def test_a_recording_played_at_speed_keeps_its_own_times(played_on):
    house = House(START)
    for index in range(24):
        if index == 12:
            house.restart()
        house.gateway_error_s = at(played_on) + index - house.time
        house.send(*house.register(), now=index)
        house.pause(1 / 12)
    assert house.times() == quarters(10, 11)


def test_a_reading_in_doubt_is_stored_at_once():
    house = House(START)
    house.meter_error_s = HOUR
    house.send(*house.register())
    assert house.times() == ["2026-03-10T10:00"]


def test_lists_without_registers_show_the_pace_too():
    house = House("2026-03-10T09:45:10")
    for index in range(16):
        house.gateway_error_s = at("2026-12-20T14:00") + index - house.time
        house.send(*(house.register() if index == 15 else ["1-0:1.7.0(00.500*kW)"]), now=index)
        house.pause(1 / 60)
    assert house.times() == ["2026-03-10T10:00"]


TODAY = at("2026-12-20T14:00:00")


def play(house, count, started_s=0):
    """Plays a recording whose readings are five minutes apart, at one a second."""
    for second in range(started_s, started_s + count):
        house.gateway_error_s = TODAY + second - house.time
        house.send(*house.register(), now=second)
        house.pause(1 / 12)


@pytest.mark.parametrize("start", [START, "2029-03-10T10:00:04"])
def test_a_recording_that_starts_with_a_pause(start):
    house = House(start)
    play(house, 1)
    play(house, 23, started_s=90)
    assert [time[4:] for time in house.times()] == [time[4:] for time in quarters(10, 11)]


@pytest.mark.parametrize("later", ["2026-12-20T14:00:04", "2026-05-01T10:00:04"])
def test_a_recording_fills_an_earlier_day_and_leaves_later_ones(later):
    house = House(later)
    play(house, 6)
    before = house.times()
    house.time = at(START)
    play(house, 24, started_s=6)
    assert house.times() == quarters(10, 11) + before
    house.time = at(later) + HOUR
    play(house, 6, started_s=30)
    assert house.times()[: 8 + len(before)] == quarters(10, 11) + before
    assert len(house.times()) == 8 + 2 * len(before)


@pytest.mark.parametrize("error_s", [20 * HOUR, 2 * HOUR, -30 * DAY])
def test_one_wild_time_in_a_recording(error_s):
    house = House(START)
    play(house, 10)
    house.meter_error_s = error_s
    play(house, 1, started_s=10)
    house.meter_error_s = 0
    play(house, 13, started_s=11)
    assert house.times() == quarters(10, 11)
    assert house.bars([at("2026-03-10T10:00"), at("2026-03-10T11:45")]) == [1.75]


def test_a_meter_whose_frames_came_in_a_rush_is_still_followed_after_a_stale_boot():
    """A stalled adapter that catches up looks like a recording, but the two clocks agree."""
    start, state = at(START), ClockState()
    timekeeper = Timekeeper(state)
    for sent_s in range(0, 901, 10):
        timekeeper.date(Clocks(start + sent_s, start + 900, steady=DAY), "meter")
    after_the_outage = Clocks(start + 3 * HOUR, start + 960, steady=60)
    assert Timekeeper(state).date(after_the_outage, "meter").time == start + 3 * HOUR
