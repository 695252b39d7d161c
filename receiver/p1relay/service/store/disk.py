"""Writes to the store's SQLite file, and makes sure that rows can be deleted even on a full disk.

SQLite needs free space even to delete, because every change goes to the write-ahead log first.
Emptying that log needs space too, since its pages move into the main file. A placeholder file, the
"reserve", therefore claims the space in advance, and gives it up when the disk is full. The
database never grows by more than the reserve holds.
"""

import errno
import os
import resource
import shutil
import sqlite3
from collections.abc import Callable, Mapping
from contextlib import ExitStack, closing, suppress
from pathlib import Path

from p1relay.service.store.database import (
    Changes,
    DamageError,
    Database,
    companion,
    is_lack_of_space,
)
from p1relay.service.store.pages import Pages

# Only a file up to this size gets an integrity check, since a longer check would delay the
# gateway's start. Damage in a larger file is found when a query fails.
_LARGEST_CHECKED_BYTES = 200_000_000
# SQLite needs this much spare space to log deletions on a full disk.
_SPARE_FOR_THE_LOG_BYTES = 128 * 1024
# Even on a full disk, the tables may grow by this much, for frame counters and b-tree upkeep.
_SPARE_FOR_TABLES_BYTES = 32 * 1024
_SPARE_BYTES = _SPARE_FOR_THE_LOG_BYTES + _SPARE_FOR_TABLES_BYTES
_RESERVE_STEP_BYTES = 128 * 1024
_SHRINK_FROM_BYTES = 4 * 1024 * 1024


