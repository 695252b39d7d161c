"""Writes the store's changes from memory to disk, and copes with every disk error.

A change that cannot be written stays in memory, and is tried again later. No method raises a disk
error. The caller must hold the store's lock. In this table, an "old file" is a damaged, deleted or
replaced file whose rows have yet to be recovered.

    state           written to disk      readings sent          entered when
    SOUND           everything           all                    a write succeeds
    REPAIRING       everything           none, to keep order    a write succeeds, with an old file
    REPAIR_WAITING  everything           all but an old file's  the repair fails
    FULL            deletions, counters  all but an old file's  a write finds no space
    FAILING         nothing              all that can be read   any other error occurs

In the last three states, the writer retries with exponential backoff, and the outcome of each retry
decides the next state. There is no state for a damaged file. That file is renamed for the `repair`
module to read, and a new file is opened in its place.
"""

import sqlite3
import time
from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from enum import Enum, auto
from pathlib import Path
from typing import TypeVar

from p1relay.health import faults
from p1relay.service.host.locks import exclusive
from p1relay.service.reporter import Reporter
from p1relay.service.retries import RetrySchedule
from p1relay.service.store.cache import BacklogCache, WriteCache
from p1relay.service.store.database import (
    FAULTS,
    FILE_NAME,
    HELD_BACK,
    SCHEMA_VERSION,
    UPGRADED,
    Database,
    StateDirInUseError,
    counters_in_copies,
    explain,
    is_damage,
    is_lack_of_space,
)
from p1relay.service.store.disk import OpenFile
from p1relay.service.store.repair import DAMAGED, REPLACED, Repair, remove

# The fsync after a new reading is delayed by this long. If the broker acknowledges the reading in
# that time, the fsync is skipped, which saves wear on the SD card.
_SYNC_AFTER_S = 1
_RETRY_S = (2, 60)
_RETRY_REPAIR_S = (30, 3600)
# At startup, the gateway waits this long for a repair, so that a small damaged file is rebuilt
# before the first reading arrives.
_WAIT_FOR_REPAIR_AT_START_S = 1
# When the store's file vanishes, the gateway pauses this long before it creates a new one, so that
# a user's `rm -r` or `mv` can finish first.
_SETTLING_S = 0.2
_READINGS_PER_WRITE = 100

_Result = TypeVar("_Result")


class WriterState(Enum):
    SOUND = auto()
    REPAIRING = auto()
    REPAIR_WAITING = auto()
    FULL = auto()
    FAILING = auto()


SOUND, REPAIRING, REPAIR_WAITING, FULL, FAILING = WriterState


