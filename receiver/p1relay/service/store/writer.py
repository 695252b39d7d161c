"""Brings the disk up to date with the backlog and the ledger, through every fault of the disk.

A change that cannot be written stays in memory, and is tried again later. No method raises for the
disk.
"""

import sqlite3
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from enum import Enum, auto
from pathlib import Path
from typing import TypeVar

from p1relay.service.backoff import Backoff
from p1relay.service.reporter import Reporter
from p1relay.service.store.cache import Backlog, Ledger
from p1relay.service.store.database import (
    FAULTS,
    HELD_BACK,
    SCHEMA_VERSION,
    UPGRADED,
    Database,
    StateDirInUseError,
    is_damage,
    is_lack_of_space,
)
from p1relay.service.store.disk import Disk, written_at

# A reading that the broker takes at once never needs forcing onto the SD card.
_SYNC_AFTER_S = 1
_RETRY_S = (2, 60)
_ROWS_PER_WRITE = 100

_Result = TypeVar("_Result")


class WriterState(Enum):
    SOUND = auto()  # everything is written
    FULL = auto()  # only removals and counters are
    FAILING = auto()  # nothing is, until the next try


class Writer:
    def __init__(
        self,
        folder: Path,
        backlog: Backlog,
        ledger: Ledger,
        reporter: Reporter,
        clock: Callable[[], float],
    ) -> None:
        self._disk = Disk(folder, reporter)
        self._backlog = backlog
        self._ledger = ledger
        self._reporter = reporter
        self._clock = clock
        self._retry = Backoff(*_RETRY_S)
        self._state = WriterState.SOUND
        self._has_just_salvaged = False
        self._unsynced_since: float | None = None
        self._is_tidy = False

    @property
    def is_sound(self) -> bool:
        return self._state is WriterState.SOUND

    @property
    def is_open(self) -> bool:
        return self._disk.database is not None

    def start(self) -> None:
        """Raises StateDirInUseError."""
        try:
            self._open()
        except FAULTS as error:
            self._fail(error)
        self.write()

    def read(self, query: Callable[[Database], _Result]) -> _Result | None:
        if self._disk.database is None:
            return None
        try:
            return query(self._disk.database)
        except FAULTS as error:
            if not is_damage(error):
                self._disk.disconnect()  # or what it cannot read would hold up the live readings
            self._fail(error)
            return None

    def write(self, may_have_room: bool = False) -> None:
        if self._state is WriterState.FAILING:
            return
        try:
            self._settle()
            if may_have_room or self.is_sound:
                self._write_all()
            if self._state is WriterState.FULL:
                self._write_essentials()
        except (*FAULTS, StateDirInUseError) as error:
            self._fail(error)

    def maintain(self) -> None:
        now = self._clock()
        if not self.is_sound and self._retry.is_due(now):
            self._retry.postpone(now)
            self._try_again()
        if self._state is WriterState.FAILING:
            return
        try:
            if self._disk.is_displaced() or (self._ledger.has_due and self.is_sound):
                self.write()
            elif self._unsynced_since is not None and now - self._unsynced_since >= _SYNC_AFTER_S:
                self._unsynced_since = None
                self._disk.sync()
            elif not self._is_tidy and not self._backlog:
                self._is_tidy = True
                self._disk.space.shrink()
        except FAULTS as error:
            self._fail(error)

    def close(self) -> None:
        self._try_again()
        lost = len(self._backlog.unwritten)
        if self._state is WriterState.FAILING and self._disk.is_displaced():
            lost = len(self._backlog)
        self._disk.close()
        if lost:
            self._reporter.warn(f"lost {lost:,} reading(s) held in memory")

    def _try_again(self) -> None:
        if self._state is WriterState.FAILING:
            self._state = WriterState.SOUND
        self.write(may_have_room=True)

    def _open(self) -> None:
        database = self._disk.open()
        try:
            marks, values = database.marks(written_at(self._disk.path)), database.values()
            counts, last = database.counts(), database.last_sequence()
        except FAULTS:
            self._disk.disconnect()
            raise
        self._ledger.merge(marks, values)
        if database.version < SCHEMA_VERSION or self._disk.has_salvaged:
            self._ledger.set_value(UPGRADED, b"yes")
        if self._disk.has_salvaged:  # the newest reading may be among the lost
            for meter in counts:
                self._ledger.set_value((meter, HELD_BACK), b"yes")
        self._disk.has_salvaged = False
        self._backlog.renumber(counts, last)
        self._state, self._is_tidy = WriterState.SOUND, False

    def _settle(self) -> None:
        """See to it that the database is open, and is the one in the state folder."""
        if self._disk.database and self._disk.is_displaced():
            self._disk.resettle(self._disk.database, self._backlog.removed_through)
        if self._disk.database is None:
            self._open()

    def _write_all(self) -> None:
        backlog, ledger = self._backlog, self._ledger
        while True:
            rows = backlog.unwritten[:_ROWS_PER_WRITE]
            is_last = len(rows) == len(backlog.unwritten)
            values = dict(ledger.due.values)
            if is_last:
                values |= {(row.meter, HELD_BACK): None for row in rows if self._held(row.meter)}
            records = replace(ledger.due, rows=rows, values=values)
            try:
                self._disk.space.write(backlog.removed_through, records)
            except sqlite3.Error as error:
                self._note_full(error)
                return
            for key in [key for key, value in values.items() if value is None]:
                ledger.set_value(key, None)
            ledger.note_written(records)
            self._note_rows_written(len(rows))
            if is_last:
                break
        self._state, self._has_just_salvaged = WriterState.SOUND, False
        self._retry.reset()
        self._disk.confirm()

    def _held(self, meter: str) -> bool:
        return (meter, HELD_BACK) in self._ledger.values

    def _note_rows_written(self, count: int) -> None:
        self._backlog.note_written(count)
        if count:
            self._is_tidy = False
            self._unsynced_since = self._unsynced_since or self._clock()
        if not self._backlog:
            self._unsynced_since = None

    def _write_essentials(self) -> None:
        for meter in {row.meter for row in self._backlog.unwritten}:
            self._ledger.set_value((meter, HELD_BACK), b"yes")
        essentials = self._ledger.essentials()
        try:
            self._disk.space.write_essentials(self._backlog.removed_through, essentials)
        except sqlite3.Error as error:
            self._note_full(error)
            database = self._disk.database
            if database and database.version < SCHEMA_VERSION and not self._backlog.on_disk.total():
                # Schema 1 kept no reserve. Its readings are sent, and its counters are in memory.
                self._disk.start_afresh()
                self._open()
                self._write_all()
        else:
            self._ledger.note_written(essentials)

    def _note_full(self, error: Exception) -> None:
        if not is_lack_of_space(error):
            raise error
        if self.is_sound:
            self._retry.postpone(self._clock())
        self._state = WriterState.FULL
        self._disk.report(error)

    def _fail(self, error: Exception) -> None:
        if is_damage(error):
            self._disk.note_damage(error, self._backlog.removed_through)
            if not self._has_just_salvaged:  # at once, so that live readings stay behind the rest
                self._has_just_salvaged = True
                self._try_again()
                return
        if self.is_sound:
            self._retry.postpone(self._clock())
        self._state = WriterState.FAILING
        self._disk.report(error)
        if self._disk.database is None and self._backlog.on_disk.total():
            self._backlog.renumber(Counter(), 0)
