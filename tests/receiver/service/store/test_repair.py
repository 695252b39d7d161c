"""The repair runs beside the live readings, and can be interrupted anywhere."""

import os
import shutil
import signal
import socket
import sqlite3
import threading
import time
from contextlib import closing

import pytest

from p1relay.metering.replay import CounterState
from p1relay.service.store import repair, writer
from p1relay.service.store.store import FrameCounter, Store, reset_request_path
from tests.receiver.service import rig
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
    overwrite,
    repaired,
    run_sql,
    sqlite_error,
    waiting,
)
from tests.support.broker import LOOPBACK, Subscriber, wait_until

OLD = list(range(40))


@pytest.fixture(autouse=True)
def _as_if_the_store_were_large(monkeypatch):
    monkeypatch.setattr(writer, "_WAIT_FOR_REPAIR_AT_START_S", 0)


@pytest.fixture
def damaged(opened, file):
    """The store's header is lost, and a kill has left part of the rest in the log."""
    with opened() as store:
        store.commit(
            "house",
            b"0 ",
            {"note": b"old"},
            {1: block(1), 2: block(2)},
            counter=FrameCounter(COUNTER[1], MARK),
        )
        run_sql(file, "PRAGMA wal_checkpoint(TRUNCATE)")
        fill(store, OLD[1:], size=300)
        left = as_if_killed(file.parent, file.parent.with_name("left"))
    shutil.rmtree(file.parent)
    left.rename(file.parent)
    overwrite(file.with_name(f"{file.name}-wal"), 0, bytes(32))


@pytest.fixture
def gate(monkeypatch):
    """An event that holds the repair's thread in the middle of the salvage until it is set."""
    gate = threading.Event()

    def slow_salvage(pages, shapes, real=repair.salvage):
        for row in real(pages, shapes):
            yield row
            while not gate.wait(0.001):
                pages[1]

    monkeypatch.setattr(repair, "salvage", slow_salvage)
    return gate


def add_live(store):
    counter = CounterState(8)
    store.commit(
        "house",
        b"100 ",
        {"note": b"new"},
        {2: block(20), 3: block(3)},
        counter=FrameCounter(COUNTER[1], counter),
    )


def has_old_and_live(store):
    assert drain(repaired(store)) == [*OLD, 100]
    assert days(store) == {1: block(1), 2: block(20), 3: block(3)}
    assert (store.counter(COUNTER), store.recall("house", "note")) == (CounterState(8), b"new")


@pytest.mark.usefixtures("damaged")
def test_the_store_works_during_a_repair_and_keeps_the_order(opened, file, reporter, gate):
    with opened() as store:
        assert (store.counter(COUNTER), store.recall("house", "note")) == (MARK, b"old")
        add_live(store)
        store.maintain()
        assert run_sql(file, "SELECT count(*) FROM readings") == [(1,)]
        assert (waiting(store), store.history("house", 0, 9, 9)) == ([], None)
        assert "is being repaired" in problems(reporter.overview)["repair"]
        gate.set()
        has_old_and_live(store)
    assert problems(reporter.overview).keys() == {"old store"}


@pytest.mark.usefixtures("damaged")
def test_a_stop_does_not_wait_for_the_repair_and_loses_nothing(opened, gate):
    with opened() as store:
        add_live(store)
    with opened() as store:
        assert store.counter(COUNTER) == CounterState(8)
    gate.set()
    with opened() as store:
        has_old_and_live(store)


@pytest.mark.usefixtures("damaged")
def test_a_kill_at_any_step_loses_nothing(opened, file, tmp_path, reporter, clock, monkeypatch):
    left = {}  # whether the live reading had come, by folder

    def noting(real):
        def call(*arguments, **options):
            folder = tmp_path / f"kill-{len(left)}"
            if threading.current_thread() is threading.main_thread() and not is_copying:
                is_copying.append(True)
                left[as_if_killed(file.parent, folder)] = has_live
                is_copying.clear()
            real(*arguments, **options)

        return call

    has_live, is_copying = False, []
    with monkeypatch.context() as patch:
        patch.setattr(os, "rename", noting(os.rename))
        patch.setattr(os, "unlink", noting(os.unlink))
        with opened() as store:
            add_live(store)
            has_live = True
            repaired(store)
    assert {"store.sqlite3.unfinished", "store.sqlite3.successor"} <= {
        path.name for folder in left for path in folder.iterdir()
    }
    for folder, had_live in left.items():
        with closing(Store(folder, 1000, reporter, clock)) as store:
            if not had_live:
                assert store.counter(COUNTER) == MARK
                add_live(store)
            has_old_and_live(store)
        assert [path.name for path in folder.glob("*.damaged-?")] == ["store.sqlite3.damaged-1"]
        assert not [*folder.glob("*.pending"), *folder.glob("*.unfinished")]


@pytest.mark.usefixtures("damaged")
def test_damage_during_a_repair_loses_nothing_either(opened, file, gate):
    with opened() as store:
        add_live(store)
    overwrite(file, 0, bytes(512))
    gate.set()
    with opened() as store:
        has_old_and_live(store)
    assert len(list(file.parent.glob("*.damaged-?"))) == 2


@pytest.mark.usefixtures("damaged")
@pytest.mark.parametrize("name", ["store.sqlite3", "store.sqlite3-wal"])
def test_nor_does_deleting_the_new_store(opened, file, gate, name, monkeypatch):
    monkeypatch.setattr(writer, "_SETTLING_S", 0)
    with opened() as store:
        add_live(store)
        file.with_name(name).unlink()
        store.maintain()
        gate.set()
        has_old_and_live(store)


