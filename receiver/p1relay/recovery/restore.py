"""Puts a backup's store in place, and its configuration too if the gateway has none."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import NamedTuple

from p1relay.config import ConfigError, read_config_text
from p1relay.config.loading import state_dir_in
from p1relay.config.table import why
from p1relay.installer.private_file import write_private
from p1relay.recovery.backup import free_dated_path
from p1relay.recovery.backup_file import BackupFile
from p1relay.recovery.state_folder import RecoveryError, gateway_kept_out, remedy_for
from p1relay.recovery.stored_history import Period, periods_of
from p1relay.service.host.ownership import written_for_gateway
from p1relay.service.store.database import (
    FAULTS,
    FILE_NAME,
    DamageError,
    NewerSchemaError,
    decompressed,
    is_damage,
)
from p1relay.service.store.repair import sync
from p1relay.service.store.whole_meters import WholeMeters


class Restored(NamedTuple):
    periods: dict[str, Period] | None  # of each meter's history; None for a damaged backup
    kept: Path | None  # the store that was replaced, at its new place
    has_written_configuration: bool
    has_another_configuration: bool  # The backup has one, but the gateway keeps a different one.


def restore(file: Path, config_file: Path, accepts_damage: bool) -> Restored:
    """Raises RecoveryError, or ConfigError if the gateway's configuration cannot be read."""
    try:
        backup = BackupFile(file)
    except IsADirectoryError:
        raise RecoveryError(f"{file} is a folder; name one of the backups in it") from None
    except OSError as error:
        raise RecoveryError(f"cannot read {file}: {why(error)}; {remedy_for(error)}") from None
    with _pointing_to_the_backup(backup):
        present = _present_configuration(config_file)
        configuration = present or backup.configuration
        if configuration is None:
            raise RecoveryError(
                f"there is no configuration at {config_file}, and {file} holds only the store; "
                "copy yours there, or see docs/use/backups.md#without-a-backup, and try again"
            )
        state_dir = state_dir_in(configuration, config_file)
    try:
        with _workplace(state_dir) as workplace:
            backup.copy_store(checked := workplace / FILE_NAME)
            periods = _check(checked, backup, accepts_damage)
            with written_for_gateway(state_dir):
                state_dir.mkdir(mode=0o700, parents=True, exist_ok=True)
            with gateway_kept_out(state_dir):
                if present is None:
                    _write_configuration(config_file, configuration)
                with written_for_gateway(state_dir):
                    kept = _replace_store(state_dir / FILE_NAME, checked)
    except OSError as error:
        raise RecoveryError(
            f"cannot restore {file} to {state_dir}: {why(error)}; {remedy_for(error)}"
        ) from None
    differs = backup.configuration not in (None, configuration)
    return Restored(periods, kept, present is None, differs)


@contextmanager
def _pointing_to_the_backup(backup: BackupFile) -> Iterator[None]:
    try:
        yield
    except ConfigError as error:
        if backup.configuration is None:
            raise
        raise RecoveryError(
            f"{error.message}. To take the backup's configuration instead, move this file away"
        ) from None


def _present_configuration(path: Path) -> str | None:
    """Returns None for a missing file, and for one that a power cut has left blank."""
    try:
        path.stat()
    except FileNotFoundError:
        return None
    except OSError:
        pass  # Reading fails too, and explains why.
    text = read_config_text(path)
    return text if text.replace("\0", "").strip() else None


def _write_configuration(path: Path, text: str) -> None:
    try:
        with written_for_gateway(path):
            write_private(path, text)
    except OSError as error:
        raise RecoveryError(f"cannot write {path}: {why(error)}; {remedy_for(error)}") from None


@contextmanager
def _workplace(state_dir: Path) -> Iterator[Path]:
    """Makes a private folder on the store's file system, from which a file can be renamed."""
    existing = next(each for each in (state_dir, *state_dir.parents) if each.exists())
    with tempfile.TemporaryDirectory(prefix=".p1relay-restore-", dir=existing) as name:
        yield Path(name)


def _check(copy: Path, backup: BackupFile, accepts_damage: bool) -> dict[str, Period] | None:
    """Reads every record of the copy, and leaves it as one file, without a write-ahead log."""
    copy.chmod(0o600)
    try:
        with closing(WholeMeters(copy, is_read_only=True)) as database:
            if not database.is_a_store():
                raise backup.foreign()
        with closing(WholeMeters(copy)) as database:
            database.pragma("wal_checkpoint(TRUNCATE)")
            _read_everything(database)
            return periods_of(database)
    except NewerSchemaError as error:
        raise RecoveryError(f"cannot restore {backup.path}: {error}; upgrade p1relay") from None
    except FAULTS as error:
        if not is_damage(error):
            raise RecoveryError(
                f"cannot check {backup.path}: {error}; {remedy_for(error)}"
            ) from None
        if accepts_damage:
            return None
        raise RecoveryError(
            f"{backup.path} is damaged or cut short ({error}); restore an earlier backup, or add "
            "--force to have the gateway salvage what it can"
        ) from None


def _read_everything(database: WholeMeters) -> None:
    database.check()
    database.counters()
    for table, row in database.all_rows():
        # An empty blob is an erased day of history.
        blobs = (value for value in row.values() if isinstance(value, bytes) and value)
        if any(decompressed(blob) is None for blob in blobs):
            raise DamageError(f"a record in its table {table} has a wrong checksum")


def _replace_store(store: Path, checked: Path) -> Path | None:
    """Returns where the present store is kept, or None if there was none.

    The present store is complete at its new place before any of its files leaves the old one. Its
    write-ahead log must leave, because SQLite would apply that to the restored file. So must the
    files of an unfinished repair, which the gateway would merge into it.
    """
    sync(checked)
    files = [path for path in store.parent.glob(f"{store.name}*") if path.is_file()]
    # The reserve is only a placeholder for disk space.
    with_data = [path for path in files if path.suffix != ".reserve"]
    folder = _keep(with_data, store.parent) if with_data else None
    for path in files:
        if path != store:
            path.unlink()
    sync(store.parent)
    checked.replace(store)
    sync(store.parent)
    return folder / store.name if folder and store in with_data else None


def _keep(files: list[Path], state_dir: Path) -> Path:
    folder = free_dated_path(state_dir, "before-restore")
    folder.mkdir(mode=0o700)
    try:
        for path in files:
            _link_or_copy(path, folder / path.name)
        sync(folder)
        sync(state_dir)
    except OSError:
        shutil.rmtree(folder, ignore_errors=True)
        raise
    return folder


def _link_or_copy(path: Path, target: Path) -> None:
    # A hard link needs no room, and also works for a file with unreadable sectors.
    try:
        os.link(path, target)
    except OSError:
        sync(Path(shutil.copy2(path, target)))
