"""Makes a backup of either kind. This works whether or not the gateway is running."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from datetime import datetime
from itertools import count
from pathlib import Path
from typing import NamedTuple

from p1relay.config.table import why
from p1relay.recovery.backup_file import is_bare, write_full
from p1relay.recovery.state_folder import RecoveryError, is_out_of_room, refuse_during_repair
from p1relay.recovery.stored_history import Period, history_missing_from, in_words, periods_of
from p1relay.service.host.ownership import written_for_caller
from p1relay.service.store.database import (
    FAULTS,
    FILE_NAME,
    companion,
    explain,
    is_damage,
)
from p1relay.service.store.repair import sync
from p1relay.service.store.whole_meters import WholeMeters


class Written(NamedTuple):
    path: Path
    periods: dict[str, Period]  # of each meter's history


def add_full_backup(state_dir: Path, configuration: str, folder: Path) -> Written:
    """Adds a dated file with the store and the configuration to `folder`."""
    store = _readable_store(state_dir)
    with _explained(folder), _scratch_file(folder) as copy, _scratch_file(folder) as archive:
        periods = _copy(store, copy)
        write_full(archive, copy, configuration)
        destination = free_dated_path(folder, "p1relay", ".zip")
        _put_in_place(archive, destination)
    return Written(destination, periods)


def write_bare_backup(state_dir: Path, destination: Path, may_lose_history: bool) -> Written:
    """Copies the store to `destination`. An earlier backup there survives a failed copy."""
    store = _readable_store(state_dir)
    with _explained(destination):
        target = Path(os.path.realpath(destination))
        replaces_a_database = _check_destination(target, store)
        with _scratch_file(target.parent) as copy:
            periods = _copy(store, copy)
            if replaces_a_database:
                _check_replacement(target, copy, may_lose_history)
            _put_in_place(copy, target)
    return Written(destination, periods)


def free_dated_path(folder: Path, prefix: str, suffix: str = "") -> Path:
    """Returns an unused path. The names sort by time, and are valid on a FAT-formatted stick."""
    stem = f"{prefix}-{datetime.now().astimezone():%Y-%m-%d-%H%M%S}"
    paths = (folder / f"{stem}{f'_{n}' if n > 1 else ''}{suffix}" for n in count(1))
    return next(path for path in paths if not os.path.lexists(path))


@contextmanager
def _explained(destination: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        advice = "name a file in a folder that exists, and that this user may write to"
        if is_out_of_room(error):
            advice = "there is no room for the backup, so free some space, or use another disk"
        raise RecoveryError(f"cannot write {destination}: {why(error)}; {advice}") from None


@contextmanager
def _scratch_file(folder: Path) -> Iterator[Path]:
    # mkstemp lets only the owner read the file. That matters, because a backup can hold keys, and
    # readings reveal when nobody is at home.
    descriptor, name = tempfile.mkstemp(prefix=".p1relay-backup-", dir=folder)
    os.close(descriptor)
    try:
        yield Path(name)
    finally:
        Path(name).unlink(missing_ok=True)


def _put_in_place(scratch: Path, destination: Path) -> None:
    sync(scratch)
    with written_for_caller(destination):
        scratch.replace(destination)
    sync(destination.parent)


def _readable_store(state_dir: Path) -> Path:
    store = state_dir / FILE_NAME
    try:
        store.open("rb").close()
    except (FileNotFoundError, NotADirectoryError):
        raise RecoveryError(
            f"there is no {store}; give the configuration of a gateway that has run here"
        ) from None
    except OSError as error:
        raise RecoveryError(
            f"cannot read {store}: {why(error)}; run this with sudo, or as the gateway's user"
        ) from None
    return store


def _check_destination(destination: Path, store: Path) -> bool:
    """Returns whether a database is at `destination`. Refuses any other file but an empty one."""
    is_beside_store = destination.parent == store.parent.resolve()
    if is_beside_store and destination.name.startswith(FILE_NAME):
        raise RecoveryError(f"{destination} is a name of the store's own; choose another")
    if not destination.exists():
        return False
    if not destination.is_file():
        raise RecoveryError(f"{destination} is not a file; name one, such as backup.sqlite3")
    is_empty = not destination.stat().st_size
    if not (is_empty or is_bare(destination)) or companion(destination, "-wal").exists():
        raise _not_replaceable(destination)
    return not is_empty


def _check_replacement(earlier: Path, copy: Path, may_lose_history: bool) -> None:
    try:
        with (
            closing(WholeMeters(earlier, is_read_only=True)) as old,
            closing(WholeMeters(copy, is_read_only=True)) as new,
        ):
            if not old.is_a_store():
                raise _not_replaceable(earlier)
            old.check()
            missing = {} if may_lose_history else history_missing_from(new, old)
    except (*FAULTS, ValueError) as error:
        if may_lose_history:
            return
        raise RecoveryError(
            f"kept {earlier}, which cannot be read ({error}) and may hold history that the "
            "gateway lacks; choose another name, or replace it with --force"
        ) from None
    if missing:
        raise RecoveryError(
            f"kept {earlier}, because the gateway lacks {in_words(missing)}; bring that back "
            "with `p1relay restore FILE`, or choose another name. If you have removed a meter, or "
            "the gateway has corrected a wrong clock or count, add --force once"
        )


def _not_replaceable(destination: Path) -> RecoveryError:
    return RecoveryError(
        f"{destination} exists, and is not a backup of the store alone; name a folder or a new file"
    )


def _copy(store: Path, copy: Path) -> dict[str, Period]:
    # If no gateway is running (there is no -wal file), the store is read without locks. To catch a
    # gateway that starts during the copy, compare the modification time before and after.
    is_in_use, before = companion(store, "-wal").exists(), store.stat()
    refuse_during_repair(store)
    try:
        with closing(WholeMeters(store, is_read_only=True)) as database:
            if not database.is_a_store():
                raise RecoveryError(f"{store} holds nothing yet; start the gateway first")
            database.copy_to(copy)
        with closing(WholeMeters(copy, is_read_only=True)) as database:
            database.check()
            periods = periods_of(database)
    except FAULTS as error:
        raise RecoveryError(_why_not_copied(error, store, copy.parent)) from None
    refuse_during_repair(store)
    after = store.stat()
    if not os.path.samestat(before, after) or not (is_in_use or before.st_mtime == after.st_mtime):
        raise RecoveryError(f"{store} was changed or replaced during the copy; try again")
    return periods


def _why_not_copied(error: Exception, store: Path, folder: Path) -> str:
    if is_out_of_room(error):
        return f"there is no room for the backup in {folder}; free some space, or use another disk"
    if is_damage(error):
        return f"{store} is damaged ({error}); restart the gateway, which repairs it, and try again"
    return explain(f"cannot copy {store}", error, store.parent)
