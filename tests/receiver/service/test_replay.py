from contextlib import ExitStack, closing, suppress
from datetime import UTC, datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st

from p1relay.decoding.reading.reading import Reading
from p1relay.decoding.rejection import Cause, RejectedError
from p1relay.metering.replay import (
    CounterState,
    Freshness,
    UsedTimes,
    counter_id,
    freshness_of,
    state_after,
)
from p1relay.service.replay_guard import ReplayGuard
from p1relay.service.store.store import Store
from tests.receiver.service.rig import KEY, make_reporter, problems, unreadable_store
from tests.receiver.service.store.contents import put_counter

NOW = 1_800_000_000
HOUR, DAY = 3600, 86_400
IN_2036 = NOW + 3400 * DAY
TITLE = b"SAGy0001"


class Door:
    """A guard at which frames arrive ten seconds apart. `error_s` is that of the gateway's date."""

    def __init__(self, store, reporter):
        self.store, self.overview = store, reporter.overview
        self.now, self.error_s = NOW, 0
        self._guard = ReplayGuard("house", KEY, store, reporter)

    def check(self, counter, time):
        fields = {"timestamp": datetime.fromtimestamp(time, UTC).isoformat()} if time else {}
        received = datetime.fromtimestamp(self.now + self.error_s, UTC)
        admitted = self._guard.admit(Reading(fields, b"", TITLE, counter, True), received, self.now)
        if admitted:
            put_counter(self.store, ("house", admitted.counter_id), admitted.state)

    def play(self, frames, gap_s=10):
        """Returns those of the (counter, time) pairs that are accepted."""
        passed = []
        for frame in frames:
            with suppress(RejectedError):
                self.check(*frame)
                passed.append(frame)
            self.now += gap_s
        return passed

    def live(self, counter, count, off_s=0):
        """What a meter whose clock is `off_s` ahead is about to send."""
        return [(counter + step, self.now + 10 * step + off_s) for step in range(count)]

    def takes_all(self, frames):
        return self.play(frames) == frames


@pytest.fixture
def door(tmp_path, clock):
    reporter = make_reporter(clock)
    with closing(Store(tmp_path, 10, reporter, clock)) as store:
        yield Door(store, reporter)


@pytest.mark.parametrize("frame", [(7, NOW), (6, NOW - 10), (6, None), (0, NOW)])
def test_a_counter_must_advance(door, frame):
    door.check(7, NOW)
    with pytest.raises(RejectedError, match="does not advance past 7") as caught:
        door.check(*frame)
    assert caught.value.cause == Cause.REPLAY


def test_a_counter_may_restart_if_the_time_moves_on_and_the_old_count_stays_refused(door):
    assert door.takes_all(old := door.live(500, 2))
    assert door.takes_all(new := door.live(0, 2))
    assert door.play(old + new) == []
    assert door.takes_all(door.live(2, 1))


def test_a_clock_that_is_set_back_loses_no_reading_and_opens_no_gap(door):
    frames = [(1, NOW), (2, NOW + 10), (3, NOW - DAY), (4, None), (5, NOW - DAY + 20)]
    assert door.takes_all(frames)
    assert door.play([*frames, (1, NOW - HOUR)]) == []


@pytest.mark.parametrize("ahead_s", [HOUR, 2 * DAY, IN_2036 - NOW])
@pytest.mark.parametrize(("before", "after"), [(0, 0), (5, 0), (5, 5)])
def test_a_frame_from_the_future_locks_no_live_meter_out(door, ahead_s, before, after):
    assert door.takes_all(first := door.live(100, before))
    assert door.takes_all(leap := door.live(200, 2, ahead_s))
    assert door.takes_all(last := door.live(300, after))
    assert door.play(first + leap + last) == []
    assert door.takes_all(restarted := door.live(0, 5))
    assert door.play(first + leap + last + restarted) == []
    assert door.takes_all(door.live(5, 5))
    assert door.takes_all(door.live(0, 5))


def test_nor_does_one_that_came_with_a_restart(door):
    frames = [*door.live(100, 3), (0, IN_2036), (1, NOW + 40), (0, NOW + 50)]
    assert door.takes_all(frames)
    assert door.play(frames) == []


@pytest.mark.parametrize("gap_s", [0, 10])
def test_a_recording_of_frames_that_the_gateway_missed_stays_out(door, gap_s):
    door.play([*door.live(900, 3), (903, IN_2036)])
    recording = door.live(0, 200)
    door.now += 3 * DAY
    assert door.play(recording, gap_s) == []
    assert door.takes_all(door.live(0, 3))
    assert door.play(recording, gap_s) == []