class Writer:
    def __init__(
        self,
        folder: Path,
        backlog: BacklogCache,
        cache: WriteCache,
        reporter: Reporter,
        clock: Callable[[], float],
    ) -> None:
        self.state = SOUND
        self.is_read = self.was_upgraded = False  # See `Store`.
        self._path = folder / FILE_NAME
        self._backlog = backlog
        self._cache = cache
        self._reporter = reporter
        self._clock = clock
        self._folder_lock = ExitStack()
        self._file: OpenFile | None = None
        self._repair = Repair(self._path)
        self._retry = RetrySchedule(*_RETRY_S)
        self._retry_repair = RetrySchedule(*_RETRY_REPAIR_S)
        # From finding damage until the damaged file is renamed, this holds the sequence number of
        # each meter's last delivered reading. The repair recovers only later readings.
        self._removed_from_damaged: dict[str, int] | None = None
        self._unsynced_since: float | None = None
        self._may_shrink = True

    @property
    def is_whole(self) -> bool:
        """Whether the database is open and needs no repair."""
        return self._file is not None and not self._repair.is_needed

    def start(self) -> None:
        """Opens the file and begins any repair that it needs. Raises StateDirInUseError."""
        try:
            self._open()
        except FAULTS as error:
            self._fail(error)
            self.is_read = self.is_read or _is_absent(self._path)
        self.write()
        self._finish_repair(_WAIT_FOR_REPAIR_AT_START_S)

    def read(self, query: Callable[[Database], _Result]) -> _Result | None:
        if self._file is None:
            return None
        try:
            return query(self._file.database)
        except FAULTS as error:
            # Close the file and carry on from memory. Otherwise the unreadable readings at the head
            # of the queue would keep newer readings from being sent.
            self._fail(error, must_close=True)
            return None

    def write(self, may_have_room: bool = False) -> None:
        if self.state is FAILING:
            return
        try:
            if self._file and self._file.is_displaced():
                self._leave_displaced(self._file)
            file = self._file or self._open()
            if may_have_room or self.state is not FULL:
                self._write_all(file)
            if self.state is FULL:
                self._write_essentials(file)
        except (*FAULTS, StateDirInUseError) as error:
            self._fail(error)

    def maintain(self) -> None:
        now = self._clock()
        if self.state in (FULL, FAILING) and self._retry.is_due(now):
            self._retry.postpone(now)
            self._try_again()
        if self.state is FAILING or not (file := self._file):
            return
        try:
            if file.is_displaced() or (self._cache.has_due and self.state is not FULL):
                self.write()
            elif self._unsynced_since is not None and now - self._unsynced_since >= _SYNC_AFTER_S:
                self._unsynced_since = None
                file.sync()
            elif self.state is REPAIRING:
                self._finish_repair(0)
            elif self.state is REPAIR_WAITING:
                self._resume()
            elif self.is_whole and self._may_shrink and not self._backlog:
                self._may_shrink = False
                file.shrink()
        except FAULTS as error:
            self._fail(error)

    def close(self) -> None:
        self._try_again()
        # A deleted database is readable only while this process holds it open, so wait for its rows
        # to be copied. A damaged file can be repaired at the next start.
        self._finish_repair(None if self._repair.deleted_databases else 0)
        if self._repair.deleted_databases:
            self._reporter.warn(
                f"lost what {self._path} held when it was deleted, as it could not be copied"
            )
        lost = len(self._backlog.unwritten)
        if self.state is FAILING and self._file and self._file.has_lost_main_file():
            lost = len(self._backlog)
        if lost:
            self._reporter.warn(f"lost {lost:,} reading(s) held in memory")
        self._repair.close()
        self._close_file()
        self._folder_lock.close()

    # Changes of state

    def _enter(self, state: WriterState, error: Exception | None = None) -> None:
        """Changes the state. The repair thread is started for REPAIRING, and stopped otherwise."""
        self._repair.cancel(error)
        if state is REPAIRING:
            self._repair.start()
        if state in (FULL, FAILING) and error:
            if self.state not in (FULL, FAILING):
                self._retry.postpone(self._clock())
            message = explain(f"cannot use {self._path}", error, self._path.parent)
            outlook = "live readings go on, and those that the broker lacks wait in memory"
            self._reporter.problem(faults.DISK_FAILS.kind, f"{message}; until then, {outlook}")
        self.state = state

    def _resume(self) -> None:
        """Chooses the next state after a successful write, and starts a repair if one is due."""
        if not self._repair.is_needed:
            self._enter(SOUND)
        elif self.state is REPAIRING:
            return
        elif not self._repair.may_have_room():
            self._enter(REPAIR_WAITING)
            message = f"cannot repair {self._path}: there is no room for a sound copy"
            self._report_repair(faults.DISK_FAILS.explain(message))
        elif self._retry_repair.is_due(self._clock()):
            self._enter(REPAIRING)
            self._report_repair(faults.STORE_IN_REPAIR.explain(f"{self._path} is being repaired"))
        else:
            self._enter(REPAIR_WAITING)

    def _try_again(self) -> None:
        if self.state is FAILING:
            self._enter(SOUND)
        self.write(may_have_room=True)

    def _fail(self, error: Exception, must_close: bool = False) -> None:
        if is_damage(error):
            self._reporter.warn(f"{self._path} is damaged ({error})")
            self._removed_from_damaged = dict(self._backlog.removed_through) if self._file else {}
            self._close_file()
            # Start over with a new file. If that is damaged too, `write` calls this method again.
            # The recursion ends because `Repair.set_aside` raises after a few damaged files.
            self._enter(SOUND)
            self.write()
            return
        if must_close:
            self._close_file()
        self._enter(FAILING, error)
        if self._file is None and self._backlog.on_disk.total():
            self._backlog.renumber(Counter(), 0)

    # Opening and closing

    def _open(self) -> OpenFile:
        self._repair.cancel()
        self._lock_folder()
        kept = self._repair.install_successor()
        self._repair.find_pending()
        if self._removed_from_damaged is not None:
            removed_through, self._removed_from_damaged = self._removed_from_damaged, None
            self._repair.set_aside(DAMAGED, removed_through)
        file = OpenFile(self._path, is_known_sound=kept is not None)
        try:
            self._load(file.database, is_salvaged=bool(kept or self._repair.files))
        except FAULTS:
            file.detach().close()
            raise
        self._file, self._may_shrink = file, True
        self._enter(SOUND)
        if kept is not None:
            self._report_repaired(kept)
        return file

    def _load(self, database: Database, is_salvaged: bool) -> None:
        self._repair.salvage_small_tables(database)
        counters, values = database.counters(), database.values()
        counts, last_sequence = database.counts(), database.last_sequence()
        if is_salvaged:
            counters = counters_in_copies(values) | counters
        self._cache.merge(counters, values, is_memory_newer=self.is_read)
        if database.version < SCHEMA_VERSION or self._repair.files:
            self._cache.set_value(UPGRADED, b"yes")
        if not self.is_read:
            self.was_upgraded, self.is_read = UPGRADED in self._cache.values, True
        # The damage may have destroyed a meter's latest reading. Flag each meter, so that an older
        # reading is not published as its current state.
        if is_salvaged:
            for meter in counts:
                self._cache.set_value((meter, HELD_BACK), b"yes")
        self._backlog.renumber(counts, last_sequence)

    def _close_file(self) -> None:
        if file := self._file:
            self._file = None
            file.detach().close()

    def _lock_folder(self) -> None:
        folder = self._path.parent
        self._folder_lock.close()
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        try:
            self._folder_lock.enter_context(exclusive(folder))
        except BlockingIOError:
            raise StateDirInUseError(folder) from None

    def _leave_displaced(self, file: OpenFile) -> None:
        """Stops using a file that was deleted, moved or replaced, so that a new one can be opened.

        If this raises, the old file stays open, and its backlog can still be sent.
        """
        self._enter(SOUND)
        time.sleep(_SETTLING_S)
        self._lock_folder()
        if file.has_lost_main_file():
            self._repair.set_aside(REPLACED, {})
            self._repair.add_deleted(file.detach(), self._backlog.removed_through)
            self._file = None
        # Only the write-ahead log was deleted. SQLite still has the log open, so a checkpoint can
        # copy its content into the main file.
        else:
            file.database.remove(self._backlog.removed_through)
            file.database.checkpoint()
            self._close_file()
            self._report_repaired([])

    # Writing

    def _write_all(self, file: OpenFile) -> None:
        backlog, cache = self._backlog, self._cache
        is_last = False
        while not is_last:
            readings = backlog.unwritten[:_READINGS_PER_WRITE]
            is_last = len(readings) == len(backlog.unwritten)
            values = dict(cache.due.values)
            # HELD_BACK marks a meter whose latest reading is not on disk. The last batch writes
            # that reading, so it also deletes the mark.
            if is_last:
                held_back = {(row.meter, HELD_BACK) for row in readings}
                values |= dict.fromkeys(held_back & cache.values.keys())
            changes = replace(cache.due, readings=readings, values=values)
            try:
                file.write(backlog.removed_through, changes)
            except sqlite3.Error as error:
                self._note_full(error)
                return
            cache.note_written(changes)
            backlog.note_written(len(readings))
            if readings:
                self._may_shrink = True
                self._unsynced_since = self._unsynced_since or self._clock()
            if not backlog:
                self._unsynced_since = None
        self._retry.reset()
        self._reporter.solved(faults.DISK_FAILS.kind, f"{self._path} works again")
        self._resume()

    def _write_essentials(self, file: OpenFile) -> None:
        for meter in {row.meter for row in self._backlog.unwritten}:
            self._cache.set_value((meter, HELD_BACK), b"yes")
        essentials = self._cache.essentials()
        try:
            file.write_essentials(self._backlog.removed_through, essentials)
        except sqlite3.Error as error:
            self._note_full(error)
            if file.database.version < SCHEMA_VERSION and not self._backlog.on_disk.total():
                # The disk is too full to migrate this old file. Its readings have all been sent,
                # and its frame counters are in memory, so a new file can replace it without loss.
                self._close_file()
                remove(self._path)
                self._write_all(self._open())
        else:
            self._cache.note_written(essentials)

    def _note_full(self, error: Exception) -> None:
        if not is_lack_of_space(error):
            raise error
        self._enter(FULL, error)

    # The end of a repair

    def _finish_repair(self, wait_s: float | None) -> None:
        """Installs the rebuilt file or reports a failure, if the repair ends within `wait_s`."""
        if self.state is not REPAIRING or not self._repair.has_ended(wait_s):
            return
        error = self._repair.error
        try:
            if self._file and not error:
                self._repair.complete(self._file.database, self._backlog.removed_through)
        except FAULTS as own_error:
            if is_damage(own_error):
                self._fail(own_error)
                return
            error = own_error
        if error is None:
            self._close_file()
            self._retry_repair.reset()
            self.write()
            return
        self._enter(REPAIR_WAITING, error)
        self._retry_repair.postpone(self._clock())
        if not isinstance(error, FAULTS):
            self._reporter.bug("the store's repair", error)
        self._report_repair(explain(f"cannot repair {self._path}", error, self._path.parent))

    def _report_repair(self, message: str) -> None:
        self._reporter.problem(faults.STORE_IN_REPAIR.kind, message)

    def _report_repaired(self, kept: list[Path]) -> None:
        path, names = self._path, " and ".join(file.name for file in kept)
        self._reporter.solved(faults.STORE_IN_REPAIR.kind, f"{path} is repaired")
        if DAMAGED in names:
            message = faults.STORE_DAMAGED.explain(
                f"{path} was damaged, and is kept as {names}; all that was whole has been "
                f"salvaged, and {len(self._backlog):,} unsent reading(s) wait"
            )
            # The problem is shown until a restart, so that the user learns of a failing SD card.
            self._reporter.problem(faults.STORE_DAMAGED.kind, message)
        else:
            found = f"; the store found there is merged in, and kept as {names}" if kept else ""
            self._reporter.warn(
                f"{path} was deleted or replaced while in use, and has been written again with "
                f"all that it held{found}; to discard it, stop the gateway first"
            )


def _is_absent(path: Path) -> bool:
    """Whether a file surely does not exist, as opposed to being out of this user's reach."""
    try:
        path.stat()
    except OSError as error:
        return isinstance(error, FileNotFoundError | NotADirectoryError)
    return False
