"""Rebuilds a store that was damaged, deleted or replaced, while the gateway keeps running.

1. The old file is renamed to `*.pending`, and new readings go to a fresh store. The frame counters
   and the key-value table are copied into that store at once, since the next frame needs them.
2. A background thread copies every intact row of the old file into a third file, `.unfinished`.
3. The fresh store's rows are added to `.unfinished`, which is then renamed to `.successor`.
4. `.successor` replaces the fresh store, and the old file is kept under another name.

After a crash, the file names show how far the repair got. If there is a `.successor` file, the
gateway repeats step 4. Otherwise it begins again at step 2. Nothing is lost either way.
"""

import errno
import os
import shutil
import sqlite3
import threading
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import closing, suppress
from itertools import islice, product
from pathlib import Path
from types import NoneType
from typing import NamedTuple

from p1relay.service.store.database import (
    FAULTS,
    MIGRATIONS,
    SCHEMA_VERSION,
    DamageError,
    Database,
    NewerSchemaError,
    TableRow,
    companion,
    counter_of,
    decompressed,
    is_damage,
    is_lack_of_space,
)
from p1relay.service.store.pages import Cell, Pages, cells, leading_pages, walk

# After a repair, the old file is kept with one of these words in its name, as in `.damaged-1`.
DAMAGED, REPLACED = "damaged", "replaced"

_SUFFIXES = ("", "-wal", "-shm")
_MOST_PENDING_FILES = 5
_MOST_KEPT_FILES = 3
# Small commits avoid one long fsync during a repair, which would hold up live readings.
_ROWS_PER_COMMIT = 2000
_LARGE_TABLES = ("readings", "history")
_READINGS_ROOT = 2  # The table `readings` is created first, so the root of its b-tree is page 2.
# The tables of frame counters and key-value pairs are created early, so their root pages are
# expected within this many pages of the file's start.
_LEADING_PAGES = 4096
_PYTHON_TYPES = {"INTEGER": int, "TEXT": str, "BLOB": bytes}


class _Source(NamedTuple):
    """An old database whose rows are to be recovered.

    It is either a file that was renamed to `*.pending`, or a connection that is still open although
    its file was deleted.
    """

    content: Path | Database
    # Each meter's readings up to this sequence number are already delivered, and are not recovered.
    removed_through: Mapping[str, int]


