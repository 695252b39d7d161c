import errno
import os
import random
import shutil
import sqlite3
import zlib
from contextlib import closing

import pytest

from p1relay.service.store import disk, repair
from p1relay.service.store.database import FILE_NAME, MIGRATIONS
from p1relay.service.store.pages import Pages
from p1relay.service.store.store import Store
from tests.receiver.service.rig import Clock, make_reporter, problems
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
    overwrite,
    put_counter,
    put_history,
    reading,
    repaired,
    run_sql,
    sqlite_error,
    waiting,
)
from tests.receiver.service.store.small_disk import mount, take_the_rest, with_own_mounts
from tests.support.broker import wait_until

SIZE = 600  # A reading of this size fills a page by itself.
SENT, STORED = range(100), range(100, 260)
HISTORY = {day: block(day) for day in range(6)}


@pytest.fixture(scope="module")
def originals(tmp_path_factory):
    """A store as a clean stop leaves it, and as a kill does. Its free pages hold sent readings."""
    folder = tmp_path_factory.mktemp("originals")
    with closing(Store(folder / "stopped", 1000, make_reporter(Clock()), Clock())) as store:
        put_counter(store, COUNTER, MARK)
        store.remember("house", "note", b"kept")
        for day, each in HISTORY.items():
            put_history(store, "house", day, each)
        fill(store, [*SENT, *STORED[:-20]], size=SIZE)
        store.remove(store.read("house", None, len(SENT)))
        run_sql(folder / "stopped" / FILE_NAME, "PRAGMA wal_checkpoint(TRUNCATE)")
        fill(store, STORED[-20:], size=SIZE)
        as_if_killed(folder / "stopped", folder / "killed")
    return folder


@pytest.fixture(autouse=True)
def _no_waiting_for_the_disk(monkeypatch):
    monkeypatch.setattr(os, "fsync", lambda _: None)


def damage_and_open(original, opened, file, name, at, data):
    """Checks what must hold whatever is hit, and returns the readings and days that are lost."""
    as_if_killed(original, file.parent)
    overwrite(file.with_name(name), at, data)
    with opened() as store:
        fill(store, [1000])
        *salvaged, live = drain(repaired(store), 1000)
        assert (live, store.counter(COUNTER)) == (1000, MARK)
        assert store.recall("house", "note") in (b"kept", None)
        history = {day: each for day, each in days(store).items() if each == HISTORY[day]}
    assert salvaged == sorted(set(salvaged))
    # A deletion that was in a lost part of the log is undone, and the reading is sent twice.
    assert len(set(salvaged) - set(STORED)) <= (2 if name.endswith("-wal") else 0)
    return set(STORED) - set(salvaged), HISTORY.keys() - history.keys()


each_stride = pytest.mark.parametrize("stride", [7, pytest.param(1, marks=pytest.mark.long)])


