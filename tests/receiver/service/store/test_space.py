import resource
import shutil

import pytest

from p1relay.metering.replay import CounterState
from tests.receiver.service.rig import problems
from tests.receiver.service.store.contents import (
    COUNTER,
    block,
    days,
    drain,
    fill,
    numbers_of,
    put_counter,
    put_history,
    run_sql,
)
from tests.receiver.service.store.small_disk import mount, take_the_rest, with_own_mounts


def fill_until_full(store, reporter, first=0):
    """Fills the store, and returns the number of the first reading that did not fit."""
    for number in range(first, 20_000):
        fill(store, [number], size=700)
        if problems(reporter.overview):
            return number
    raise AssertionError("it never filled")


def sends_each_reading_once(opened, reporter, count):
    """Checks that the backlog can be sent, despite a restart and a disk that stays full."""
    with opened() as store:
        assert store.newest("house") is None  # newer readings have been shown, and then lost
        first = store.read("house", None, 300)
        store.remove(first)
    with opened() as store:
        assert numbers_of(first) + drain(store) == list(range(count))
        store.maintain()
        fill(store, [count], size=700)
        assert problems(reporter.overview) == {}
    with opened() as store:
        assert numbers_of([store.newest("house")]) == drain(store) == [count]


@pytest.mark.long
@with_own_mounts
def test_a_disk_that_the_backlog_has_filled_recovers(tmp_path, opened, file, reporter):
    mount(file.parent, "10m")
    with opened() as store:
        put_history(store, "house", 1, block(1))
        count = fill_until_full(store, reporter)
        assert count > 8000
        put_counter(store, COUNTER, CounterState(count))
        fill(store, range(count + 1, count + 50), size=700)
        assert "free some space" in problems(reporter.overview)["store"]
    take_the_rest(file.parent)
    sends_each_reading_once(opened, reporter, count)
    with opened() as store:
        assert (store.counter(COUNTER), days(store)) == (CounterState(count), {1: block(1)})
    assert shutil.disk_usage(file.parent).free > 7_000_000


@pytest.mark.long
@with_own_mounts
def test_so_does_one_that_another_program_fills_at_any_moment(tmp_path, opened, file, reporter):
    mount(file.parent, "4m")
    for before in range(1, 500, 71):
        with opened() as store:
            fill(store, range(before), size=700)
            hog = take_the_rest(file.parent)
            count = fill_until_full(store, reporter, before)
            take_the_rest(file.parent)
            fill(store, range(count + 1, count + 200), size=700)
            assert drain(store) == list(range(count + 200))
        with opened() as store:
            assert store.backlog == 0
            hog.unlink()
        file.unlink()
        with opened():
            assert problems(reporter.overview) == {}


@pytest.mark.long
@with_own_mounts
def test_what_waits_in_memory_is_written_once_there_is_room(
    tmp_path, opened, file, reporter, clock
):
    mount(file.parent, "4m")
    with opened() as store:
        hog = take_the_rest(file.parent)
        fill(store, range(1000), size=700)
        put_history(store, "house", 1, block(1))
        hog.unlink()
        clock.now += 60
        store.maintain()
        assert problems(reporter.overview) == {}
        assert run_sql(file, "SELECT count(*) FROM readings") == [(1000,)]
    with opened() as store:
        assert (numbers_of([store.newest("house")]), days(store)) == ([999], {1: block(1)})


@pytest.fixture
def _small_files():
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (900_000, limits[1]))
    yield
    resource.setrlimit(resource.RLIMIT_FSIZE, limits)


@pytest.mark.usefixtures("_small_files")
def test_so_does_a_store_at_the_limit_of_a_file_s_size(opened, reporter):
    with opened() as store:
        count = fill_until_full(store, reporter)
        assert count > 700
    sends_each_reading_once(opened, reporter, count)


@pytest.mark.long
@with_own_mounts
def test_goes_on_without_shrinking_if_its_history_has_no_room_for_a_copy(
    tmp_path, opened, file, reporter
):
    mount(file.parent, "9m")
    history = {day: block(day, 8000) for day in range(300)}
    with opened() as store:
        for day, each in history.items():
            put_history(store, "house", day, each)
            store.maintain()
        fill(store, range(1000), size=8000)
        assert drain(store) == list(range(1000))
        for number in range(3):
            store.maintain()
            fill(store, [number])
            assert (drain(store), problems(reporter.overview)) == ([number], {})
        assert days(store) == history