class OpenFile:
    """The open database, with its write-ahead log and a placeholder file that reserves disk space.

    Methods can raise any exception in `database.FAULTS`.
    """

    def __init__(self, path: Path, is_known_sound: bool = False) -> None:
        self._path, self._log_path = path, companion(path, "-wal")
        self._shrinks_from = _SHRINK_FROM_BYTES
        if path.exists():
            with closing(Pages(path)) as pages:
                if pages.is_log_damaged:
                    raise DamageError("its write-ahead log has a gap")
        with ExitStack() as files, ExitStack() as on_failure:
            self._reserve = files.enter_context(closing(_Reserve(companion(path, ".reserve"))))
            self.database = on_failure.enter_context(closing(self._connect()))
            self._stat = path.stat()
            if self._stat.st_size <= _LARGEST_CHECKED_BYTES and not is_known_sound:
                self.database.check()
            self._page_size: int = self.database.pragma("page_size")
            self._log = files.enter_context(self._log_path.open("rb"))
            self._log_stat = os.fstat(self._log.fileno())
            self._files = files.pop_all()
            on_failure.pop_all()

    def detach(self) -> Database:
        """Closes all files but the database, and returns the database for the caller to close."""
        self._files.close()
        return self.database

    def is_displaced(self) -> bool:
        """Whether the database file or its write-ahead log has been deleted, moved or replaced."""
        return self.has_lost_main_file() or not _is_at(self._log_path, self._log_stat)

    def has_lost_main_file(self) -> bool:
        return not _is_at(self._path, self._stat)

    def sync(self) -> None:
        # A checkpoint would also make the commits durable, but would write each page twice.
        os.fsync(self._log.fileno())

    def write(self, removed_through: Mapping[str, int], changes: Changes) -> None:
        """Writes the changes in one transaction, which fails if the disk is nearly full."""
        blobs = [row.zlib_json for row in changes.readings]
        blobs += [*changes.history.values(), *filter(None, changes.values.values())]
        growth = sum(len(blob) + self._page_size for blob in blobs)

        def write_within_reserve() -> None:
            file_size = self._path.stat().st_size
            self._reserve.hold(max(self._size() + growth - file_size, 0) + _SPARE_BYTES)
            largest = file_size + max(self._reserve.size - _SPARE_FOR_THE_LOG_BYTES, 0)
            self._limit_size(largest, _SPARE_FOR_TABLES_BYTES)
            self.database.write(removed_through, changes)

        self._with_second_try(write_within_reserve)

    def write_essentials(self, removed_through: Mapping[str, int], changes: Changes) -> None:
        """Deletes delivered readings and writes `changes` on a full disk, using reserved space.

        The deletions are a separate transaction, so they hold even if `changes` does not fit.
        """
        self._limit_size(self._size() + _SPARE_FOR_TABLES_BYTES)
        self._with_second_try(lambda: self.database.remove(removed_through))
        self._with_second_try(lambda: self.database.write({}, changes))
        if self._size() > self._path.stat().st_size:
            self._reserve.release()
            self.database.checkpoint()
        self._reserve.hold(_SPARE_FOR_THE_LOG_BYTES)

    def shrink(self) -> None:
        """Runs VACUUM, to give the space of deleted readings back to the file system.

        VACUUM copies all remaining data, including years of history, so it runs only when it would
        free at least as many bytes as it copies. Until then, new rows reuse the free pages.
        """
        unused = self.database.pragma("freelist_count") * self._page_size
        used = self._size() - unused
        if unused < max(self._shrinks_from, used):
            return
        self._reserve.release()
        self.database.checkpoint()
        if shutil.disk_usage(self._path).free + self._log_path.stat().st_size > 2 * used:
            self.database.vacuum()
        else:
            # VACUUM would not fit on the disk. Try again when twice as much space is unused.
            self._shrinks_from = 2 * unused
        self._reserve.hold(_SPARE_BYTES)

    def _connect(self) -> Database:
        try:
            return Database(self._path)
        except sqlite3.OperationalError as error:
            if not is_lack_of_space(error):
                raise
            self._reserve.release()
            return Database(self._path)

    def _with_second_try(self, write: Callable[[], None]) -> None:
        try:
            write()
        except sqlite3.Error as error:
            if not is_lack_of_space(error):
                raise
            self._reserve.release()
            with suppress(sqlite3.OperationalError):
                self.database.checkpoint()
            write()

    def _size(self) -> int:
        """The size that the main file will have after the next checkpoint."""
        return int(self.database.pragma("page_count")) * self._page_size

    def _limit_size(self, size: int, spare: int = 0) -> None:
        allowed, _ = resource.getrlimit(resource.RLIMIT_FSIZE)
        if allowed != resource.RLIM_INFINITY:
            size = min(size, allowed - spare)
        self.database.pragma(f"max_page_count = {max(size // self._page_size, 1)}")


class _Reserve:
    """A placeholder file that allocates disk space, to be released when the disk is full."""

    def __init__(self, path: Path) -> None:
        if not os.access(path, os.W_OK, effective_ids=True):
            path.unlink(missing_ok=True)  # A gateway that once ran as root may have left this file.
        self._descriptor = os.open(path, os.O_WRONLY | os.O_CREAT, 0o600)
        self.size = os.fstat(self._descriptor).st_size

    def hold(self, size: int) -> None:
        """Resizes the placeholder file to about `size` bytes, if the disk has room."""
        size += -size % _RESERVE_STEP_BYTES
        try:
            if size > self.size:
                self._grow(size)
            elif size < self.size - _RESERVE_STEP_BYTES:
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
        # posix_fallocate claims disk space without writing data, which saves wear on an SD card.
        if hasattr(os, "posix_fallocate"):
            try:
                return os.posix_fallocate(self._descriptor, 0, size)
            except OSError as error:
                if error.errno not in (errno.EOPNOTSUPP, errno.EINVAL):
                    raise
        if os.pwrite(self._descriptor, bytes(size - self.size), self.size) < size - self.size:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        return None


def _is_at(path: Path, stat: os.stat_result) -> bool:
    try:
        return os.path.samestat(path.stat(), stat)
    except (FileNotFoundError, NotADirectoryError):
        return False
