"""The SQLite file: its schema, the records in it, and the ways in which it fails.

SQLite has no checksums, so every blob is a zlib stream, which has one.

Schema 2 only adds to schema 1, in one transaction. A file of schema 1 can be read and emptied as
it is, so a disk that has no room for the migration holds up no backlog.
"""

import errno
import json
import sqlite3
import zlib
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

from p1relay.config.table import why
from p1relay.health import faults
from p1relay.service.host.descriptors import OUT_OF_FILES, is_out_of_files
from p1relay.service.replay import Leap, Mark, UsedTimes

CounterKey = tuple[str, str]  # the meter's name and `replay.counter_id`
ValueKey = tuple[str, str]  # the meter's name and the value's
DayKey = tuple[str, int]  # the meter's name and the day's number

# The named values that the store keeps for itself.
COUNTERS_COPY = "counters"  # in another page than the table, so that one bad sector leaves one
HELD_BACK = "held back"  # the meter may have had newer readings than those in the file
LOCK_OUT = "lock-out"  # why all of the meter's frames are refused
UPGRADED = ("", "upgraded")  # from schema 1 or a damaged file, with no reading since


class DamageError(Exception):
    """Damage that SQLite itself does not report."""


class Row(NamedTuple):
    sequence: int
    meter: str
    zlib_json: bytes

    def is_after(self, sequence_by_meter: Mapping[str, int]) -> bool:
        return self.sequence > sequence_by_meter.get(self.meter, 0)


@dataclass
class Records:
    """Some or all of a store's contents, or changes to them. None removes a record."""

    rows: Iterable[Row] = ()
    marks: dict[CounterKey, Mark | None] = field(default_factory=dict)
    values: dict[ValueKey, bytes | None] = field(default_factory=dict)
    history: dict[DayKey, bytes] = field(default_factory=dict)


def decompressed(blob: object) -> bytes | None:
    """None if it is damaged."""
    try:
        return zlib.decompress(blob) if isinstance(blob, bytes) else None
    except zlib.error:
        return None


def columns_of(mark: Mark) -> tuple[int, int | None, int | None, str]:
    times = json.dumps([mark.time, mark.used.leaps, mark.used_before_restart.leaps])
    return mark.counter, mark.used.through, mark.used_before_restart.through, times


def mark_of(columns: Iterable[object], written_at: int) -> Mark:
    """Raises DamageError. `written_at` is the gateway's time, and no earlier than the row."""
    match list(columns):
        case [int(counter), int() | None as latest, int() | None as restarted_after, *rest]:
            if rest in ([], [None]):  # as schema 1 wrote it
                used = UsedTimes.of_unknown_past(latest, written_at)
                return Mark(counter, used, UsedTimes.of_unknown_past(restarted_after, written_at))
            with suppress(ValueError, TypeError):
                time, leaps, leaps_before_restart = json.loads(str(rest[0]))
                before_restart = UsedTimes(restarted_after, _leaps_of(leaps_before_restart))
                return Mark(counter, UsedTimes(latest, _leaps_of(leaps)), before_restart, time)
    raise DamageError("a frame counter cannot be read")


def copy_of_marks(meter: str, marks: Mapping[CounterKey, Mark]) -> bytes | None:
    columns = {key[1]: columns_of(mark) for key, mark in marks.items() if key[0] == meter}
    return json.dumps(columns).encode() if columns else None


def marks_in_copies(values: Mapping[ValueKey, bytes | None]) -> dict[CounterKey, Mark]:
    return {
        (meter, counter_id): mark_of(columns, 0)
        for (meter, name), copy in values.items()
        if name == COUNTERS_COPY and copy
        for counter_id, columns in json.loads(copy).items()
    }


def _leaps_of(pairs: Any) -> tuple[Leap, ...]:
    return tuple(Leap(int(first), int(last)) for first, last in pairs)


