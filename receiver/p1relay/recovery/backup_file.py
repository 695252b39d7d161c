"""The two kinds of backup file.

A *bare* backup is a copy of the store's SQLite file. A *full* backup is a ZIP archive of that copy
and the configuration, so that an owner can also get at the keys without p1relay.
"""

import shutil
import stat
import time
import zipfile
import zlib
from pathlib import Path

from p1relay.recovery.state_folder import RecoveryError
from p1relay.service.store.database import FILE_NAME, companion
from p1relay.service.store.pages import MAGIC

_CONFIGURATION = "config.toml"
_ZIP_MAGIC = b"PK\x03\x04"
_EARLIEST_ZIP_TIME = (1980, 1, 1, 0, 0, 0)
# zipfile raises the last three for a header that names an unknown method or encryption, or is junk.
_ZIP_DAMAGE = (
    zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, RuntimeError, ValueError,
)  # fmt: skip


def write_full(path: Path, store: Path, configuration: str) -> None:
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr(_private_member(_CONFIGURATION), configuration)
        member = _private_member(FILE_NAME)
        member.file_size = store.stat().st_size  # This tells zipfile whether it needs ZIP64.
        with store.open("rb") as source, archive.open(member, "w") as target:
            shutil.copyfileobj(source, target)


def _private_member(name: str) -> zipfile.ZipInfo:
    member = zipfile.ZipInfo(name, max(time.localtime()[:6], _EARLIEST_ZIP_TIME))
    member.compress_type = zipfile.ZIP_DEFLATED
    member.external_attr = (stat.S_IFREG | 0o600) << 16
    return member


def is_bare(path: Path) -> bool:
    """Whether the file starts as an SQLite database does."""
    return _starts_with(path, MAGIC)


class BackupFile:
    """A backup of either kind. Its methods raise RecoveryError or OSError."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._is_bare = is_bare(path)
        self.configuration = None if self._is_bare else self._read_configuration()

    def copy_store(self, target: Path) -> None:
        if self._is_bare:
            # A store that was copied from a dead gateway's card has its last changes in this log.
            if (log := companion(self.path, "-wal")).exists():
                shutil.copyfile(log, companion(target, "-wal"))
            shutil.copyfile(self.path, target)
            return
        try:
            with zipfile.ZipFile(self.path) as archive, target.open("wb") as copy:
                shutil.copyfileobj(archive.open(FILE_NAME), copy)
        except _ZIP_DAMAGE:
            raise self._damaged() from None

    def foreign(self) -> RecoveryError:
        return RecoveryError(f"{self.path} is not a backup; name one that p1relay wrote")

    def _read_configuration(self) -> str:
        if not _starts_with(self.path, _ZIP_MAGIC):
            raise self.foreign()
        try:
            with zipfile.ZipFile(self.path) as archive:
                if not {FILE_NAME, _CONFIGURATION} <= set(archive.namelist()):
                    raise self.foreign()
                return archive.read(_CONFIGURATION).decode()
        except _ZIP_DAMAGE:
            raise self._damaged() from None

    def _damaged(self) -> RecoveryError:
        return RecoveryError(
            f"{self.path} is damaged or cut short; copy it again, or restore an earlier backup"
        )


def _starts_with(path: Path, magic: bytes) -> bool:
    with path.open("rb") as file:
        return file.read(len(magic)) == magic
