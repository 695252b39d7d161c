"""The store's SQLite file: its schema, its records, and the errors that it can cause.

SQLite does not checksum the stored data. Every blob is therefore compressed with zlib, whose
checksum reveals damage.

Reading and deleting also work on a file that still has schema 1. Its readings can therefore be sent
even if the disk is too full to migrate the file.
"""

import errno
import json
import sqlite3
import time
import zlib
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import groupby
from pathlib import Path
from typing import Any, NamedTuple

from p1relay.config.table import why
from p1relay.health import faults
from p1relay.metering.replay import CounterState, Leap, UsedTimes
from p1relay.service.host.descriptors import OUT_OF_FILES, is_out_of_files

FILE_NAME = "store.sqlite3"
PAGE_SIZE = 1024  # SQLite always writes whole pages, so small pages save wear on the SD card.
# Each tuple holds the SQL that upgrades the schema by one version. The `repair` module also runs
# this SQL, to learn the column types of each table.
MIGRATIONS = (
    (
        "CREATE TABLE readings "
        "(sequence INTEGER PRIMARY KEY, meter TEXT NOT NULL, zlib_json BLOB NOT NULL)",
        "CREATE INDEX readings_by_meter ON readings (meter)",
        "CREATE TABLE counters (meter TEXT, id TEXT, counter INTEGER NOT NULL, "
        "latest_time INTEGER, restarted_after INTEGER, PRIMARY KEY (meter, id)) WITHOUT ROWID",
    ),
    (
        "ALTER TABLE counters ADD COLUMN times TEXT",
        "CREATE TABLE history "
        "(meter TEXT, day INTEGER, block BLOB NOT NULL, PRIMARY KEY (meter, day))",
        "CREATE TABLE named_values "
        "(meter TEXT, name TEXT, zlib_value BLOB NOT NULL, PRIMARY KEY (meter, name))",
    ),
)
SCHEMA_VERSION = len(MIGRATIONS)
# With these settings, a commit survives a crash of the process. It survives a power cut only once
# the write-ahead log has been synced.
_SETTINGS = f"""
PRAGMA page_size = {PAGE_SIZE};
PRAGMA journal_mode = WAL;
PRAGMA synchronous = NORMAL;
PRAGMA journal_size_limit = 2000000;
PRAGMA secure_delete = FAST;
PRAGMA temp_store = MEMORY;
"""
_BUSY_TIMEOUT_S = 1

# The key-value table holds a spare copy of each meter's frame counters, in case a sector goes bad.
COUNTERS_COPY = "counters"
# A meter gets this flag when its latest reading may not be on disk, for example because the disk
# was full. The flag keeps an older reading from being published as current after a restart.
HELD_BACK = "held back"
# When all of a meter's frames are being rejected as replays, the reason is stored under this key.
LOCK_OUT = "lock-out"
# This is the identifier in a meter's last accepted reading, by which crossed cables are noticed.
METER_ID = "meter id"
# This flag is set by a schema upgrade or a repair of the database, and cleared by the next reading.
UPGRADED = ("", "upgraded")

CounterKey = tuple[str, str]  # (meter, id of one of its frame counters)
ValueKey = tuple[str, str]  # (meter, name of the value)
DayKey = tuple[str, int]  # (meter, day number)
TableRow = tuple[str, dict[str, Any]]  # (table, values by column name)


class ReadingRow(NamedTuple):
    sequence: int
    meter: str
    zlib_json: bytes


@dataclass
class Changes:
    """The changes that one transaction writes. A value of None deletes the record."""

    readings: Sequence[ReadingRow] = ()
    counters: dict[CounterKey, CounterState | None] = field(default_factory=dict)
    values: dict[ValueKey, bytes | None] = field(default_factory=dict)
    history: dict[DayKey, bytes] = field(default_factory=dict)


