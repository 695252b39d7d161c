"""The store's interface to the rest of the gateway. Disk errors are reported, and never raised."""

import threading
import zlib
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple, TypeVar

from p1relay.metering.replay import CounterState
from p1relay.service.reporter import Reporter
from p1relay.service.store.cache import BacklogCache, StoredReading, WriteCache
from p1relay.service.store.database import (
    HELD_BACK,
    UPGRADED,
    CounterKey,
    ReadingRow,
    StateDirInUseError,
)
from p1relay.service.store.writer import REPAIRING, SOUND, Writer

__all__ = [
    "FrameCounter",
    "MeterValues",
    "StateDirInUseError",
    "Store",
    "StoredReading",
    "reset_request_path",
]

_LAZY_WRITE_EVERY_S = 300
_REQUESTS_EVERY_S = 1
_RESET_REQUEST_PREFIX = "reset-counters-of-"

_Parsed = TypeVar("_Parsed")


class FrameCounter(NamedTuple):
    """One of a meter's frame counters, as it stands after a frame."""

    counter_id: str
    state: CounterState


def reset_request_path(folder: Path, meter: str) -> Path:
    """Returns the path of the empty file that asks the gateway to reset a meter's frame counters.

    The command `p1relay counters reset` creates the file, and the store deletes it after the reset.
    """
    return folder / f"{_RESET_REQUEST_PREFIX}{meter}"