@each_stride
def test_a_zeroed_sector_anywhere_costs_only_what_it_held(originals, opened, file, stride):
    data = (originals / "stopped" / file.name).read_bytes()
    places = {number: data.rfind(zlib.compress(reading(number, SIZE))) for number in STORED}
    kinds = {at: data[at - at % 1024] for at in range(0, len(data), 512)}
    # Every sector of the first pages, interior pages and indexes, and a sample of the others.
    sectors = [
        at for at, kind in kinds.items() if at < 20_000 or kind in (2, 5, 10) or at % 23 == 0
    ]
    for at in sectors[::stride]:
        lost, lost_days = damage_and_open(
            originals / "stopped", opened, file, file.name, at, bytes(512)
        )
        assert {places[number] // 1024 for number in lost} <= {at // 1024}, at
        assert len(lost_days) <= 2, at


@pytest.mark.long
@pytest.mark.parametrize(
    "data", [bytes(4096), random.Random(1).randbytes(4096)], ids=["0", "noise"]
)
def test_so_does_a_whole_block(originals, opened, file, data):
    for at in (0, 4096, 8192, *range(12_288, 280_000, 8 * 4096)):
        lost, lost_days = damage_and_open(originals / "stopped", opened, file, file.name, at, data)
        assert len(lost) + len(lost_days) <= 6, at


@each_stride
def test_a_zeroed_sector_in_the_log_does_not_cost_all_that_follows(originals, opened, file, stride):
    log = originals / "killed" / f"{file.name}-wal"
    for at in (0, 512, 1024, *range(1536, log.stat().st_size, 5 * 512))[::stride]:
        lost, lost_days = damage_and_open(log.parent, opened, file, log.name, at, bytes(512))
        assert (len(lost) <= 2, lost_days) == (True, set()), at


def test_a_sound_log_is_not_taken_for_damaged(originals, opened, file, reporter):
    as_if_killed(originals / "killed", file.parent)
    with opened() as store:
        assert (drain(store), problems(reporter.overview)) == (list(STORED), {})


def test_keeps_the_damaged_file_and_says_what_it_saved(originals, opened, file, reporter):
    as_if_killed(originals / "stopped", file.parent)
    overwrite(file, 0, bytes(512))
    damaged = file.read_bytes()
    with opened() as store:
        assert (store.recall("house", "note"), store.was_upgraded) == (b"kept", True)
        assert (store.newest("house"), repaired(store).newest("house")) == (None, None)
    [message] = problems(reporter.overview).values()
    assert "160 unsent reading(s)" in message
    assert "kept as store.sqlite3.damaged-1" in message
    assert file.with_name("store.sqlite3.damaged-1").read_bytes() == damaged


def test_begins_afresh_in_place_of_rubbish(opened, file):
    file.parent.mkdir()
    for _ in range(5):
        file.write_bytes(b"rubbish" * 1000)
        with opened() as store:
            fill(repaired(store), [1])
            assert run_sql(file, "SELECT count(*) FROM readings") == [(1,)]
    assert len(list(file.parent.glob("*.damaged-?"))) == 3


def test_a_file_that_is_cut_short_keeps_its_start(originals, opened, file):
    as_if_killed(originals / "stopped", file.parent)
    os.truncate(file, 200_000)
    with opened() as store:
        assert len(set(drain(repaired(store))) & set(STORED)) > 80


def test_damage_that_is_met_while_sending_keeps_the_order(originals, opened, file, monkeypatch):
    monkeypatch.setattr(disk, "_LARGEST_CHECKED_BYTES", 0)
    as_if_killed(originals / "stopped", file.parent)
    at = file.read_bytes().rfind(zlib.compress(reading(200, SIZE)))
    overwrite(file, at - at % 1024, bytes(1024))
    with opened() as store:
        fill(store, [1000])
        sent = []
        while entries := store.read("house", None, 20):
            sent += numbers_of(entries)
            store.remove(entries)
        assert 50 < len(sent) <= 100
        assert sent + drain(repaired(store)) == [*range(100, 200), *range(201, 260), 1000]


def test_a_sector_that_cannot_be_read_is_passed_over(originals, opened, file, monkeypatch):
    def pread(descriptor, length, start, real=os.pread):
        if start == at - at % 1024:
            raise OSError(errno.EIO, "Input/output error")
        return real(descriptor, length, start)

    as_if_killed(originals / "stopped", file.parent)
    at = file.read_bytes().rfind(zlib.compress(reading(200, SIZE)))
    with opened() as store:
        with monkeypatch.context() as patch:
            patch.setattr(os, "pread", pread)
            break_method(
                patch, "readings", sqlite_error(sqlite3.SQLITE_IOERR_READ, "disk I/O error")
            )
            assert store.read("house", None, 1) == []
            repaired(store)
        assert drain(store) == [*range(100, 200), *range(201, 260)]


@pytest.mark.long
@with_own_mounts
def test_waits_for_room_for_the_copy(tmp_path, originals, opened, file, reporter, clock):
    mount(file.parent, "2m")
    shutil.copy(originals / "stopped" / file.name, file)
    overwrite(file, 0, bytes(512))
    hog = take_the_rest(file.parent)
    os.truncate(hog, hog.stat().st_size - 400_000)
    with opened() as store:
        fill(store, [1000])
        wait_until(lambda: store.maintain() or waiting(store) == [1000])
        for _ in range(3):
            clock.now += 3600
            store.maintain()
            assert "free some space" in problems(reporter.overview)["repair"]
        hog.unlink()
        assert drain(repaired(store)) == [*STORED, 1000]


# The salvage follows the schema.

LATER_MIGRATIONS = (
    *MIGRATIONS,
    (
        "CREATE TABLE later (note TEXT NOT NULL, day INTEGER PRIMARY KEY, zlib_data BLOB)",
        "CREATE INDEX later_by_note ON later (note)",
        "CREATE TABLE keyed (note TEXT, zlib_data BLOB, day INTEGER PRIMARY KEY) WITHOUT ROWID",
    ),
    ("ALTER TABLE readings ADD COLUMN a INTEGER", "ALTER TABLE later ADD COLUMN b TEXT"),
)


def add_sample_rows(sql, number):
    """Adds two rows to each table: one with every column, and one with only the required ones."""
    for (table,) in sql.execute("SELECT name FROM sqlite_master WHERE type = 'table'").fetchall():
        columns = sql.execute(f"PRAGMA table_info({table})").fetchall()
        for each, is_full in ((number, True), (number + 1, False)):
            samples = {"INTEGER": each, "TEXT": f"[{each}, [], []]", "BLOB": block(each, 50)}
            row = [
                samples[kind] if is_full or is_required or is_key else None
                for _, _, kind, is_required, _, is_key in columns
            ]
            sql.execute(f"INSERT INTO {table} VALUES ({', '.join('?' * len(row))})", row)


def rows_of(sql):
    tables = sql.execute("SELECT name FROM sqlite_master WHERE type = 'table'").fetchall()
    sql.row_factory = sqlite3.Row
    return [
        (table, dict(row)) for (table,) in tables for row in sql.execute(f"SELECT * FROM {table}")
    ]


def comparable(rows):
    return sorted(
        repr((table, sorted(each for each in row.items() if each[1] is not None)))
        for table, row in rows
    )


@pytest.mark.parametrize("migrations", [MIGRATIONS, LATER_MIGRATIONS], ids=["today", "later"])
def test_every_row_of_every_table_and_version_is_salvaged_and_nothing_else(tmp_path, migrations):
    """This test fails if the schema gains a type, table or index that the salvage would misread."""
    file = tmp_path / FILE_NAME
    with closing(sqlite3.connect(file, isolation_level=None)) as sql:
        sql.execute("PRAGMA page_size = 1024")
        for version, statements in enumerate(migrations, 1):
            sql.executescript(";".join(statements))
            add_sample_rows(sql, 10 * version)
        written = rows_of(sql)
    overwrite(file, 0, bytes(1024))
    with closing(Pages(file)) as pages:
        salvaged = comparable(repair.salvage(pages, repair.record_shapes(migrations)))
    assert salvaged == comparable(written)


def test_a_table_whose_rows_look_like_another_s_is_refused():
    twin = ("CREATE TABLE twin (meter TEXT, month INTEGER, zlib_sums BLOB)",)
    with pytest.raises(ValueError, match="cannot tell twin from"):
        repair.record_shapes((*MIGRATIONS, twin))