class Database:
    """A connection to the store's file. Every method can raise one of FAULTS."""

    def __init__(self, path: Path, is_read_only: bool = False) -> None:
        self._path = path
        address = path.absolute().as_uri()
        if is_read_only:
            # Without a -wal file, no process is using the database, so it can be opened as
            # immutable. A plain mode=ro would leave an empty -wal file behind.
            address += "?mode=ro" if companion(path, "-wal").exists() else "?mode=ro&immutable=1"
        elif not path.exists():
            # Only the owner may read the file, because readings reveal when nobody is at home.
            path.touch(mode=0o600)
        self._sql = sqlite3.connect(address, _BUSY_TIMEOUT_S, check_same_thread=False, uri=True)
        try:
            self.version: int = self.pragma("user_version")
            if self.version > SCHEMA_VERSION:
                raise NewerSchemaError(self.version)
            if is_read_only:
                return
            self._sql.executescript(_SETTINGS)
            # In WAL mode, this read also makes SQLite create the -wal file.
            if not self.pragma("user_version"):
                self.write({}, Changes())
        except Exception:
            self._sql.close()
            raise

    def close(self) -> None:
        self._sql.close()

    def pragma(self, text: str) -> Any:
        return self._sql.execute(f"PRAGMA {text}").fetchone()[0]

    def check(self) -> None:
        """Reads the whole file, and raises DamageError if its structure is broken."""
        if (verdict := self.pragma("quick_check(1)")) != "ok":
            raise DamageError(verdict.splitlines()[-1])

    def counters(self) -> dict[CounterKey, CounterState]:
        # A Pi's clock can be behind after a boot, so take `now` to be no earlier than the last
        # write to the database.
        files = (self._path, companion(self._path, "-wal"))
        now = int(max([time.time(), *(each.stat().st_mtime for each in files if each.exists())]))
        rows = self._sql.execute("SELECT * FROM counters")
        return {(meter, key): counter_of(columns, now) for meter, key, *columns in rows}

    def values(self) -> dict[ValueKey, bytes]:
        if self.version < 2:
            return {}
        rows = self._sql.execute("SELECT * FROM named_values")
        values = {(meter, name): decompressed(blob) for meter, name, blob in rows}
        return {key: value for key, value in values.items() if value is not None}

    def counts(self) -> Counter[str]:
        counts = dict(self._sql.execute("SELECT meter, count(*) FROM readings GROUP BY meter"))
        if not all(isinstance(meter, str) for meter in counts):
            raise DamageError("a reading has no meter")
        return Counter(counts)

    def last_sequence(self) -> int:
        [last] = self._sql.execute("SELECT max(sequence) FROM readings").fetchone()
        return last or 0

    def readings(
        self, meter: str, after: int, limit: int, newest_first: bool = False
    ) -> list[ReadingRow]:
        query = (
            "SELECT sequence, meter, CAST(zlib_json AS BLOB) FROM readings "
            "WHERE meter = ? AND sequence > ? "
            f"ORDER BY sequence {'DESC' if newest_first else 'ASC'} LIMIT ?"
        )
        return [ReadingRow(*values) for values in self._sql.execute(query, (meter, after, limit))]

    def history(
        self, meter: str, first_day: int, last_day: int, limit: int, newest_first: bool
    ) -> list[tuple[int, bytes]]:
        if self.version < 2:
            return []
        query = (
            "SELECT day, block FROM history WHERE meter = ? AND day BETWEEN ? AND ? "
            f"AND length(block) ORDER BY day {'DESC' if newest_first else 'ASC'} LIMIT ?"
        )
        return self._sql.execute(query, (meter, first_day, last_day, limit)).fetchall()

    def all_rows(self) -> Iterator[TableRow]:
        tables = self._sql.execute("SELECT name FROM sqlite_master WHERE type = 'table'").fetchall()
        for (table,) in tables:
            rows = self._sql.execute(f"SELECT * FROM {table}")
            columns = [column[0] for column in rows.description]
            yield from ((table, dict(zip(columns, row, strict=True))) for row in rows)

    def add_rows(self, rows: Iterable[TableRow], on_conflict: str) -> None:
        """Inserts the rows in one transaction. `on_conflict` is REPLACE or IGNORE."""
        with self._sql as sql:
            for (table, *columns), group in groupby(rows, lambda row: (row[0], *row[1])):
                into = f"{table} ({', '.join(columns)}) VALUES (:{', :'.join(columns)})"
                sql.executemany(f"INSERT OR {on_conflict} INTO {into}", (row for _, row in group))

    def remove(self, removed_through: Mapping[str, int]) -> None:
        """Deletes each meter's readings up to a sequence number."""
        with self._sql:
            self._remove(removed_through)

    def write(self, removed_through: Mapping[str, int], changes: Changes) -> None:
        """Migrates the schema, deletes sent readings and writes the changes, in one transaction."""
        with self._sql as sql:
            sql.execute("BEGIN")
            for version, statements in enumerate(MIGRATIONS[self.version :], self.version + 1):
                for statement in (*statements, f"PRAGMA user_version = {version}"):
                    sql.execute(statement)
            self._remove(removed_through)
            sql.executemany("INSERT INTO readings VALUES (?, ?, ?)", changes.readings)
            for key, counter in changes.counters.items():
                if counter is None:
                    sql.execute("DELETE FROM counters WHERE meter = ? AND id = ?", key)
                else:
                    values = (*key, *_columns_of(counter))
                    sql.execute("REPLACE INTO counters VALUES (?, ?, ?, ?, ?, ?)", values)
            for key, value in changes.values.items():
                if value is None:
                    sql.execute("DELETE FROM named_values WHERE meter = ? AND name = ?", key)
                else:
                    self._put("named_values", "zlib_value", key, zlib.compress(value))
            for day, block in changes.history.items():
                self._put("history", "block", day, block)
        self.version = SCHEMA_VERSION

    def checkpoint(self) -> None:
        """Moves the write-ahead log into the main file, so that the log's space can be reused."""
        self.pragma("wal_checkpoint(PASSIVE)")

    def copy_to(self, path: Path) -> None:
        """Writes a consistent snapshot to `path`, even while another process is writing."""
        # Nobody else knows the new file yet, and SQLite's locks often fail on a network share.
        self._sql.execute("VACUUM INTO ?", [f"{path.absolute().as_uri()}?nolock=1"])

    def vacuum(self) -> None:
        try:
            self._sql.execute("VACUUM")
        finally:
            self.pragma("wal_checkpoint(TRUNCATE)")

    def _remove(self, removed_through: Mapping[str, int]) -> None:
        statement = "DELETE FROM readings WHERE meter = ? AND sequence <= ?"
        self._sql.executemany(statement, removed_through.items())

    def _put(self, table: str, column: str, key: tuple[object, object], blob: bytes) -> None:
        # An upsert writes fewer pages than REPLACE would. REPLACE gives the row a new rowid, so the
        # index would have to be rewritten too.
        self._sql.execute(
            f"INSERT INTO {table} VALUES (?, ?, ?) "
            f"ON CONFLICT DO UPDATE SET {column} = excluded.{column}",
            (*key, blob),
        )


