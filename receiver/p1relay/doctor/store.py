"""Checks on the state folder and the store, as the gateway's user. None changes anything."""

import os
import shutil
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

from p1relay.config import Config
from p1relay.doctor.check import Check, Verdict
from p1relay.service.host.accounts import acting_as, gateway_account
from p1relay.service.replay_guard import reset_advice
from p1relay.service.store.database import (
    FAULTS,
    LOCK_OUT,
    Database,
    advice,
    companion,
    is_damage,
    reason,
)
from p1relay.service.store.disk import FILE_NAME

_LITTLE_SPACE_MB = 500


def check_state(config_file: Path, config: Config) -> Iterator[Check]:
    account = gateway_account(config.state_dir, config_file)
    user = f"user {account.name}" if account else "this user"
    with acting_as(account):
        checks = [_check_folder(config.state_dir, user)]
        file = config.state_dir / FILE_NAME
        if os.path.lexists(file):
            checks += _check_store(file, config, user, account.name if account else "USER")
    yield from checks


def _check_folder(folder: Path, user: str) -> Check:
    existing = next(each for each in (folder, *folder.absolute().parents) if os.path.lexists(each))
    if not _allows(existing, os.R_OK | os.W_OK | os.X_OK) or not existing.is_dir():
        remedy = "make it a folder that the gateway's user owns, or change state_dir"
        return Check(Verdict.FAIL, "state folder", f"{user} cannot write {folder}; {remedy}")
    free_mb = shutil.disk_usage(existing).free // 1_000_000
    message = f"{folder} can be written, with {free_mb:,} MB free"
    if free_mb < _LITTLE_SPACE_MB:
        return Check(Verdict.WARN, "state folder", f"{message}; free some for a long outage")
    return Check(Verdict.OK, "state folder", message)


def _check_store(file: Path, config: Config, user: str, owner: str) -> Iterator[Check]:
    for path in (companion(file, suffix) for suffix in ("", "-wal", "-shm")):
        if os.path.lexists(path) and not (_allows(path, os.R_OK | os.W_OK) and path.is_file()):
            folder = file.parent
            remedy = f"run `sudo chown -R {owner}: {folder}` and `sudo chmod -R u+rwX {folder}`"
            yield Check(Verdict.FAIL, "store", f"{user} cannot open {path}; {remedy}")
            return
    try:
        with closing(Database(file, is_read_only=True)) as database:
            database.check()
            waiting = database.counts().total() if database.version else 0  # else it is empty
            values = database.values()
    except FAULTS as error:
        yield _unusable(file, error)
        return
    yield Check(Verdict.OK, "store", f"it is sound, and holds {waiting:,} unsent reading(s)")
    for meter in config.meters:
        if why := values.get((meter.name, LOCK_OUT)):
            message = f"the gateway refused its last frames, as {why.decode()}"
            subject = f"{meter.name}: counter"
            yield Check(Verdict.WARN, subject, f"{message}; {reset_advice(meter.name)}")


def _unusable(file: Path, error: Exception) -> Check:
    if is_damage(error):
        remedy = "the gateway salvages it when it starts; check the SD card"
        return Check(Verdict.FAIL, "store", f"{file} is damaged ({error}); {remedy}")
    message = f"cannot use {file}: {reason(error)}; {advice(error)}"
    return Check(Verdict.FAIL, "store", message)


def _allows(path: Path, mode: int) -> bool:
    return os.access(path, mode, effective_ids=True)