class Store:
    """Keeps unsent readings, frame counters, key-value pairs and history. It is thread-safe."""

    def __init__(
        self, folder: Path, limit: int, reporter: Reporter, clock: Callable[[], float]
    ) -> None:
        """Opens the store, which keeps at most `limit` unsent readings.

        Raises StateDirInUseError if another gateway is using `folder`.
        """
        self._folder = folder
        self._reporter = reporter
        self._clock = clock
        self._lock = threading.Lock()
        self._backlog = BacklogCache(limit, self._readings_on_disk, reporter)
        self._cache = WriteCache()
        self._writer = Writer(folder, self._backlog, self._cache, reporter, clock)
        self._lazy_write_at = clock() + _LAZY_WRITE_EVERY_S
        self._requests_at = clock()
        self._writer.start()

    @property
    def is_read(self) -> bool:
        """Whether the counters and values of earlier runs are known.

        Until then, a result of None means "not read yet", and not "absent".
        """
        return self._writer.is_read

    @property
    def was_upgraded(self) -> bool:
        """Whether the file needed a schema upgrade or a repair when it was first read.

        Either can leave the saved energy totals missing or out of date.
        """
        return self._writer.was_upgraded

    # The readings that the broker has yet to acknowledge

    @property
    def backlog(self) -> int:
        with self._lock:
            return len(self._backlog)

    def waiting_meters(self) -> set[str]:
        with self._lock:
            return self._backlog.meters()

    def commit(
        self,
        meter: str,
        json: bytes,
        values: Mapping[str, bytes | None] | None = None,
        history: Mapping[int, bytes] | None = None,
        counter: FrameCounter | None = None,
    ) -> None:
        """Queues a reading for the broker, and writes it to disk.

        The same transaction writes the key-value pairs in `values`, the compressed days in
        `history`, and the reading's frame counter. If the counter reached the disk first, a crash
        could lose the reading: the node would repeat the frame, which would then be a replay.
        """
        zlib_json = zlib.compress(json)
        with self._lock:
            for name, value in (values or {}).items():
                self._cache.set_value((meter, name), value, urgent=True)
            for day, block in (history or {}).items():
                self._cache.set_history((meter, day), block)
            if counter:
                self._cache.set_counter((meter, counter.counter_id), counter.state)
            self._cache.set_value(UPGRADED, None)
            self._backlog.append(meter, zlib_json)
            self._writer.write()

    def read(self, meter: str, after: StoredReading | None, limit: int) -> list[StoredReading]:
        """Returns a meter's oldest unsent readings, or the readings that follow `after`.

        The list is empty while a damaged file is being repaired, because the older readings in that
        file must be sent first.
        """
        with self._lock:
            if self._writer.state is REPAIRING:
                return []
            return self._backlog.read(meter, after, limit)

    def newest(self, meter: str) -> StoredReading | None:
        """Returns the meter's latest reading, if it is on disk and still unsent.

        After a disk error this returns None, because a newer reading may have failed to be written.
        """
        with self._lock:
            if self._writer.state is not SOUND or (meter, HELD_BACK) in self._cache.values:
                return None
            after = self._backlog.removed_through.get(meter, 0)
            rows = self._writer.read(lambda database: database.readings(meter, after, 1, True))
            return self._backlog.entry(rows[0]) if rows else None

    def remove(self, entries: Iterable[StoredReading]) -> None:
        """Deletes readings that the broker has acknowledged. Pass them oldest first."""
        with self._lock:
            for entry in entries:
                self._backlog.remove(entry)
            self._writer.write(may_have_room=True)

    # Frame counters

    def counter(self, key: CounterKey) -> CounterState | None:
        """Returns the state of a frame counter, or None if no frame has used it yet."""
        with self._lock:
            return self._cache.counters.get(key)

    # A small key-value table for each meter

    def remember(self, meter: str, name: str, value: bytes | None, *, urgent: bool = False) -> None:
        """Stores a meter's value under `name`, or deletes the entry if `value` is None.

        A new, deleted or `urgent` value goes into the next write to disk. Any other change may wait
        a few minutes, which saves wear on the SD card.
        """
        with self._lock:
            self._cache.set_value((meter, name), value, urgent)

    def recall(self, meter: str, name: str) -> bytes | None:
        with self._lock:
            return self._cache.values.get((meter, name))

    def recall_all(self, name: str) -> dict[str, bytes]:
        """Returns each meter's value under `name`, including meters no longer configured."""
        with self._lock:
            return {key[0]: value for key, value in self._cache.values.items() if key[1] == name}

    # History

    def history(
        self, meter: str, first_day: int, last_day: int, limit: int, newest_first: bool = False
    ) -> list[tuple[int, bytes]] | None:
        """Returns (day, compressed history) pairs from `first_day` to `last_day` inclusive.

        Returns None while the store's file cannot be read or is being repaired.
        """
        with self._lock:
            unwritten = {
                day: block
                for (name, day), block in self._cache.due.history.items()
                if name == meter and first_day <= day <= last_day
            }
            # Each unwritten change could erase one of the days fetched, so fetch that many more.
            most = limit + len(unwritten)
            stored = self._writer.read(
                lambda database: database.history(meter, first_day, last_day, most, newest_first)
            )
            if stored is None or not self._writer.is_whole:
                return None
        days = sorted((dict(stored) | unwritten).items(), reverse=newest_first)
        return [(day, block) for day, block in days if block][:limit]

    # Upkeep

    def maintain(self) -> None:
        """Writes pending changes, retries after disk errors, and resets frame counters on request.

        Call this a few times a second.
        """
        with self._lock:
            now = self._clock()
            if now >= self._lazy_write_at:
                self._lazy_write_at = now + _LAZY_WRITE_EVERY_S
                self._cache.make_values_due()
            self._writer.maintain()
            # A repair would bring the old frame counters back, so a reset waits until it is over.
            if now >= self._requests_at and self._writer.is_whole:
                self._requests_at = now + _REQUESTS_EVERY_S
                with suppress(OSError):  # If the folder is unusable, the next write reports it.
                    self._answer_reset_requests()

    def close(self) -> None:
        with self._lock:
            self._cache.make_values_due()
            self._writer.close()

    def _readings_on_disk(self, meter: str, after: int, limit: int) -> list[ReadingRow]:
        return self._writer.read(lambda database: database.readings(meter, after, limit)) or []

    def _answer_reset_requests(self) -> None:
        for request in list(self._folder.glob(f"{_RESET_REQUEST_PREFIX}*")):
            meter = request.name.removeprefix(_RESET_REQUEST_PREFIX)
            if self._cache.forget_counters(meter):
                self._reporter.info("its frame counters have been reset, as asked", meter)
            self._writer.write()
            if not self._cache.due.counters:
                request.unlink()


class MeterValues:
    """Reads and writes one meter's key-value pairs in the store, with the values as text."""

    def __init__(self, store: Store, meter: str) -> None:
        self._store = store
        self._meter = meter

    def recall(self, name: str, parse: Callable[[str], _Parsed]) -> _Parsed | None:
        """Returns the parsed value, or None if it is missing or `parse` raises ValueError."""
        saved = self._store.recall(self._meter, name)
        try:
            return None if saved is None else parse(saved.decode())
        except ValueError:
            return None

    def remember(self, name: str, text: str | None, is_urgent: bool = False) -> None:
        """Sets a value, or deletes it if `text` is None.

        An urgent change goes into the next write to disk. Other changes may wait a few minutes.
        """
        saved = None if text is None else text.encode()
        self._store.remember(self._meter, name, saved, urgent=is_urgent)

    def write_urgent(self) -> None:
        """Writes the changes marked as urgent to disk now, instead of with the next reading."""
        self._store.maintain()
