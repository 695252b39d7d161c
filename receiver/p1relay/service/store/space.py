"""Writes to the database so that a full disk can always be emptied again.

The database may grow only into space that the reserve already holds.
"""

import resource
import shutil
import sqlite3
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path

from p1relay.service.store.database import Database, companion
from p1relay.service.store.faults import is_lack_of_space
from p1relay.service.store.records import Records
from p1relay.service.store.reserve import Reserve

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