def companion(path: Path, suffix: str) -> Path:
    """The path with a suffix added to its name, such as "-wal" for the write-ahead log."""
    return path.with_name(path.name + suffix)


def decompressed(blob: object) -> bytes | None:
    """Returns the blob's content, or None if the blob is damaged."""
    try:
        return zlib.decompress(blob) if isinstance(blob, bytes) else None
    except zlib.error:
        return None


def counter_of(columns: Iterable[object], now: int) -> CounterState:
    """Decodes a row of the `counters` table, without its primary key, or raises DamageError.

    A row in the old schema 1 may hold a future timestamp from a meter whose clock was wrong. `now`,
    a Unix time, is used to detect that.
    """

    def used(through: int | None, leaps: Any) -> UsedTimes:
        return UsedTimes(through, tuple(Leap(int(first), int(last)) for first, last in leaps))

    match list(columns):
        case [int(counter), int() | None as latest, int() | None as restarted_after, *rest]:
            if rest in ([], [None]):  # Schema 1 had no column `times`.
                past = UsedTimes.of_unknown_past
                return CounterState(counter, past(latest, now), past(restarted_after, now))
            with suppress(ValueError, TypeError):
                frame_time, leaps, leaps_before_restart = json.loads(str(rest[0]))
                before_restart = used(restarted_after, leaps_before_restart)
                return CounterState(counter, used(latest, leaps), before_restart, frame_time)
    raise DamageError("a frame counter cannot be read")