class Repair:
    """Rebuilds the store's file from the readable rows of damaged, deleted or replaced files.

    Methods can raise any exception in FAULTS. The caller must hold the store's lock. The background
    thread that copies the rows never takes that lock, so the caller can wait for the thread without
    a deadlock.
    """

    def __init__(self, path: Path) -> None:
        self.error: Exception | None = None  # the exception that ended the thread, if any
        self._path = path
        self._unfinished = companion(path, ".unfinished")
        self._successor = companion(path, ".successor")
        self._sources: list[_Source] = []  # oldest first
        self._thread: threading.Thread | None = None
        self._is_cancelled = threading.Event()
        self._free_at_start = 0
        self._too_little_space = -1

    @property
    def is_needed(self) -> bool:
        return bool(self._sources)

    @property
    def files(self) -> list[Path]:
        return [each.content for each in self._sources if isinstance(each.content, Path)]

    @property
    def deleted_databases(self) -> list[Database]:
        return [each.content for each in self._sources if isinstance(each.content, Database)]

    # Step 1: set the old file aside

    def set_aside(self, reason: str, removed_through: Mapping[str, int]) -> None:
        """Renames the file at the store's path to `*.pending`, to be salvaged later."""
        if self._path.exists():
            with closing(Pages(self._path)) as pages:
                if pages.user_version > SCHEMA_VERSION:
                    raise NewerSchemaError(pages.user_version)
            earlier = pending_files(self._path)
            number = int(earlier[-1].name.split(".")[-3]) + 1 if earlier else 1
            if number > _MOST_PENDING_FILES:
                raise OSError(errno.EIO, "it keeps being damaged before it can be repaired")
            pending = companion(self._path, f".{number}.{reason}.pending")
            self._path.rename(pending)
            self._sources.append(_Source(pending, dict(removed_through)))
            _move(self._path, pending)
            sync(self._path.parent)
        remove(self._path)

    def add_deleted(self, database: Database, removed_through: Mapping[str, int]) -> None:
        self._sources.append(_Source(database, dict(removed_through)))

    def find_pending(self) -> None:
        """Updates the list of files to recover, from the `*.pending` files that are on disk now.

        An earlier run may have left such files, and a user may have deleted some.
        """
        remove(self._unfinished)
        pending = pending_files(self._path)
        if pending and not self._path.exists() and not companion(pending[-1], "-wal").exists():
            # A crash in `set_aside` may have left the write-ahead log under its old name.
            _move(self._path, pending[-1])
        gone = set(self.files) - set(pending)
        self._sources = [each for each in self._sources if each.content not in gone]
        self._sources += [_Source(file, {}) for file in pending if file not in self.files]

    def salvage_small_tables(self, store: Database) -> None:
        """Copies the frame counters and key-value pairs from the damaged files into `store`.

        Only the first pages of each file are read, so this is quick for a file of any size. A row
        that `store` already has is newer, and is kept.
        """
        shapes = record_shapes()
        small = {key: shape for key, shape in shapes.items() if shape.table not in _LARGE_TABLES}
        for file in reversed(self.files):
            with closing(Pages(file)) as pages:
                found = cells(pages, leading_pages(pages, _LEADING_PAGES))
                store.add_rows(filter(None, (_row_of(cell, small) for cell in found)), "IGNORE")

    # Step 2: copy the old file's rows in a background thread

    def may_have_room(self) -> bool:
        """False if a repair ran out of disk space, and free space has not grown by 10% since.

        Another attempt would then fail too, and only wear the SD card.
        """
        return shutil.disk_usage(self._path.parent).free > 1.1 * self._too_little_space

    def start(self) -> None:
        self.find_pending()
        self._free_at_start = shutil.disk_usage(self._path.parent).free
        self.error = None
        self._is_cancelled.clear()
        self._thread = threading.Thread(target=self._run, name="the store's repair", daemon=True)
        self._thread.start()

    def has_ended(self, wait_s: float | None = 0) -> bool:
        """Waits up to `wait_s` (for ever if None), and returns whether the thread has ended."""
        if self._thread:
            self._thread.join(wait_s)
        return not (self._thread and self._thread.is_alive())

    def cancel(self, error: Exception | None = None) -> None:
        """Stops the copying thread, if any, and deletes the incomplete copy. This never raises."""
        if self._thread:
            self._is_cancelled.set()
            self._thread.join()
            self._thread = None
            if error and is_lack_of_space(error):
                self._too_little_space = self._free_at_start
            with suppress(OSError):
                remove(self._unfinished)

    def _run(self) -> None:
        try:
            with closing(Database(self._unfinished)) as successor:
                # No journal is needed, since the file is deleted if the copy fails.
                successor.pragma("journal_mode = OFF")
                for content, removed_through in self._sources:
                    _append(successor, self._rows_of(content), removed_through)
        except Exception as error:  # The Writer reports the error from its own thread.
            self.error = error

    def _rows_of(self, content: Path | Database) -> Iterator[TableRow]:
        if isinstance(content, Database):
            yield from self._readable_rows(content)
            return
        # A user may have replaced the live database with a backup of it. Both are being recovered,
        # so skip the backup's readings that the original also has, or they would be published
        # twice.
        deleted = (row for each in self.deleted_databases for _, row in self._readable_rows(each))
        copies = {hash(row["zlib_json"]) for row in deleted if "zlib_json" in row}
        with closing(Pages(content, self._is_cancelled)) as pages:
            for table, row in salvage(pages, record_shapes()):
                if not (copies and table == "readings" and hash(row["zlib_json"]) in copies):
                    yield table, row

    def _readable_rows(self, database: Database) -> Iterator[TableRow]:
        try:
            for row in database.all_rows():
                if self._is_cancelled.is_set():
                    raise InterruptedError
                yield row
        except FAULTS as error:
            if not is_damage(error):
                raise

    # Steps 3 and 4: add the rows written during the repair, and put the rebuilt file in place

    def complete(self, store: Database, removed_through: Mapping[str, int]) -> None:
        """Completes the rebuilt file with the rows that `store` has received during the repair.

        Call this once the copying thread has succeeded. Then close `store` without writing to it.
        """
        # `stat` raises if the rebuilt file has been deleted. Opening the missing file would
        # silently create an empty database.
        self._unfinished.stat()
        with closing(Database(self._unfinished)) as successor:
            _append(successor, store.all_rows(), removed_through)
        sync(self._unfinished)
        self._unfinished.rename(self._successor)
        self.close()

    def install_successor(self) -> list[Path] | None:
        """Moves the rebuilt file (`.successor`) to the store's path.

        Returns the paths at which the old files are kept, or None if there is no rebuilt file.
        """
        if not self._successor.exists():
            return None
        sync(self._path.parent)
        kept = []
        for file in pending_files(self._path):
            reason = file.suffixes[-2]
            places = [companion(self._path, f"{reason}-{n + 1}") for n in range(_MOST_KEPT_FILES)]
            kept.append(next((place for place in places if not place.exists()), places[-1]))
            remove(kept[-1])
            _move(file, kept[-1])
        remove(self._path)
        self._successor.rename(self._path)
        sync(self._path.parent)
        return kept

    def close(self) -> None:
        self.cancel()
        for database in self.deleted_databases:
            database.close()
        self._sources, self._too_little_space = [], -1