def test_so_does_one_from_an_outage_that_is_over(door):
    door.play(door.live(100, 3, HOUR))
    recording = door.live(0, 9, HOUR)
    door.now += 2 * HOUR
    door.play(door.live(900, 1, HOUR))
    door.now += 2 * HOUR
    assert door.play(recording) == []


@pytest.mark.parametrize("zone_error_s", [-2 * HOUR, -HOUR, HOUR, 2 * HOUR])
def test_a_meter_in_another_time_zone_gets_back_in(door, zone_error_s):
    assert door.takes_all(old := [*door.live(100, 3, zone_error_s), (103, IN_2036)])
    restarted = door.live(0, 9, zone_error_s)
    assert door.play(restarted) == restarted[2:]
    assert door.play(old + restarted) == []


@pytest.mark.parametrize("error_s", [-NOW + DAY, -3 * DAY - 1000, 40 * DAY])
def test_so_does_one_whose_gateway_has_the_wrong_date_within_an_hour(door, error_s):
    assert door.takes_all(old := [*door.live(900, 3), (903, IN_2036)])
    door.error_s = error_s
    restarted = door.live(0, 370)
    assert door.play(restarted) == restarted[360:]
    assert door.play(old + restarted) == []


@pytest.mark.parametrize("was_wrong_before", [False, True])
def test_a_gateway_that_boots_in_the_past_takes_no_recording_of_that_time(door, was_wrong_before):
    door.play(door.live(1, 1))
    door.now += DAY
    door.error_s = -DAY * was_wrong_before
    recording = door.live(100, 400)
    assert door.takes_all(recording)
    door.error_s = recording[0][1] - door.now
    assert door.play(recording) == []
    assert door.takes_all(door.live(0, 3))


def test_the_times_of_a_leap_can_be_lived_through_after_all(door):
    door.play(door.live(100, 3) + door.live(200, 100, HOUR), gap_s=0)
    door.now += 30
    assert door.takes_all(door.live(0, 500))


def test_a_poisoned_mark_of_the_first_schema_lets_only_a_live_meter_in(door):
    used = UsedTimes.of_unknown_past(IN_2036, NOW)
    put_counter(door.store, ("house", counter_id(KEY, TITLE)), CounterState(500, used))
    recording = [*door.live(400, 10, -HOUR), (500, IN_2036)]
    assert door.play(recording) == []
    assert door.takes_all(door.live(0, 3))
    assert door.play(recording) == []


def test_a_lock_out_is_a_standing_problem_that_names_the_cure(door):
    door.play([(500, None), (500, None)])
    assert problems(door.overview) == {}
    door.play([(0, None), (1, None)])
    assert "counters reset --config FILE --meter house" in problems(door.overview)["lock-out"]
    door.play([(501, None)])
    assert problems(door.overview) == {}


@given(
    st.lists(st.tuples(st.booleans(), st.integers(-400, 400), st.integers(-3, 3)), max_size=30),
    st.data(),
)
def test_no_frame_is_new_twice_whatever_the_clocks_do(steps, data):
    mark, counter, accepted = None, 40, []
    for step, (restarts, meter_days_off, gateway_days_off) in enumerate(steps):
        counter = 0 if restarts else counter + 1
        time, now = (NOW + 10 * step + days * DAY for days in (meter_days_off, gateway_days_off))
        if freshness_of(mark, counter, time, now) is not Freshness.OLD:
            mark = state_after(mark, counter, time, now)
            accepted.append((counter, time))
        assert freshness_of(mark, *data.draw(st.sampled_from(accepted)), now) is not Freshness.NEW
        assert len(mark.used.leaps) <= 8


@pytest.mark.parametrize("counter_while_unread", [400, 600])
def test_a_store_that_opens_late_lets_no_old_frame_in(tmp_path, clock, counter_while_unread):
    reporter = make_reporter(clock)
    with closing(Store(tmp_path, 10, reporter, clock)) as store:
        door = Door(store, reporter)
        old = door.live(500, 3)
        assert door.takes_all(old)
    with ExitStack() as stack:
        with unreadable_store(tmp_path):
            store = stack.enter_context(closing(Store(tmp_path, 10, reporter, clock)))
            door = Door(store, reporter)
            door.now += DAY
            with pytest.raises(RejectedError, match="until the store can be read"):
                door.check(*old[-1])
            new = door.live(counter_while_unread, 2)
            assert door.takes_all(new)
        clock.now += 60
        store.maintain()
        assert store.is_read
        assert door.play(old + new) == []
        assert door.takes_all(door.live(counter_while_unread + 2, 1))
