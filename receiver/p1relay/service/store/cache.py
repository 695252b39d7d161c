"""The store's state in memory, which lets the gateway keep working while the disk fails."""

from collections import Counter
from collections.abc import Callable, Container, Mapping
from dataclasses import dataclass
from typing import TypeVar

from p1relay.metering.replay import CounterState
from p1relay.service.reporter import Reporter
from p1relay.service.store.database import (
    COUNTERS_COPY,
    HELD_BACK,
    LOCK_OUT,
    METER_ID,
    Changes,
    CounterKey,
    DayKey,
    ReadingRow,
    ValueKey,
    copy_of_counters,
    decompressed,
)

MEMORY_LIMIT = 5000  # This many unwritten readings may wait in memory, in about 4 MB.
# If the user lowers max_backlog, many readings may have to be dropped. Dropping them in batches
# keeps the store responsive.
_MOST_DROPS_AT_ONCE = 100
_MOST_DAYS_IN_MEMORY = 1000

_Key = TypeVar("_Key")
_Item = TypeVar("_Item")
# Reads a meter's readings from disk: (meter, sequence number to start after, row limit).
ReadRows = Callable[[str, int, int], list[ReadingRow]]


@dataclass(frozen=True)
class StoredReading:
    meter: str
    json: bytes
    sequence: int
    # Reopening the database can give the queued readings new sequence numbers. `numbering` goes up
    # each time that happens, so an outdated `sequence` can be recognised.
    numbering: int


class BacklogCache:
    """The queue of unsent readings: first those on disk, then those that are only in memory."""

    def __init__(self, limit: int, read_rows: ReadRows, reporter: Reporter) -> None:
        self.unwritten: list[ReadingRow] = []
        self.on_disk: Counter[str] = Counter()
        # Each meter's readings up to this sequence number have been delivered or dropped.
        self.removed_through: dict[str, int] = {}
        self._limit = limit
        self._read_rows = read_rows
        self._reporter = reporter
        self._handed_out_through: dict[str, int] = {}
        # Damaged readings are skipped. Each is deleted with the same meter's next delivered
        # reading.
        self._damaged_sequences: set[int] = set()
        self._last_sequence = 0
        self._numbering = 0
        self._dropped = 0

    def __len__(self) -> int:
        return self.on_disk.total() + len(self.unwritten)

    def meters(self) -> set[str]:
        return set(+self.on_disk) | {row.meter for row in self.unwritten}

    def append(self, meter: str, zlib_json: bytes) -> None:
        self._last_sequence += 1
        self.unwritten.append(ReadingRow(self._last_sequence, meter, zlib_json))
        self._enforce_limit()
        self._enforce_memory_limit()

    def read(self, meter: str, after: StoredReading | None, limit: int) -> list[StoredReading]:
        start = after.sequence if after and after.numbering == self._numbering else 0
        entries = []
        for row in self._rows(meter, start, limit):
            if entry := self.entry(row):
                entries.append(entry)
                self._handed_out_through[meter] = row.sequence
            else:
                self._damaged_sequences.add(row.sequence)
                self.on_disk[meter] -= 1
                self._drop("its copy on disk is damaged; if this repeats, replace the SD card")
        return entries

    def entry(self, row: ReadingRow) -> StoredReading | None:
        json = decompressed(row.zlib_json)
        return (
            None if json is None else StoredReading(row.meter, json, row.sequence, self._numbering)
        )

    def remove(self, entry: StoredReading) -> None:
        if entry.numbering == self._numbering:
            self._remove(entry.meter, entry.sequence)

    def note_written(self, count: int) -> None:
        self.on_disk.update(row.meter for row in self.unwritten[:count])
        del self.unwritten[:count]

    def renumber(self, on_disk: Counter[str], last_on_disk: int) -> None:
        """Renumbers the readings in memory, so that they queue up behind the readings on disk.

        Call this when the database has just been opened, or has become unreadable.
        """
        if not last_on_disk and not self.on_disk.total():
            return  # No sequence number changes, so readings in flight need not be sent again.
        self.on_disk, self.removed_through, self._handed_out_through = on_disk, {}, {}
        self._damaged_sequences.clear()
        self.unwritten = [
            row._replace(sequence=sequence)
            for sequence, row in enumerate(self.unwritten, last_on_disk + 1)
        ]
        self._last_sequence = last_on_disk + len(self.unwritten)
        self._numbering += 1

    def _rows(self, meter: str, after: int, limit: int) -> list[ReadingRow]:
        numbering, removed = self._numbering, self.removed_through.get(meter, 0)
        rows = []
        if self.on_disk[meter]:
            rows = self._read_rows(meter, max(after, removed), limit + len(self._damaged_sequences))
            rows = [row for row in rows if row.sequence not in self._damaged_sequences]
        if numbering != self._numbering:
            # The read hit a disk error, and recovering from it gave the readings new sequence
            # numbers. `after` is an old number, so it is no longer valid.
            return []
        if limit and not rows and after <= removed:
            # The query found no readings at all, so correct the cached count.
            self.on_disk[meter] = 0
        rows += [row for row in self.unwritten if row.meter == meter and row.sequence > after]
        return rows[:limit]

    def _remove(self, meter: str, sequence: int) -> None:
        if sequence <= self.removed_through.get(meter, 0):
            return
        self.removed_through[meter] = sequence
        remaining = [row for row in self.unwritten if row.sequence != sequence]
        if len(remaining) == len(self.unwritten):
            self.on_disk[meter] = max(self.on_disk[meter] - 1, 0)
        self.unwritten = remaining

    def _enforce_limit(self) -> None:
        for _ in range(min(len(self) - self._limit, _MOST_DROPS_AT_ONCE)):
            numbering = self._numbering
            heads = [row for meter in self.meters() for row in self._rows(meter, 0, 1)]
            if heads and len(self) > self._limit and numbering == self._numbering:
                oldest = min(heads)
                self._remove(oldest.meter, oldest.sequence)
                self._drop(
                    f"the backlog is at its max_backlog of {self._limit:,}; "
                    "check the broker, or raise max_backlog"
                )

    def _enforce_memory_limit(self) -> None:
        if len(self.unwritten) <= MEMORY_LIMIT:
            return
        # Skip the readings in flight, which must stay queued until the broker acknowledges them.
        for place, row in enumerate(self.unwritten):
            if row.sequence > self._handed_out_through.get(row.meter, 0):
                del self.unwritten[place]
                self._drop(
                    f"only {MEMORY_LIMIT:,} fit in memory while the disk cannot be written; "
                    "free some space, or check the SD card"
                )
                return

    def _drop(self, reason: str) -> None:
        self._dropped += 1
        self._reporter.warn(
            f"dropped the oldest unsent reading ({self._dropped:,} so far): {reason}"
        )