_NO_ACCESS = (errno.EACCES, errno.EPERM, errno.EROFS, errno.ENOTDIR, errno.EEXIST)
_CLOSED = (sqlite3.SQLITE_READONLY, sqlite3.SQLITE_CANTOPEN, sqlite3.SQLITE_PERM)
# SQLITE_ERROR, from statements that never change, means a table is not what it should be.
_DAMAGED = (
    sqlite3.SQLITE_CORRUPT,
    sqlite3.SQLITE_NOTADB,
    sqlite3.SQLITE_ERROR,
    sqlite3.SQLITE_CONSTRAINT,
)
_BAD_SECTOR = (sqlite3.SQLITE_IOERR_READ, sqlite3.SQLITE_IOERR_CORRUPTFS)
# A quota or a limit on file size is a mere write error to SQLite.
_NO_SPACE = (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR_WRITE, sqlite3.SQLITE_IOERR_SHMSIZE)


class NewerSchemaError(Exception):
    """A later version wrote the file, which must be left as it is."""

    def __init__(self, version: int) -> None:
        super().__init__(f"it has schema version {version}, from a newer p1relay")


class StateDirInUseError(Exception):
    def __init__(self, folder: object) -> None:
        super().__init__(
            f"another gateway runs on {folder}; stop it, or give this one its own state_dir"
        )


FAULTS = (sqlite3.Error, OSError, UnicodeDecodeError, DamageError, NewerSchemaError)


def is_damage(error: Exception) -> bool:
    if isinstance(error, sqlite3.OperationalError) and not _code(error):
        return True  # Python's own complaint about text that is not UTF-8
    is_ours = isinstance(error, DamageError | UnicodeDecodeError)
    return is_ours or _code(error) & 0xFF in _DAMAGED or _code(error) in _BAD_SECTOR


def is_lack_of_space(error: Exception) -> bool:
    return _code(error) in _NO_SPACE


def explain(error: Exception, path: Path, user: str = "USER", is_damaged: bool = False) -> str:
    """Why the store's file cannot be used, and what to do."""
    subject = f"{path}, which is damaged" if is_damaged else path
    reason = why(error) if isinstance(error, OSError) else str(error)
    fault = _fault_of(error)
    if fault is faults.OUT_OF_FILES:
        return f"cannot use {subject}: {OUT_OF_FILES}"
    return fault.explain(f"cannot use {subject}: {reason}", user=user, folder=path.parent)


def _fault_of(error: Exception) -> faults.KnownFault:
    if isinstance(error, NewerSchemaError):
        return faults.STORE_TOO_NEW
    if _code(error) & 0xFF == sqlite3.SQLITE_BUSY or isinstance(error, StateDirInUseError):
        return faults.STORE_BUSY
    if is_out_of_files(error):
        return faults.OUT_OF_FILES
    if _code(error) & 0xFF in _CLOSED or getattr(error, "errno", None) in _NO_ACCESS:
        return faults.STORE_NOT_WRITABLE
    return faults.DISK_FAILS


def _code(error: Exception) -> int:
    return getattr(error, "sqlite_errorcode", 0)


