"""A seeded mix of everything that can befall the store, also in the middle of a repair."""

import os
import random
import shutil
import sqlite3
import threading

import pytest

from p1relay.metering.replay import CounterState
from p1relay.service.store import repair, writer
from p1relay.service.store.store import FrameCounter, Store
from tests.receiver.service.store.contents import (
    COUNTER,
    as_if_killed,
    block,
    break_method,
    days,
    drain,
    numbers_of,
    overwrite,
    reading,
    repaired,
    sqlite_error,
)


class Life:
    """A store, and a record of what it was given and what it gave out."""

    def __init__(self, seed, file, reporter, clock):
        self.random, self.file, self.clock = random.Random(seed), file, clock
        self.count, self.history, self.delivered, self.in_flight = 0, {}, [], []
        self.may_repair = threading.Event()
        self._open = lambda: Store(file.parent, 100_000, reporter, clock)
        self.store = self._open()

    def receive(self):
        for _ in range(self.random.randint(1, 12)):
            day = {self.count // 20: block(self.count, 100)}
            values, counter = {"last": b"%d" % self.count}, CounterState(self.count)
            self.store.commit(
                "house",
                reading(self.count, 200),
                values,
                day,
                counter=FrameCounter(COUNTER[1], counter),
            )
            self.count, self.history = self.count + 1, self.history | day

    def send(self):
        """The broker's answers come one step late."""
        self.store.remove(self.in_flight)
        self.in_flight = self.store.read("house", None, self.random.randint(1, 8))
        self.delivered += numbers_of(self.in_flight)

    def wait(self):
        self.clock.now += 1
        self.store.maintain()

    def let_the_repair_finish(self):
        self.may_repair.set()
        repaired(self.store)
        self.may_repair.clear()

    def meet_damage(self):
        with pytest.MonkeyPatch.context() as patch:
            break_method(patch, "history", sqlite_error(sqlite3.SQLITE_CORRUPT, "malformed"))
            self.store.history("house", 0, 0, 1)

    def lose_the_log(self):
        self.file.with_name(f"{self.file.name}-wal").unlink()
        self.store.maintain()

    def lose_the_file(self):
        self.file.unlink()
        self.receive()
        self.let_the_repair_finish()  # A kill before that would lose the deleted file for good.

    def restart(self, has_lost_header=False):
        self.store.close()
        if has_lost_header:
            overwrite(self.file, 0, bytes(1024))
        self.store, self.in_flight = self._open(), []

    def restart_without_header(self):
        self.restart(has_lost_header=True)

    def kill(self):
        # Stop the repair, so that no file changes during the copy.
        self.store._writer._repair.cancel()
        left = as_if_killed(self.file.parent, self.file.parent.with_name("left"))
        self.store._writer._enter(writer.SOUND)
        self.store.close()
        shutil.rmtree(self.file.parent)
        left.rename(self.file.parent)
        self.store, self.in_flight = self._open(), []

    EVENTS = (
        *(receive, send, wait) * 4,
        *(let_the_repair_finish, meet_damage, lose_the_log, lose_the_file),
        *(restart, restart_without_header, kill),
    )


@pytest.mark.mostly_long(quick=1)
@pytest.mark.parametrize("seed", range(3))
def test_nothing_is_lost_or_out_of_order(seed, file, reporter, clock, monkeypatch):
    def slow_salvage(pages, shapes, real=repair.salvage):
        while not life.may_repair.wait(0.001):
            pages[1]
        return real(pages, shapes)

    monkeypatch.setattr(os, "fsync", lambda _: None)
    monkeypatch.setattr(repair, "salvage", slow_salvage)
    monkeypatch.setattr(writer, "_WAIT_FOR_REPAIR_AT_START_S", 0)
    monkeypatch.setattr(writer, "_SETTLING_S", 0)
    life = Life(seed, file, reporter, clock)
    life.receive()
    for _ in range(80):
        life.random.choice(Life.EVENTS)(life)
        assert life.store.counter(COUNTER) == CounterState(life.count - 1)
        assert life.store.recall("house", "last") == b"%d" % (life.count - 1)
        if len(repair.pending_files(file)) == 4:
            life.let_the_repair_finish()
    life.let_the_repair_finish()
    assert list(dict.fromkeys(life.delivered + drain(life.store))) == list(range(life.count))
    assert days(life.store) == life.history
    life.store.close()