class WriteCache:
    """Holds all frame counters and key-value pairs, and tracks the changes not yet on disk."""

    def __init__(self) -> None:
        self.counters: dict[CounterKey, CounterState] = {}
        self.values: dict[ValueKey, bytes] = {}
        self.due = Changes()  # the changes that the next write will include
        # These values have changed, but may wait a few minutes for their write to disk.
        self._lazy_values: set[ValueKey] = set()

    @property
    def has_due(self) -> bool:
        return bool(self.due.counters or self.due.values or self.due.history)

    def merge(
        self,
        counters: Mapping[CounterKey, CounterState],
        values: Mapping[ValueKey, bytes],
        is_memory_newer: bool,
    ) -> None:
        """Merges in the frame counters and values from a file that has just been opened.

        A record that is kept in memory is also queued for writing, since the file may lack it. When
        the file is first read, its values win instead, as those in memory were made without them.
        """
        if not is_memory_newer:
            self.values = _without(self.values, values)
            self.due.values = _without(self.due.values, values)
        self.counters = _without(counters, self.due.counters) | self.counters
        self.due.values |= self.values
        self.values = _without(values, self.due.values) | self.values
        for key, state in self.counters.items():
            self.set_counter(key, state)

    def set_counter(self, key: CounterKey, state: CounterState) -> None:
        self.counters[key] = self.due.counters[key] = state
        self.set_value((key[0], COUNTERS_COPY), copy_of_counters(key[0], self.counters))

    def forget_counters(self, meter: str) -> int:
        keys = [key for key in self.counters if key[0] == meter]
        for key in keys:
            del self.counters[key]
            self.due.counters[key] = None
        self.set_value((meter, COUNTERS_COPY), None)
        self.set_value((meter, LOCK_OUT), None)
        self.set_value((meter, METER_ID), None)
        return len(keys)

    def set_value(self, key: ValueKey, value: bytes | None, urgent: bool = False) -> None:
        before = self.values.get(key)
        if value == before and not (urgent and key in self._lazy_values):
            return
        if value is None:
            del self.values[key]
        else:
            self.values[key] = value
        if urgent or before is None or value is None or key in self.due.values:
            self._lazy_values.discard(key)
            self.due.values[key] = value
        else:
            self._lazy_values.add(key)

    def set_history(self, key: DayKey, block: bytes) -> None:
        self.due.history[key] = block
        if len(self.due.history) > _MOST_DAYS_IN_MEMORY:
            del self.due.history[next(iter(self.due.history))]

    def make_values_due(self) -> None:
        self.due.values |= {key: self.values[key] for key in self._lazy_values}
        self._lazy_values.clear()

    def essentials(self) -> Changes:
        """Returns the pending changes that must be written even on a full disk.

        Without the frame counters, the gateway would accept replayed frames after a restart.
        Without the HELD_BACK flags, it would mistake the last reading on disk for the meter's
        latest one.
        """
        values = {key: value for key, value in self.due.values.items() if key[1] == HELD_BACK}
        return Changes(counters=dict(self.due.counters), values=values)

    def note_written(self, changes: Changes) -> None:
        for key, value in changes.values.items():
            if value is None:
                self.values.pop(key, None)
        self.due = Changes(
            counters=_without(self.due.counters, changes.counters),
            values=_without(self.due.values, changes.values),
            history=_without(self.due.history, changes.history),
        )


def _without(items: Mapping[_Key, _Item], keys: Container[_Key]) -> dict[_Key, _Item]:
    return {key: item for key, item in items.items() if key not in keys}
