import os
import shutil
import sqlite3
import stat
from contextlib import closing

import pytest

from p1relay.metering.replay import CounterState
from p1relay.service.store import cache
from p1relay.service.store.database import Database
from p1relay.service.store.store import FrameCounter, Store
from tests.receiver.service.rig import problems
from tests.receiver.service.store.contents import (
    COUNTER,
    MARK,
    as_if_killed,
    block,
    break_method,
    days,
    drain,
    fill,
    numbers_of,
    put_counter,
    put_history,
    run_sql,
    size_of,
    sqlite_error,
    waiting,
)


def test_keeps_everything_across_runs(opened, file):
    with opened() as store:
        put_counter(store, COUNTER, MARK)
        fill(store, range(5))
        fill(store, [9], "shed")
        store.remove(store.read("house", None, 2))
        for value in (b"first", b"last"):
            store.remember("house", "note", value)
            store.remember("gone", "note", value)
        store.remember("shed", "note", b"forgotten")
        store.remember("shed", "note", None)
        put_history(store, "house", 3, block(3))
    with opened() as store:
        fill(store, [5])
        assert (waiting(store), waiting(store, "shed"), store.backlog) == ([2, 3, 4, 5], [9], 5)
        assert store.counter(COUNTER) == MARK
        assert numbers_of([store.newest("house")]) == [5]
        assert store.recall_all("note") == {"house": b"last", "gone": b"last"}
        assert days(store) == {3: block(3)}
    assert run_sql(file, "PRAGMA user_version") == [(2,)]
    assert [stat.S_IMODE(path.stat().st_mode) for path in (file.parent, file)] == [0o700, 0o600]


def test_what_a_kill_leaves(opened, file, tmp_path, reporter, clock):
    def left():
        folder = as_if_killed(file.parent, tmp_path / "copy")
        with closing(Store(folder, 10, reporter, clock)) as copy:
            return copy.recall("house", "note"), copy.counter(COUNTER)

    with opened() as store:
        store.remember("house", "note", b"first")
        store.maintain()
        assert left() == (b"first", None)
        store.remember("house", "note", b"lazy")
        store.commit("house", b"1 ", counter=FrameCounter(COUNTER[1], MARK))
        assert left() == (b"first", MARK)
        clock.now += 300
        store.maintain()
        assert left() == (b"lazy", MARK)
        store.remember("house", "note", b"urgent", urgent=True)
        fill(store, [2])
        assert left() == (b"urgent", MARK)


def test_a_reading_and_all_that_goes_with_it_are_one_transaction(opened, file, monkeypatch):
    with opened() as store:
        store.remember("house", "old", b"forgotten")
        store.remember("house", "note", b"first")
        store.maintain()
        written = []
        write = Database.write
        monkeypatch.setattr(Database, "write", lambda *each: written.append(write(*each)))
        values = {"note": b"second", "old": None}
        store.commit(
            "house", b"1 ", values, history={3: block(3)}, counter=FrameCounter(COUNTER[1], MARK)
        )
        assert len(written) == 1
        left = as_if_killed(file.parent, file.parent.with_name("copy"))
    shutil.rmtree(file.parent)
    left.rename(file.parent)
    with opened() as store:
        assert (waiting(store), days(store), store.counter(COUNTER)) == ([1], {3: block(3)}, MARK)
        assert [store.recall("house", name) for name in values] == [b"second", None]


def test_an_emptied_day_is_left_out_and_does_not_count_against_the_limit(opened):
    with opened() as store:
        store.commit("house", b"1 ", history={1: b"", 2: block(2), 3: block(3), 4: block(4)})
        put_history(store, "house", 2, b"")
        assert store.history("house", 0, 9, 2) == [(3, block(3)), (4, block(4))]


def test_history_is_read_by_range_whether_written_or_not(opened):
    with opened() as store:
        for day in range(6):
            put_history(store, "house", day, block(day))
        put_history(store, "shed", 4, block(40))
        store.maintain()
        put_history(store, "house", 2, block(20))
        put_history(store, "house", 6, block(6))
        assert store.history("house", 1, 9, 2) == [(1, block(1)), (2, block(20))]
        assert store.history("house", 1, 9, 2, newest_first=True) == [(6, block(6)), (5, block(5))]
        assert store.history("house", 4, 4, 9) == [(4, block(4))]


def test_drops_the_oldest_at_its_limit_and_says_so(opened, log):
    with opened(limit=4) as store:
        fill(store, [0], "shed")
        fill(store, [1, 2])
        in_flight = store.read("house", None, 2)
        fill(store, [3, 4, 5])
        assert (waiting(store, "shed"), waiting(store)) == ([], [2, 3, 4, 5])
        store.remove(in_flight)
        assert (waiting(store), store.backlog) == ([3, 4, 5], 3)
    assert log.messages == [
        "dropped the oldest unsent reading (1 so far): the backlog is at its max_backlog of 4; "
        "check the broker, or raise max_backlog"
    ]


