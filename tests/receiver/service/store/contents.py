"""Numbered readings, history and counters to put in a store, and ways to get them out."""

import random
import shutil
import sqlite3
import zlib
from contextlib import closing

from p1relay.metering.replay import CounterState, Leap, UsedTimes
from p1relay.service.store.database import Database
from tests.support.broker import wait_until

COUNTER = ("house", "id")
MARK = CounterState(7, UsedTimes(100, (Leap(5000, 6000),)), UsedTimes(50), 99)


def reading(number, size=0):
    """Makes a reading that takes about `size` bytes, even when compressed."""
    return b"%d " % number + random.Random(number).randbytes(size)


def block(day, size=1500):
    return zlib.compress(reading(day, size))


def fill(store, numbers, meter="house", size=0):
    for number in numbers:
        store.commit(meter, reading(number, size))


def put_counter(store, key, state):
    """Queues a counter for the next write. The gateway does so only together with a reading."""
    with store._lock:
        store._cache.set_counter(key, state)


def put_history(store, meter, day, block):
    """Queues a day for the next write. The gateway does so only together with a reading."""
    with store._lock:
        store._cache.set_history((meter, day), block)


def numbers_of(entries):
    return [int(entry.json.partition(b" ")[0]) for entry in entries]


def waiting(store, meter="house"):
    return numbers_of(store.read(meter, None, 100_000))


def drain(store, at_once=20):
    """Reads and removes all of the readings, as the publisher does."""
    taken = []
    for _ in range(2 * store.backlog + 2):
        if not store.backlog:
            return taken
        entries = store.read("house", None, at_once)
        taken += numbers_of(entries)
        store.remove(entries)
    raise AssertionError("the backlog does not drain")


def repaired(store):
    """Returns the store once its repair has brought the history back."""
    wait_until(lambda: store.maintain() or store.history("", 0, 0, 1) is not None, "the repair")
    return store


def overwrite(path, at, data):
    with path.open("r+b") as file:
        file.seek(at)
        file.write(data)


def days(store):
    return dict(store.history("house", 0, 100_000, 100_000))


def run_sql(file, statement):
    with closing(sqlite3.connect(file)) as database, database:
        return database.execute(statement).fetchall()


def sqlite_error(code, message):
    error = sqlite3.OperationalError(message)
    error.sqlite_errorcode = code
    return error


def break_method(patch, name, error):
    def fail(*_):
        raise error

    patch.setattr(Database, name, fail)


def as_if_killed(folder, copy):
    """What a store that is open in `folder` would leave at `kill -9`."""
    shutil.rmtree(copy, ignore_errors=True)
    return shutil.copytree(folder, copy, ignore=shutil.ignore_patterns("*-shm"))


def size_of(folder):
    return sum(path.stat().st_size for path in folder.iterdir())
