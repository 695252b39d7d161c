"""Keeps a sound database open in the state folder, so that a full disk can be emptied again.

SQLite needs space even to delete: it writes to its log first, and can reuse the log only once the
main file has grown to hold all that is in it. So the database may grow only into space that a
reserve file already holds.
"""

import errno
import os
import resource
import shutil
import sqlite3
import time
from collections.abc import Callable, Mapping
from contextlib import ExitStack, closing, suppress
from pathlib import Path

from p1relay.service.host.locks import exclusive
from p1relay.service.reporter import Reporter
from p1relay.service.store import repair
from p1relay.service.store.database import (
    FAULTS,
    SCHEMA_VERSION,
    DamageError,
    Database,
    NewerSchemaError,
    Records,
    Row,
    StateDirInUseError,
    companion,
    explain,
    is_damage,
    is_lack_of_space,
)
from p1relay.service.store.pages import Pages
from p1relay.service.store.repair import salvage

_STEP_BYTES = 128 * 1024


class Reserve:
    def __init__(self, path: Path) -> None:
        if not os.access(path, os.W_OK, effective_ids=True):
            path.unlink(missing_ok=True)  # such as one that a run as root has left
        self._descriptor = os.open(path, os.O_WRONLY | os.O_CREAT, 0o600)
        self.size = os.fstat(self._descriptor).st_size

    def hold(self, size: int) -> None:
        """If the disk cannot give this much, `size` stays as it was."""
        size += -size % _STEP_BYTES
        try:
            if size > self.size:
                self._grow(size)
            elif size < self.size - _STEP_BYTES:
                os.ftruncate(self._descriptor, size)
            else:
                return
            self.size = size
        except OSError:
            with suppress(OSError):
                os.ftruncate(self._descriptor, self.size)

    def release(self) -> None:
        os.ftruncate(self._descriptor, 0)
        self.size = 0

    def close(self) -> None:
        os.close(self._descriptor)

    def _grow(self, size: int) -> None:
        if hasattr(os, "posix_fallocate"):  # it writes nothing, which spares an SD card
            try:
                return os.posix_fallocate(self._descriptor, 0, size)
            except OSError as error:
                if error.errno not in (errno.EOPNOTSUPP, errno.EINVAL):
                    raise
        if os.pwrite(self._descriptor, bytes(size - self.size), self.size) < size - self.size:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        return None


_FOR_THE_LOG_BYTES = 128 * 1024  # to record deletions in, when all else is gone
_FOR_BOOKKEEPING_BYTES = 32 * 1024  # tree pages, and counters once there is no room for readings
_SHRINK_FROM_BYTES = 4 * 1024 * 1024