def test_forces_to_disk_only_what_the_broker_has_not_taken(opened, clock, monkeypatch):
    synced = []
    monkeypatch.setattr(os, "fsync", synced.append)
    with opened() as store:
        fill(store, [1])
        drain(store)
        clock.now += 10
        store.maintain()
        assert synced == []
        fill(store, [2])
        for _ in range(3):
            clock.now += 1
            store.maintain()
        assert len(synced) == 1


def test_hands_back_the_space_of_a_backlog(opened, file):
    with opened() as store:
        fill(store, range(700), size=8000)
        assert file.stat().st_size > 4_000_000
        drain(store)
        store.maintain()
        assert size_of(file.parent) < 400_000


@pytest.mark.long
def test_copies_its_history_to_shrink_only_if_that_frees_as_much(opened, file):
    history = {day: block(day, 8000) for day in range(800)}
    with opened() as store:
        for day, each in history.items():
            put_history(store, "house", day, each)
        for readings, is_shrunk in ((600, False), (1000, True)):
            fill(store, range(readings), size=8000)
            drain(store)
            store.maintain()
            assert (file.stat().st_size < 7_000_000) == is_shrunk
        assert days(store) == history


def test_rides_out_a_disk_that_fails(opened, reporter, clock, monkeypatch):
    with opened() as store:
        fill(store, range(4))
        with monkeypatch.context() as patch:
            break_method(patch, "write", sqlite_error(sqlite3.SQLITE_IOERR, "disk I/O error"))
            fill(store, range(4, 8))
            put_counter(store, COUNTER, CounterState(8))
            assert "check the SD card" in problems(reporter.overview)["store"]
            store.remove(store.read("house", None, 5))
            assert (waiting(store), store.backlog) == ([5, 6, 7], 3)
        clock.now += 60
        store.maintain()
        assert problems(reporter.overview) == {}
    with opened() as store:
        assert (waiting(store), store.counter(COUNTER)) == ([5, 6, 7], CounterState(8))


def test_memory_is_bounded_without_a_disk(opened, file, reporter, monkeypatch, log):
    monkeypatch.setattr(cache, "MEMORY_LIMIT", 3)
    file.parent.write_text("not a folder")
    with opened() as store:
        fill(store, range(5))
        [in_flight] = store.read("house", None, 1)
        fill(store, [5, 6])
        store.remove([in_flight])
        assert (numbers_of([in_flight]), waiting(store)) == ([2], [5, 6])
        store.remember("house", "note", b"kept")
        assert store.recall("house", "note") == b"kept"
        assert store.history("house", 0, 9, 9) is None
    assert "set state_dir to a folder" in problems(reporter.overview)["store"]
    assert log.messages[-1] == "lost 2 reading(s) held in memory"


def test_what_could_not_be_read_is_sent_later(opened, clock, monkeypatch):
    with opened() as store:
        fill(store, [1, 2])
        with monkeypatch.context() as patch:
            break_method(patch, "readings", sqlite_error(sqlite3.SQLITE_IOERR, "I/O error"))
            assert waiting(store) == []
            fill(store, [3, 4])
            live = store.read("house", None, 2)
        clock.now += 60
        store.maintain()
        store.remove(live)  # Late acknowledgements must not remove older readings.
        assert drain(store) == [1, 2, 3, 4]


def test_a_damaged_reading_costs_only_itself(opened, file, log):
    with opened() as store:
        fill(store, range(5))
    run_sql(file, "UPDATE readings SET zlib_json = substr(zlib_json, 2) WHERE sequence IN (1, 3)")
    with opened() as store:
        # This reading stays queued, as an oversized one would.
        [first] = store.read("house", None, 2)
        assert numbers_of(store.read("house", first, 2) + store.read("house", first, 2)) == [
            3,
            3,
            4,
        ]
        assert drain(store) == [1, 3, 4]
    assert run_sql(file, "SELECT count(*) FROM readings") == [(0,)]
    assert "its copy on disk is damaged" in log.text


def test_leaves_a_newer_schema_alone(opened, file, reporter):
    file.parent.mkdir()
    run_sql(file, "PRAGMA user_version = 3")
    before = file.read_bytes()
    with opened() as store:
        fill(store, [1])
        assert drain(store) == [1]
    assert "schema version 3, from a newer p1relay" in problems(reporter.overview)["store"]
    assert file.read_bytes() == before


def test_a_disk_that_comes_back_empty_repeats_no_reading_in_flight(opened, file, clock):
    file.parent.write_text("not a folder")
    with opened() as store:
        fill(store, [1, 2])
        in_flight = store.read("house", None, 1)
        file.parent.unlink()
        clock.now += 60
        store.maintain()
        store.remove(in_flight)
    with opened() as store:
        assert waiting(store) == [2]