def _append(successor: Database, rows: Iterable[TableRow], removed: Mapping[str, int]) -> None:
    """Adds rows to the rebuilt database, leaving out the readings that the broker already has.

    The added readings are renumbered to follow the readings already in that database. In the other
    tables, an added row replaces any row with the same key.
    """
    offset = successor.last_sequence()
    renumbered = (
        (table, row | {"sequence": offset + row["sequence"]} if table == "readings" else row)
        for table, row in rows
        if table != "readings" or row["sequence"] > removed.get(row["meter"], 0)
    )
    while batch := list(islice(renumbered, _ROWS_PER_COMMIT)):
        successor.add_rows(batch, "REPLACE")


# A damaged file may have lost its schema too, so the code below matches each record to its table by
# the types of its values.


class _Shape(NamedTuple):
    table: str
    columns: tuple[str, ...]  # in SQLite's storage order
    # The INTEGER PRIMARY KEY column, if any. SQLite stores NULL there, as the rowid has the value.
    rowid_column: str | None


# Finds a record's table from the Python types of its rowid and columns. For example, a reading has
# the types (int, NoneType, str, bytes).
_Shapes = Mapping[tuple[type, ...], _Shape]


def record_shapes(migrations: Sequence[Sequence[str]] = MIGRATIONS) -> _Shapes:
    """Maps each combination of column types to its table, for every version of the schema."""
    shapes: dict[tuple[type, ...], _Shape] = {}
    tables = "SELECT name, sql NOT LIKE '%WITHOUT ROWID' FROM sqlite_master WHERE type = 'table'"
    with closing(sqlite3.connect(":memory:")) as sql:
        for statements in migrations:
            sql.executescript(";".join(statements))
            for table, has_rowid in sql.execute(tables).fetchall():
                shape, choices = _describe(sql, table, has_rowid)
                for types in product([int if has_rowid else NoneType], *choices):
                    if shapes.setdefault(types, shape).table != table:
                        raise ValueError(f"a salvage cannot tell {table} from another table")
    return shapes


def _describe(
    sql: sqlite3.Connection, table: str, has_rowid: bool
) -> tuple[_Shape, list[list[type]]]:
    """Returns the table's column layout, and the Python types that each column's value can have."""
    # In a WITHOUT ROWID table, SQLite stores the columns of the primary key first.
    order = "cid" if has_rowid else "pk = 0, pk, cid"
    query = f'SELECT name, type, "notnull", pk FROM pragma_table_info(?) ORDER BY {order}'
    columns = sql.execute(query, [table]).fetchall()
    key = [(name, kind) for name, kind, _, is_key in columns if is_key]
    rowid_column = key[0][0] if has_rowid and [kind for _, kind in key] == ["INTEGER"] else None
    choices: list[list[type]] = []
    for name, kind, is_required, is_key in columns:
        allowed = (
            [_PYTHON_TYPES[kind]] if is_required or is_key else [_PYTHON_TYPES[kind], NoneType]
        )
        choices.append([NoneType] if name == rowid_column else allowed)
    return _Shape(table, tuple(name for name, *_ in columns), rowid_column), choices


def salvage(pages: Pages, shapes: _Shapes) -> Iterator[TableRow]:
    """Yields every row that is still intact, in no particular order and possibly more than once."""
    # Deleted readings can linger in unused pages, so walk the b-tree to see which pages are in use.
    # A damaged write-ahead log makes the tree unreliable, and then every reading is kept.
    tree = None if pages.is_log_damaged else walk(pages, _READINGS_ROOT)
    for cell in cells(pages, range(2, pages.count + 1)):
        if found := _row_of(cell, shapes):
            table, row = found
            if table != "readings" or not tree or tree.may_hold(cell.page_number, row["sequence"]):
                yield found


def _row_of(cell: Cell, shapes: _Shapes) -> TableRow | None:
    """Returns the cell as a table row, or None if it is damaged or fits no table."""
    shape = shapes.get((type(cell.rowid), *map(type, cell.columns)))
    if not shape or any(
        type(each) is bytes and decompressed(each) is None for each in cell.columns
    ):
        return None
    # A frame counter's row has no zlib checksum, so parsing the row is the only test for damage.
    if shape.table == "counters":
        try:
            counter_of(cell.columns[2:], 0)
        except DamageError:
            return None
    row = dict(zip(shape.columns, cell.columns, strict=True))
    if shape.rowid_column:
        row[shape.rowid_column] = cell.rowid
    return shape.table, row


# A database consists of up to three files: the main file, -wal and -shm.


def pending_files(path: Path) -> list[Path]:
    """Lists the damaged or replaced database files that await recovery, oldest first."""
    return sorted(path.parent.glob(f"{path.name}.[0-9].*.pending"))


def remove(path: Path) -> None:
    for suffix in reversed(_SUFFIXES):
        companion(path, suffix).unlink(missing_ok=True)


def _move(path: Path, target: Path) -> None:
    for suffix in reversed(_SUFFIXES):
        if companion(path, suffix).exists():
            companion(path, suffix).rename(companion(target, suffix))


def sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