class Space:
    def __init__(self, path: Path, database: Database, reserve: Reserve) -> None:
        self._path = path
        self._database = database
        self._reserve = reserve
        self._page_size = database.pragma("page_size")
        self._shrinks_from = _SHRINK_FROM_BYTES

    def write(self, removed_through: Mapping[str, int], records: Records) -> None:
        """All or nothing."""
        blobs = [row.zlib_json for row in records.rows]
        blobs += [*records.history.values(), *filter(None, records.values.values())]
        growth = sum(len(blob) + self._page_size for blob in blobs)
        self._with_second_try(lambda: self._write(removed_through, records, growth))

    def write_essentials(self, removed_through: Mapping[str, int], records: Records) -> None:
        """May spend the reserve itself. The removals hold even if the records then fail."""
        self._limit_size(self._size() + _FOR_BOOKKEEPING_BYTES)
        self._with_second_try(lambda: self._database.remove(removed_through))
        self._with_second_try(lambda: self._database.write({}, records))
        if self._size() > self._path.stat().st_size:
            self._reserve.release()
            self._database.checkpoint()
        self._reserve.hold(_FOR_THE_LOG_BYTES)

    def shrink(self) -> None:
        """Hand back the space of a backlog that has gone.

        That copies all the history, so it waits until it frees at least as much as it copies.
        Until then the history grows into the free pages.
        """
        unused = self._database.pragma("freelist_count") * self._page_size
        used = self._size() - unused
        if unused < max(self._shrinks_from, used):
            return
        self._reserve.release()
        self._database.checkpoint()
        room = shutil.disk_usage(self._path).free + companion(self._path, "-wal").stat().st_size
        if room > 2 * used:
            self._database.vacuum()
        else:
            self._shrinks_from = 2 * unused  # or it would try again after every reading
        self._reserve.hold(_FOR_THE_LOG_BYTES + _FOR_BOOKKEEPING_BYTES)

    def _write(self, removed_through: Mapping[str, int], records: Records, growth: int) -> None:
        file_size, margin = self._path.stat().st_size, _FOR_THE_LOG_BYTES + _FOR_BOOKKEEPING_BYTES
        self._reserve.hold(max(self._size() + growth - file_size, 0) + margin)
        largest = file_size + max(self._reserve.size - _FOR_THE_LOG_BYTES, 0)
        self._limit_size(largest, _FOR_BOOKKEEPING_BYTES)
        self._database.write(removed_through, records)

    def _with_second_try(self, write: Callable[[], None]) -> None:
        try:
            write()
        except sqlite3.Error as error:
            if not is_lack_of_space(error):
                raise
            self._reserve.release()
            with suppress(sqlite3.OperationalError):
                self._database.checkpoint()
            write()

    def _size(self) -> int:
        """As the main file will be once it has all that is in the log."""
        return self._database.pragma("page_count") * self._page_size

    def _limit_size(self, size: int, spare: int = 0) -> None:
        allowed, _ = resource.getrlimit(resource.RLIMIT_FSIZE)
        if allowed != resource.RLIM_INFINITY:
            size = min(size, allowed - spare)
        self._database.pragma(f"max_page_count = {max(size // self._page_size, 1)}")


FILE_NAME = "store.sqlite3"
_LARGEST_CHECKED_BYTES = 200_000_000  # more would hold up a start; damage then shows when it is met
_SETTLING_S = 0.2  # for `rm -r`, or a pair of `mv`, to finish


def written_at(path: Path) -> int:
    """The gateway's time, or that of the file's last change if a boot has set the clock back."""
    times = [each.stat().st_mtime for each in (path, companion(path, "-wal")) if each.exists()]
    return int(max([time.time(), *times]))


