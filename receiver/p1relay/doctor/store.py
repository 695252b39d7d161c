"""Checks the gateway's state folder and database, without changing them.

The checks run as the gateway's user account, so that they meet the same permission errors.
"""

import os
import shutil
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

from p1relay.config import Config
from p1relay.doctor.check import Check, Verdict
from p1relay.health import faults
from p1relay.service.host.accounts import acting_as, gateway_account
from p1relay.service.store.database import (
    FAULTS,
    FILE_NAME,
    LOCK_OUT,
    Database,
    companion,
    explain,
    is_damage,
)
from p1relay.service.store.repair import pending_files
from p1relay.service.store.whole_meters import hidden_data_warnings

_LITTLE_SPACE_MB = 500


def check_state(config_file: Path, config: Config) -> Iterator[Check]:
    account = gateway_account(config.state_dir, config_file)
    user = f"user {account.name}" if account else "this user"
    owner = account.name if account else "USER"
    with acting_as(account):
        checks = [_check_folder(config.state_dir, user, owner)]
        file = config.state_dir / FILE_NAME
        if pending_files(file):
            message = faults.STORE_IN_REPAIR.explain("its repair has yet to finish")
            checks.append(Check(Verdict.WARN, "store's repair", message))
        if os.path.lexists(file):
            checks += _check_store(file, config, user, owner)
    yield from checks


def _check_folder(folder: Path, user: str, owner: str) -> Check:
    existing = next(each for each in (folder, *folder.absolute().parents) if os.path.lexists(each))
    if not _allows(existing, os.R_OK | os.W_OK | os.X_OK) or not existing.is_dir():
        return _no_access("state folder", f"{user} cannot write {folder}", owner, folder)
    free_mb = shutil.disk_usage(existing).free // 1_000_000
    message = f"{folder} can be written, with {free_mb:,} MB free"
    if free_mb < _LITTLE_SPACE_MB:
        return Check(Verdict.WARN, "state folder", f"{message}; free some for a long outage")
    return Check(Verdict.OK, "state folder", message)


def _check_store(file: Path, config: Config, user: str, owner: str) -> Iterator[Check]:
    for path in (companion(file, suffix) for suffix in ("", "-wal", "-shm")):
        if os.path.lexists(path) and not (_allows(path, os.R_OK | os.W_OK) and path.is_file()):
            yield _no_access("store", f"{user} cannot open {path}", owner, file.parent)
            return
    try:
        with closing(Database(file, is_read_only=True)) as database:
            database.check()
            # A file with schema version 0 has no tables yet.
            waiting = database.counts().total() if database.version else 0
            values = database.values()
    except FAULTS as error:
        yield _unusable(file, error)
        return
    yield Check(Verdict.OK, "store", f"it is sound, and holds {waiting:,} unsent reading(s)")
    for message in hidden_data_warnings(config):
        yield Check(Verdict.WARN, "former meter", message)
    for meter in config.meters:
        if why := values.get((meter.name, LOCK_OUT)):
            message = f"the gateway refused its last frames, as {why.decode()}"
            message = faults.LOCKED_OUT.explain(message, name=meter.name)
            yield Check(Verdict.WARN, f"{meter.name}: counter", message)


def _unusable(file: Path, error: Exception) -> Check:
    if is_damage(error):
        message = faults.STORE_DAMAGED.explain(
            f"{file} is damaged ({error}), and the gateway repairs it when it starts"
        )
        return Check(Verdict.FAIL, "store", message)
    return Check(Verdict.FAIL, "store", explain(f"cannot use {file}", error, file.parent))


def _no_access(subject: str, what_happened: str, owner: str, folder: Path) -> Check:
    message = faults.STORE_NOT_WRITABLE.explain(what_happened, user=owner, folder=folder)
    return Check(Verdict.FAIL, subject, message)


def _allows(path: Path, mode: int) -> bool:
    return os.access(path, mode, effective_ids=True)