PAGE_SIZE = 1024  # each change writes whole pages, so small pages spare the SD card
_MIGRATIONS = (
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
SCHEMA_VERSION = len(_MIGRATIONS)
# With these settings a commit survives the process, and syncing the log makes it survive the power.
_SETTINGS = f"""
PRAGMA page_size = {PAGE_SIZE};
PRAGMA journal_mode = WAL;
PRAGMA synchronous = NORMAL;
PRAGMA journal_size_limit = 2000000;
PRAGMA secure_delete = FAST;
PRAGMA temp_store = MEMORY;
"""
_BUSY_TIMEOUT_S = 1


def companion(path: Path, suffix: str) -> Path:
    """Such as "-wal" for the write-ahead log."""
    return path.with_name(path.name + suffix)


class Database:
    def __init__(self, path: Path, is_read_only: bool = False) -> None:
        address = path.absolute().as_uri()
        if is_read_only:
            # Without a log nobody has it open, and a plain reader would leave an empty one behind.
            address += "?mode=ro" if companion(path, "-wal").exists() else "?mode=ro&immutable=1"
        elif not path.exists():
            path.touch(mode=0o600)  # readings show when a house is empty
        self._sql = sqlite3.connect(address, _BUSY_TIMEOUT_S, check_same_thread=False, uri=True)
        try:
            self.version = self.pragma("user_version")
            if self.version > SCHEMA_VERSION:
                raise NewerSchemaError(self.version)
            if is_read_only:
                return
            self._sql.executescript(_SETTINGS)
            # This read also makes the log, if the file had none.
            if not self.pragma("user_version"):
                self.write({}, Records())
        except Exception:
            self._sql.close()
            raise

    def close(self) -> None:
        self._sql.close()

    def pragma(self, text: str) -> int:
        value: int = self._sql.execute(f"PRAGMA {text}").fetchone()[0]
        return value

    def check(self) -> None:
        """Reads the whole file."""
        [verdict] = self._sql.execute("PRAGMA quick_check(1)").fetchone()
        if verdict != "ok":
            raise DamageError(verdict.splitlines()[-1])

    def marks(self, written_at: int) -> dict[CounterKey, Mark]:
        rows = self._sql.execute("SELECT * FROM counters")
        return {(meter, key): mark_of(columns, written_at) for meter, key, *columns in rows}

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

    def rows(self, meter: str, after: int, limit: int, newest_first: bool = False) -> list[Row]:
        query = (
            "SELECT sequence, meter, CAST(zlib_json AS BLOB) FROM readings "
            "WHERE meter = ? AND sequence > ? "
            f"ORDER BY sequence {'DESC' if newest_first else 'ASC'} LIMIT ?"
        )
        return [Row(*values) for values in self._sql.execute(query, (meter, after, limit))]

    def all_rows(self) -> Iterator[Row]:
        return map(Row._make, self._sql.execute("SELECT * FROM readings ORDER BY sequence"))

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

    def all_history(self) -> dict[DayKey, bytes]:
        rows = self._sql.execute("SELECT * FROM history") if self.version >= 2 else ()
        return {(meter, day): block for meter, day, block in rows}

    def remove(self, removed_through: Mapping[str, int]) -> None:
        with self._sql:
            self._remove(removed_through)

    def write(self, removed_through: Mapping[str, int], records: Records) -> None:
        """All or nothing, the migration included."""
        with self._sql as sql:
            sql.execute("BEGIN")
            for version, statements in enumerate(_MIGRATIONS[self.version :], self.version + 1):
                for statement in (*statements, f"PRAGMA user_version = {version}"):
                    sql.execute(statement)
            self._remove(removed_through)
            sql.executemany("INSERT INTO readings VALUES (?, ?, ?)", records.rows)
            for key, mark in records.marks.items():
                if mark is None:
                    sql.execute("DELETE FROM counters WHERE meter = ? AND id = ?", key)
                else:
                    values = (*key, *columns_of(mark))
                    sql.execute("REPLACE INTO counters VALUES (?, ?, ?, ?, ?, ?)", values)
            for key, value in records.values.items():
                if value is None:
                    sql.execute("DELETE FROM named_values WHERE meter = ? AND name = ?", key)
                else:
                    self._put("named_values", "zlib_value", key, zlib.compress(value))
            for day, block in records.history.items():
                self._put("history", "block", day, block)
        self.version = SCHEMA_VERSION

    def fill(self, records: Records) -> None:
        """For a new file that is thrown away if this fails, and so needs no log."""
        self._sql.execute("PRAGMA journal_mode = OFF")
        with self._sql:
            self._sql.executemany("INSERT OR IGNORE INTO readings VALUES (?, ?, ?)", records.rows)
        self.write({}, replace(records, rows=()))

    def checkpoint(self) -> None:
        """Move the log into the main file, so that the next write starts the log afresh."""
        self.pragma("wal_checkpoint(PASSIVE)")

    def vacuum(self) -> None:
        try:
            self._sql.execute("VACUUM")
        finally:
            self.pragma("wal_checkpoint(TRUNCATE)")

    def _remove(self, removed_through: Mapping[str, int]) -> None:
        statement = "DELETE FROM readings WHERE meter = ? AND sequence <= ?"
        self._sql.executemany(statement, removed_through.items())

    def _put(self, table: str, column: str, key: tuple[object, object], blob: bytes) -> None:
        # REPLACE would give the row a new number, and so write the index too.
        self._sql.execute(
            f"INSERT INTO {table} VALUES (?, ?, ?) "
            f"ON CONFLICT DO UPDATE SET {column} = excluded.{column}",
            (*key, blob),
        )
