"""Stores of schema 1, written with that schema's own statements. tests/release has real ones."""

import os
import signal
import sqlite3
import time
import zlib
from contextlib import closing, suppress
from itertools import count

import pytest

from p1relay.metering.replay import CounterState, Freshness, UsedTimes, freshness_of
from tests.receiver.service.rig import problems
from tests.receiver.service.store.contents import COUNTER, drain, fill, reading, run_sql, waiting
from tests.receiver.service.store.small_disk import mount, take_the_rest, with_own_mounts

SCHEMA_1 = """
PRAGMA page_size = 1024;
PRAGMA journal_mode = WAL;
PRAGMA synchronous = NORMAL;
CREATE TABLE readings (sequence INTEGER PRIMARY KEY, meter TEXT NOT NULL, zlib_json BLOB NOT NULL);
CREATE INDEX readings_by_meter ON readings (meter);
CREATE TABLE counters (
    meter TEXT, id TEXT, counter INTEGER NOT NULL, latest_time INTEGER, restarted_after INTEGER,
    PRIMARY KEY (meter, id)
) WITHOUT ROWID;
PRAGMA user_version = 1;
"""
OLD_STATE = CounterState(7, UsedTimes(100), UsedTimes(50))


def write_schema_1(file, readings, latest_time=100):
    """Returns how many readings the disk had room for."""
    file.parent.mkdir(exist_ok=True)
    with closing(sqlite3.connect(file, isolation_level=None)) as sql:
        sql.executescript(SCHEMA_1)
        sql.execute("INSERT INTO counters VALUES (?, ?, 7, ?, 50)", (*COUNTER, latest_time))
        with suppress(sqlite3.OperationalError):
            for number in range(readings):
                blob = zlib.compress(reading(number, 700))
                sql.execute("INSERT INTO readings VALUES (NULL, 'house', ?)", [blob])
        return sql.execute("SELECT count(*) FROM readings").fetchone()[0]


def test_opens_whole_and_says_so_until_a_reading_has_come(opened, file):
    write_schema_1(file, 30)
    for was_upgraded, new in ((True, []), (True, [30]), (False, [31])):
        with opened() as store:
            assert (store.was_upgraded, store.counter(COUNTER)) == (was_upgraded, OLD_STATE)
            fill(store, new)
    with opened() as store:
        assert drain(store) == list(range(32))
    assert run_sql(file, "PRAGMA user_version") == [(2,)]


@pytest.mark.long
def test_a_kill_at_any_statement_loses_nothing(opened, file):
    def migrate_until(last_statement):
        connect, statements = sqlite3.connect, count()

        def traced(*arguments, **options):
            sql = connect(*arguments, **options)
            sql.set_trace_callback(
                lambda _: (
                    next(statements) == last_statement and os.kill(os.getpid(), signal.SIGKILL)
                )
            )
            return sql

        try:
            sqlite3.connect = traced
            with opened():
                pass
        finally:
            os._exit(0)

    versions = set()
    for last_statement in count():
        write_schema_1(file, 5)
        _, status = os.waitpid(os.fork() or migrate_until(last_statement), 0)
        versions.update(run_sql(file, "PRAGMA user_version") if status else [])
        with opened() as store:
            assert (waiting(store), store.counter(COUNTER)) == (list(range(5)), OLD_STATE)
            assert store.was_upgraded
        file.unlink()
        if not status:
            break
    assert versions == {(1,), (2,)}


def test_a_mark_from_the_future_no_longer_locks_the_meter_out(opened, file):
    now = int(time.time())
    write_schema_1(file, 0, latest_time=now + 10 * 365 * 86_400)
    with opened() as store:
        mark = store.counter(COUNTER)
    assert [freshness_of(mark, 0, now - age_s, now) for age_s in (0, 600)] == [
        Freshness.NEW_IF_LIVE,
        Freshness.OLD,
    ]


def test_a_sound_mark_stays_when_the_gateway_boots_in_the_past(opened, file, monkeypatch):
    now = int(time.time())
    write_schema_1(file, 0, latest_time=now)
    monkeypatch.setattr(time, "time", lambda: now - 30 * 86_400)
    with opened() as store:
        assert store.counter(COUNTER).used == UsedTimes(now)


@pytest.mark.long
@with_own_mounts
def test_a_disk_that_schema_1_has_filled_for_good_recovers(tmp_path, opened, file, reporter):
    mount(file.parent, "3m")
    stored = write_schema_1(file, 10_000)
    take_the_rest(file.parent)
    with opened() as store:
        assert (store.backlog, store.newest("house")) == (stored, None)
    with opened() as store:
        fill(store, [stored])
        assert drain(store) == list(range(stored + 1))
        assert problems(reporter.overview) == {}
    with opened() as store:
        assert (store.backlog, store.counter(COUNTER)) == (0, OLD_STATE)


@pytest.mark.long
@with_own_mounts
def test_no_room_at_all_loses_nothing(tmp_path, opened, file, reporter, clock):
    mount(file.parent, "3m")
    write_schema_1(file, 100)
    hog = take_the_rest(file.parent)
    with opened() as store:
        fill(store, [100])
        assert "free some space" in problems(reporter.overview)["store"]
        hog.unlink()
        clock.now += 60
        store.maintain()
        assert (drain(store), store.counter(COUNTER)) == (list(range(101)), OLD_STATE)
