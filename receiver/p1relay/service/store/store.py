"""The store as the rest of the gateway sees it.

Every change is made in memory and then written, so a full or damaged disk stops nothing. No method
raises for the disk.
"""

import threading
import zlib
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from pathlib import Path

from p1relay.service.replay import Mark
from p1relay.service.reporter import Reporter
from p1relay.service.store import reset_request
from p1relay.service.store.cache import Backlog, Ledger, StoredReading
from p1relay.service.store.database import (
    HELD_BACK,
    UPGRADED,
    CounterKey,
    Database,
    Row,
    StateDirInUseError,
)
from p1relay.service.store.writer import Writer

__all__ = ["StateDirInUseError", "Store", "StoredReading"]

_LAZY_WRITE_EVERY_S = 300
_REQUESTS_EVERY_S = 1


class Store:
    """Safe to call from any thread."""

    def __init__(
        self, folder: Path, limit: int, reporter: Reporter, clock: Callable[[], float]
    ) -> None:
        """Raises StateDirInUseError."""
        self._folder = folder
        self._reporter = reporter
        self._clock = clock
        self._lock = threading.Lock()
        self._backlog = Backlog(limit, self._rows_on_disk, reporter)
        self._ledger = Ledger()
        self._writer = Writer(folder, self._backlog, self._ledger, reporter, clock)
        self._lazy_write_at = clock() + _LAZY_WRITE_EVERY_S
        self._requests_at = clock()
        self._writer.start()
        # An earlier run has published readings, but what it remembered of them may be missing.
        self.was_upgraded = UPGRADED in self._ledger.values

    # The readings that the broker has yet to acknowledge

    @property
    def backlog(self) -> int:
        with self._lock:
            return len(self._backlog)

    def waiting_meters(self) -> set[str]:
        with self._lock:
            return self._backlog.meters()

    def append(
        self,
        meter: str,
        json: bytes,
        values: Mapping[str, bytes | None] | None = None,
        history: Mapping[int, bytes] | None = None,
        mark: tuple[CounterKey, Mark] | None = None,
    ) -> None:
        """Stores a reading in one transaction with its named values, day blocks and counter."""
        zlib_json = zlib.compress(json)
        with self._lock:
            for name, value in (values or {}).items():
                self._ledger.set_value((meter, name), value, urgent=True)
            for day, block in (history or {}).items():
                self._ledger.set_history((meter, day), block)
            if mark:
                self._ledger.set_mark(*mark)
            self._ledger.note_reading()
            self._ledger.set_value(UPGRADED, None)
            self._backlog.append(meter, zlib_json)
            self._writer.write()

    def read(self, meter: str, after: StoredReading | None, limit: int) -> list[StoredReading]:
        """The oldest readings of a meter, or those that follow `after`."""
        with self._lock:
            return self._backlog.read(meter, after, limit)

    def newest(self, meter: str) -> StoredReading | None:
        """The last reading of an earlier run, if that is known to be in the backlog."""
        with self._lock:
            if not self._writer.is_sound or (meter, HELD_BACK) in self._ledger.values:
                return None
            after = self._backlog.removed_through.get(meter, 0)
            rows = self._writer.read(lambda database: database.rows(meter, after, 1, True))
            return self._backlog.entry(rows[0]) if rows else None

    def remove(self, entries: Iterable[StoredReading]) -> None:
        """The broker has these. Each is the oldest of its meter."""
        with self._lock:
            for entry in entries:
                self._backlog.remove(entry)
            self._writer.write(may_have_room=True)

    # Frame counters

    def mark(self, key: CounterKey) -> Mark | None:
        with self._lock:
            return self._ledger.marks.get(key)

    def set_mark(self, key: CounterKey, mark: Mark) -> None:
        """It is written with the next reading."""
        with self._lock:
            self._ledger.set_mark(key, mark)

    # Named values

    def remember(self, meter: str, name: str, value: bytes | None, *, urgent: bool = False) -> None:
        """None forgets. A change is written within minutes, unless it is urgent or the first."""
        with self._lock:
            self._ledger.set_value((meter, name), value, urgent)

    def recall(self, meter: str, name: str) -> bytes | None:
        with self._lock:
            return self._ledger.values.get((meter, name))

    def recall_all(self, name: str) -> dict[str, bytes]:
        """By meter, including those that are no longer configured."""
        with self._lock:
            return {key[0]: value for key, value in self._ledger.values.items() if key[1] == name}

    # History

    def put_history(self, meter: str, day: int, block: bytes) -> None:
        """Replaces the day's block, which must be a zlib stream, or empty for no history."""
        with self._lock:
            self._ledger.set_history((meter, day), block)

    def history(
        self, meter: str, first_day: int, last_day: int, limit: int, newest_first: bool = False
    ) -> list[tuple[int, bytes]] | None:
        """Days and their blocks, both ends included. None while the file cannot be read."""

        def query(database: Database) -> list[tuple[int, bytes]]:
            most = limit + len(self._ledger.due.history)  # each may empty a stored day
            return database.history(meter, first_day, last_day, most, newest_first)

        with self._lock:
            stored = self._writer.read(query)
            if stored is None and (stored := self._writer.read(query)) is None:  # once salvaged
                return None
            unwritten = {
                day: block
                for (name, day), block in self._ledger.due.history.items()
                if name == meter and first_day <= day <= last_day
            }
        days = sorted((dict(stored) | unwritten).items(), reverse=newest_first)
        return [(day, block) for day, block in days if block][:limit]

    # Upkeep

    def maintain(self) -> None:
        """Call a few times a second."""
        with self._lock:
            now = self._clock()
            if now >= self._lazy_write_at:
                self._lazy_write_at = now + _LAZY_WRITE_EVERY_S
                self._ledger.make_all_due()
            self._writer.maintain()
            if now >= self._requests_at and self._writer.is_open:
                self._requests_at = now + _REQUESTS_EVERY_S
                self._answer_reset_requests()

    def close(self) -> None:
        with self._lock:
            self._ledger.note_reading()
            self._ledger.make_all_due()
            self._writer.close()

    def _rows_on_disk(self, meter: str, after: int, limit: int) -> list[Row]:
        return self._writer.read(lambda database: database.rows(meter, after, limit)) or []

    def _answer_reset_requests(self) -> None:
        for meter in reset_request.requested_meters(self._folder):
            if self._ledger.forget_marks(meter):
                self._reporter.info("its frame counters have been reset, as asked", meter)
            self._writer.write()
            if not self._ledger.due.marks:
                with suppress(OSError):
                    reset_request.path_of(self._folder, meter).unlink()