class Disk:
    """Methods raise one of FAULTS, and those that take the folder StateDirInUseError too."""

    def __init__(self, folder: Path, reporter: Reporter) -> None:
        self.path = folder / FILE_NAME
        self.database: Database | None = None
        self.has_salvaged = False  # from a damaged file, or from one that was found in its place
        self._reporter = reporter
        self._claim = ExitStack()
        self._open = ExitStack()
        self._damage: Exception | None = None
        self._removed_through: dict[str, int] = {}  # of the damaged file
        self._too_little_space = -1  # for a salvage, which is not tried again until there is more

    def open(self) -> Database:
        self._claim_folder()
        if repair.is_prepared(self.path):
            repair.swap(self.path, "damaged")
        if self._damage is None:
            try:
                return self._connect()
            except FAULTS as error:
                if not is_damage(error):
                    raise
                self._damage = error
        self._salvage(self._damage)
        return self._connect()

    def close(self) -> None:
        self.disconnect()
        self._claim.close()

    def disconnect(self) -> None:
        self.database = None
        self._open.close()

    def sync(self) -> None:
        os.fsync(self._log.fileno())  # a checkpoint would do too, with twice the writes

    def is_displaced(self) -> bool:
        """The open files have been deleted, moved or replaced."""
        try:
            return self.database is not None and self._identity() != self._opened_as
        except (FileNotFoundError, NotADirectoryError):
            return True

    def resettle(self, database: Database, removed_through: Mapping[str, int]) -> None:
        """Copy the displaced database back, behind any readings of a store found in its place."""
        time.sleep(_SETTLING_S)
        self._claim_folder()
        is_another = self.path.exists() and not os.path.samestat(self.path.stat(), self._stat)

        def fill(successor: Database) -> None:
            if is_another:
                ours = {hash(row[1:]) for row in database.all_rows()}  # it may be a copy
                self._take_over(successor, lambda row: hash(row[1:]) not in ours)
            offset = successor.last_sequence()
            rows = (
                row._replace(sequence=offset + row.sequence)
                for row in database.all_rows()
                if row.is_after(removed_through)
            )
            successor.fill(Records(rows, history=database.all_history()))

        repair.prepare(self.path, fill)
        self.disconnect()
        kept = repair.swap(self.path, "replaced" if is_another else None)
        self.has_salvaged |= is_another
        found = f"; the store found there is merged in, and kept as {kept.name}" if kept else ""
        self._reporter.warn(
            f"{self.path} was deleted or replaced while in use, and has been written again with "
            f"all that it held{found}; to discard it, stop the gateway first"
        )

    def start_afresh(self) -> None:
        self.disconnect()
        repair.remove(self.path)

    def report(self, error: Exception) -> None:
        self._reporter.problem(
            "store",
            f"{explain(error, self.path, is_damaged=bool(self._damage))}; until then, "
            "live readings go on, and those that the broker lacks wait in memory",
        )

    def note_damage(self, error: Exception, removed_through: Mapping[str, int]) -> None:
        """The file is salvaged when it is next opened, without what the broker has by now."""
        if self.database:
            self._removed_through = dict(removed_through)
        self.disconnect()
        self._damage = error

    def confirm(self) -> None:
        self._reporter.solved("store", f"{self.path} works again")

    def _claim_folder(self) -> None:
        folder = self.path.parent
        self._claim.close()
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        try:
            self._claim.enter_context(exclusive(folder))
        except BlockingIOError:
            raise StateDirInUseError(folder) from None

    def _connect(self) -> Database:
        self._check_log()
        with ExitStack() as files:
            reserve = files.enter_context(closing(Reserve(companion(self.path, ".reserve"))))
            try:
                database = Database(self.path)
            except sqlite3.OperationalError as error:
                if not is_lack_of_space(error):
                    raise
                reserve.release()
                database = Database(self.path)
            files.callback(database.close)
            self._stat = self.path.stat()
            if self._stat.st_size <= _LARGEST_CHECKED_BYTES:
                database.check()
            self.space = Space(self.path, database, reserve)
            self._log = files.enter_context(companion(self.path, "-wal").open("rb"))
            self._opened_as = self._identity()
            self.database, self._open = database, files.pop_all()
        return database

    def _identity(self) -> list[tuple[int, int]]:
        stats = self.path.stat(), companion(self.path, "-wal").stat()
        return [(stat.st_dev, stat.st_ino) for stat in stats]

    def _check_log(self) -> None:
        if self.path.exists():
            with closing(Pages(self.path)) as pages:
                if pages.is_log_damaged:
                    raise DamageError("its write-ahead log has a gap")

    def _take_over(self, successor: Database, is_wanted: Callable[[Row], bool]) -> None:
        with closing(Pages(self.path)) as pages:
            if pages.user_version > SCHEMA_VERSION:
                raise NewerSchemaError(pages.user_version)
            records = salvage(pages, written_at(self.path))
            records.rows = filter(is_wanted, records.rows)
            successor.fill(records)

    def _salvage(self, damage: Exception) -> None:
        if not self.path.exists():
            self._damage, self._removed_through = None, {}
            return
        free = shutil.disk_usage(self.path).free
        if free <= self._too_little_space:
            raise OSError(errno.ENOSPC, "there is no room for a sound copy")
        counts = []

        def fill(successor: Database) -> None:
            self._take_over(successor, lambda row: row.is_after(self._removed_through))
            counts.append(successor.counts().total())

        try:
            repair.prepare(self.path, fill)
        except sqlite3.Error as error:
            if is_lack_of_space(error):
                self._too_little_space = free
            raise
        self._damage, self._removed_through, self._too_little_space = None, {}, -1
        self.has_salvaged = True
        kept = repair.swap(self.path, "damaged") or self.path
        self._reporter.problem(
            "old store",  # stands until a restart, though the new one works
            f"{self.path} was damaged ({damage}); {counts[0]:,} unsent reading(s) and all else "
            f"that was whole have been salvaged, and the file is kept as {kept.name}; if this "
            "repeats, replace the SD card",
        )