@pytest.mark.usefixtures("damaged")
def test_deleting_the_repair_s_own_file_only_delays_it(opened, file, gate, clock):
    unfinished = file.with_name("store.sqlite3.unfinished")
    with opened() as store:
        add_live(store)
        wait_until(lambda: unfinished.exists() and unfinished.stat().st_size > 4096)
        unfinished.unlink()
        gate.set()
        wait_until(lambda: store.maintain() or waiting(store))
        clock.now += 30
        has_old_and_live(store)


@pytest.mark.usefixtures("damaged")
def test_deleting_the_damaged_file_gives_it_up(opened, file, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(repair.Repair, "may_have_room", lambda _: False)
        with opened() as store:
            add_live(store)
            repair.remove(*repair.pending_files(file))
            patch.undo()
            assert (drain(repaired(store)), store.counter(COUNTER)) == ([100], CounterState(8))


@pytest.mark.usefixtures("damaged")
def test_a_repair_that_fails_lets_live_readings_out_and_is_tried_again(
    opened, reporter, clock, monkeypatch
):
    def unreadable(*_):
        raise OSError(5, "Input/output error")

    with monkeypatch.context() as patch:
        patch.setattr(repair, "salvage", unreadable)
        with opened() as store:
            add_live(store)
            wait_until(lambda: store.maintain() or waiting(store) == [100])
            assert "cannot repair" in problems(reporter.overview)["repair"]
            patch.undo()
            clock.now += 30
            has_old_and_live(store)


@pytest.mark.usefixtures("damaged")
def test_a_counter_that_is_reset_during_a_repair_stays_reset(opened, file, gate, clock):
    request = reset_request_path(file.parent, "house")
    with opened() as store:
        request.touch()
        store.maintain()
        gate.set()
        repaired(store)
        assert not request.exists()
    with opened() as store:
        assert store.counter(COUNTER) is None


def test_a_disk_that_spoils_every_new_file_loses_nothing(opened, file, clock, monkeypatch):
    with opened() as store:
        fill(store, OLD)
        with monkeypatch.context() as patch:
            break_method(patch, "check", sqlite_error(sqlite3.SQLITE_IOERR_READ, "I/O error"))
            break_method(patch, "readings", sqlite_error(sqlite3.SQLITE_IOERR_READ, "I/O error"))
            waiting(store)
            fill(store, [100])
            for _ in range(10):
                clock.now += 60
                store.maintain()
            assert (waiting(store), len(repair.pending_files(file))) == ([100], 5)
        clock.now += 60
        assert drain(repaired(store)) == [*OLD, 100]


@pytest.mark.parametrize("at", [0, 4096], ids=["the list of tables", "the root of the values"])
def test_the_values_of_a_large_store_are_there_before_it_is_read(opened, file, gate, at):
    values = {f"value {number}": block(number, 700) for number in range(20)}
    with opened() as store:
        store.commit("house", b"0 ", values, counter=FrameCounter(COUNTER[1], MARK))
        fill(store, range(1, 700), size=8000)
        store.commit("house", b"700 ", late := {"late": block(99, 3000)} if at == 0 else {})
    assert file.stat().st_size > 1024 * repair._LEADING_PAGES
    overwrite(file, at, bytes(4096))
    with opened() as store:
        assert {name: store.recall("house", name) for name in values | late} == values | late
        assert store.counter(COUNTER) == MARK


@pytest.mark.long
def test_the_service_publishes_and_feeds_the_watchdog_during_a_repair(tmp_path, port, cable):
    """The gateway is a real process, so the repair is held up by a file that is very long."""
    frames, file = rig.smarty_frames(6), tmp_path / "state" / "store.sqlite3"
    meters, watchdog = rig.cable_meter(cable.path), tmp_path / "notify"
    environment = os.environ | {"NOTIFY_SOCKET": str(watchdog), "WATCHDOG_USEC": "300000"}
    with socket.socket() as no_broker:
        no_broker.bind((LOOPBACK, 0))
        with rig.Gateway(tmp_path, rig.config_text(no_broker.getsockname()[1], meters)) as gateway:
            cable.send(*frames[:3], frames[0])
            gateway.wait_for_log("replay")
            gateway.stop()
    size = file.stat().st_size
    overwrite(file, 0, bytes(512))
    os.truncate(file, 100_000_000_000)  # A sparse file takes no space, but many minutes to read.
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd, Subscriber(port) as heard:
        systemd.bind(str(watchdog))
        systemd.settimeout(60)
        with rig.Gateway(tmp_path, rig.config_text(port, meters), env=environment) as gateway:
            for count, ending in enumerate([signal.SIGTERM, signal.SIGKILL], 4):
                gateway.wait_for_log("is being repaired")
                cable.send(frames[count - 2], frames[count - 1])
                wait_until(lambda n=count: n in rig.counters(heard.json(rig.STATE)))
                gateway.wait_for_log("does not advance past")
                fed_after = time.monotonic() + 0.5
                while systemd.recv(64) != b"WATCHDOG=1" or time.monotonic() < fed_after:
                    pass
                assert "is repaired" not in gateway.log
                assert gateway.stop(ending) in (0, -signal.SIGKILL)
                if ending == signal.SIGKILL:
                    os.truncate(*repair.pending_files(file), size)
                gateway.start()
            cable.send(frames[5])
            assert rig.counters(heard.wait_for_json(rig.READINGS, 6)) == [1, 2, 3, 4, 5, 6]
