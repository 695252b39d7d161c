"""Backs up the store to one file. This works whether or not the gateway is running."""

import os
import tempfile
from contextlib import closing
from pathlib import Path

from p1relay.config.table import why
from p1relay.service.store.database import (
    FAULTS,
    FILE_NAME,
    Database,
    companion,
    explain,
    is_damage,
    is_lack_of_space,
)
from p1relay.service.store.pages import MAGIC
from p1relay.service.store.repair import pending_files, sync


class BackupError(Exception):
    """No backup was written. The error's message says why, and what to do."""


def back_up(state_dir: Path, destination: Path) -> None:
    """Copies the store to `destination`. An earlier backup there survives a failed copy."""
    store = state_dir / FILE_NAME
    _check_store(store)
    try:
        destination = Path(os.path.realpath(destination))
        _check_destination(destination, store)
        # mkstemp lets only the owner read the file. That matters, because readings reveal when
        # nobody is at home.
        descriptor, name = tempfile.mkstemp(prefix=".p1relay-backup-", dir=destination.parent)
        os.close(descriptor)
        try:
            _copy(store, Path(name))
            sync(Path(name))
            Path(name).replace(destination)
        finally:
            Path(name).unlink(missing_ok=True)
        sync(destination.parent)
    except OSError as error:
        raise BackupError(
            f"cannot write {destination}: {why(error)}; name a file in a folder that exists, and "
            "that this user may write to"
        ) from None


def _check_store(store: Path) -> None:
    try:
        store.open("rb").close()
    except (FileNotFoundError, NotADirectoryError):
        raise BackupError(
            f"there is no {store}; give the configuration of a gateway that has run here"
        ) from None
    except OSError as error:
        raise BackupError(
            f"cannot read {store}: {why(error)}; run this with sudo, or as the gateway's user"
        ) from None


def _check_destination(destination: Path, store: Path) -> None:
    is_beside_store = destination.parent == store.parent.resolve()
    if is_beside_store and destination.name.startswith(FILE_NAME):
        raise BackupError(f"{destination} is a name of the store's own; choose another")
    if not destination.exists():
        return
    if not destination.is_file():
        raise BackupError(f"{destination} is not a file; name one, such as backup.sqlite3")
    with destination.open("rb") as file:
        is_database = file.read(len(MAGIC)) in (MAGIC, b"")
    if not is_database or companion(destination, "-wal").exists():
        raise BackupError(f"{destination} exists, and is not a backup; choose another name")


def _copy(store: Path, copy: Path) -> None:
    # If no gateway is running (there is no -wal file), the store is read without locks. To catch a
    # gateway that starts during the copy, compare the modification time before and after.
    is_in_use, before = companion(store, "-wal").exists(), store.stat()
    _refuse_during_repair(store)
    try:
        with closing(Database(store, is_read_only=True)) as database:
            database.copy_to(copy)
        with closing(Database(copy, is_read_only=True)) as database:
            database.check()
    except FAULTS as error:
        raise BackupError(_why_not_copied(error, store, copy.parent)) from None
    _refuse_during_repair(store)
    after = store.stat()
    if not os.path.samestat(before, after) or not (is_in_use or before.st_mtime == after.st_mtime):
        raise BackupError(f"{store} was changed or replaced during the copy; try again")


def _refuse_during_repair(store: Path) -> None:
    if pending_files(store) or companion(store, ".unfinished").exists():
        raise BackupError(
            f"{store} is being repaired, so a copy would lack its history; let the gateway run, "
            "and try again once its log says that the store is repaired"
        )


def _why_not_copied(error: Exception, store: Path, folder: Path) -> str:
    if is_lack_of_space(error):
        return f"there is no room for the backup in {folder}; free some space, or use another disk"
    if is_damage(error):
        return f"{store} is damaged ({error}); restart the gateway, which repairs it, and try again"
    return explain(f"cannot copy {store}", error, store.parent)
