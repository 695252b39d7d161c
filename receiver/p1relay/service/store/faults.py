"""The ways in which the store's files fail, and what to do about each."""

import errno
import sqlite3

from p1relay.config.table import why
from p1relay.service.host.descriptors import OUT_OF_FILES, is_out_of_files
from p1relay.service.store.records import DamageError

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


def reason(error: Exception) -> str:
    return why(error) if isinstance(error, OSError) else str(error)


def advice(error: Exception) -> str:
    number = getattr(error, "errno", None)
    if isinstance(error, NewerSchemaError):
        return "upgrade p1relay, or move the file away"
    if _code(error) & 0xFF == sqlite3.SQLITE_BUSY or isinstance(error, StateDirInUseError):
        return "close the other program that has it open"
    if is_out_of_files(error):
        return OUT_OF_FILES
    if _code(error) & 0xFF in _CLOSED or number in _NO_ACCESS:
        return "set state_dir to a folder that this user may write to"
    return "if the disk is full, free some space, and otherwise check the SD card"


def _code(error: Exception) -> int:
    return getattr(error, "sqlite_errorcode", 0)