def _columns_of(state: CounterState) -> tuple[int, int | None, int | None, str]:
    times = json.dumps([state.time, state.used.leaps, state.used_before_restart.leaps])
    return state.counter, state.used.through, state.used_before_restart.through, times


def copy_of_counters(meter: str, counters: Mapping[CounterKey, CounterState]) -> bytes | None:
    """Encodes a meter's frame counters as JSON, for the spare copy stored under COUNTERS_COPY."""
    columns = {key[1]: _columns_of(state) for key, state in counters.items() if key[0] == meter}
    return json.dumps(columns).encode() if columns else None


def counters_in_copies(values: Mapping[ValueKey, bytes]) -> dict[CounterKey, CounterState]:
    return {
        (meter, counter_id): counter_of(columns, 0)
        for (meter, name), copy in values.items()
        if name == COUNTERS_COPY
        for counter_id, columns in json.loads(copy).items()
    }


class DamageError(Exception):
    """The file has damage that SQLite itself does not report."""


class NewerSchemaError(Exception):
    """A later release of p1relay wrote the file, so this release must leave it untouched."""

    def __init__(self, version: int) -> None:
        super().__init__(f"it has schema version {version}, from a newer p1relay")


class StateDirInUseError(Exception):
    def __init__(self, folder: object) -> None:
        super().__init__(
            f"another gateway runs on {folder}; stop it, or give this one its own state_dir"
        )


FAULTS = (sqlite3.Error, OSError, UnicodeDecodeError, DamageError, NewerSchemaError)

_NO_ACCESS = (errno.EACCES, errno.EPERM, errno.EROFS, errno.ENOTDIR, errno.EEXIST)
_CANNOT_OPEN = (sqlite3.SQLITE_READONLY, sqlite3.SQLITE_CANTOPEN, sqlite3.SQLITE_PERM)
# The SQL statements are fixed and valid, so SQLITE_ERROR means that the file's schema is damaged.
_DAMAGED = (
    sqlite3.SQLITE_CORRUPT,
    sqlite3.SQLITE_NOTADB,
    sqlite3.SQLITE_ERROR,
    sqlite3.SQLITE_CONSTRAINT,
)
_BAD_SECTOR = (sqlite3.SQLITE_IOERR_READ, sqlite3.SQLITE_IOERR_CORRUPTFS)
# SQLite reports an exceeded disk quota or file size limit as a write error, not as SQLITE_FULL.
_NO_SPACE = (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR_WRITE, sqlite3.SQLITE_IOERR_SHMSIZE)


def is_damage(error: Exception) -> bool:
    if isinstance(error, sqlite3.OperationalError) and not _code(error):
        return True  # The sqlite3 module raises this, with no code, for invalid UTF-8.
    is_ours = isinstance(error, DamageError | UnicodeDecodeError)
    return is_ours or _code(error) & 0xFF in _DAMAGED or _code(error) in _BAD_SECTOR


def is_lack_of_space(error: Exception) -> bool:
    return _code(error) in _NO_SPACE


def explain(what_failed: str, error: Exception, folder: Path) -> str:
    """Builds the user's message for a disk or database error, with the reason and the remedy."""
    if isinstance(error, NewerSchemaError):
        fault = faults.STORE_TOO_NEW
    elif _code(error) & 0xFF == sqlite3.SQLITE_BUSY or isinstance(error, StateDirInUseError):
        fault = faults.STORE_BUSY
    elif is_out_of_files(error):
        return f"{what_failed}: {OUT_OF_FILES}"
    elif _code(error) & 0xFF in _CANNOT_OPEN or getattr(error, "errno", None) in _NO_ACCESS:
        fault = faults.STORE_NOT_WRITABLE
    else:
        fault = faults.DISK_FAILS
    reason = why(error) if isinstance(error, OSError) else error
    return fault.explain(f"{what_failed}: {reason}", folder=folder)


def _code(error: Exception) -> int:
    return getattr(error, "sqlite_errorcode", 0)
