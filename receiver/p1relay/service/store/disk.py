"""Keeps a sound database open in the state folder, and says what is wrong where it cannot."""

import errno
import os
import shutil
import sqlite3
import time
from collections.abc import Callable, Mapping
from contextlib import ExitStack, closing
from pathlib import Path

from p1relay.service.host.locks import exclusive
from p1relay.service.reporter import Reporter
from p1relay.service.store import faults, rebuild
from p1relay.service.store.database import SCHEMA_VERSION, Database, companion
from p1relay.service.store.faults import FAULTS, NewerSchemaError, StateDirInUseError
from p1relay.service.store.pages import Pages
from p1relay.service.store.records import DamageError, Records, Row
from p1relay.service.store.reserve import Reserve
from p1relay.service.store.salvage import salvage
from p1relay.service.store.space import Space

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
        if rebuild.is_prepared(self.path):
            rebuild.swap(self.path, "damaged")
        if self._damage is None:
            try:
                return self._connect()
            except FAULTS as error:
                if not faults.is_damage(error):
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

        rebuild.prepare(self.path, fill)
        self.disconnect()
        kept = rebuild.swap(self.path, "replaced" if is_another else None)
        self.has_salvaged |= is_another
        found = f"; the store found there is merged in, and kept as {kept.name}" if kept else ""
        self._reporter.warn(
            f"{self.path} was deleted or replaced while in use, and has been written again with "
            f"all that it held{found}; to discard it, stop the gateway first"
        )

    def start_afresh(self) -> None:
        self.disconnect()
        rebuild.remove(self.path)

    def report(self, error: Exception) -> None:
        subject = f"{self.path}, which is damaged" if self._damage else self.path
        self._reporter.problem(
            "store",
            f"cannot use {subject}: {faults.reason(error)}; {faults.advice(error)}; until then, "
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
                if not faults.is_lack_of_space(error):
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
            rebuild.prepare(self.path, fill)
        except sqlite3.Error as error:
            if faults.is_lack_of_space(error):
                self._too_little_space = free
            raise
        self._damage, self._removed_through, self._too_little_space = None, {}, -1
        self.has_salvaged = True
        kept = rebuild.swap(self.path, "damaged") or self.path
        self._reporter.problem(
            "old store",  # stands until a restart, though the new one works
            f"{self.path} was damaged ({damage}); {counts[0]:,} unsent reading(s) and all else "
            f"that was whole have been salvaged, and the file is kept as {kept.name}; if this "
            "repeats, replace the SD card",
        )
