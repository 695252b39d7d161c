"""Copies the store of a stopped gateway before an upgrade, and puts it back if the upgrade fails.

The files are copied as they are, without opening them. That works for every version's store, and
for a damaged one.
"""

import fcntl
import os
import shutil
import time
from pathlib import Path

from p1setup.commands import SetupError

STORE = "store.sqlite3"


def copy_store(state_dir: Path, copies: Path, version: str) -> Path | None:
    """Returns the new folder in `copies` that holds the copy, or None if there is no store."""
    if not _store_files(state_dir):
        return None
    _check_unused(state_dir)
    copies.mkdir(0o700, parents=True, exist_ok=True)
    copy = copies / f"{time.strftime('%Y-%m-%d-%H%M%S')}-from-{version}"
    copy.mkdir(0o700)
    try:
        _copy_files(state_dir, copy)
    except BaseException as error:
        # Half a copy could later pass for a whole one.
        shutil.rmtree(copy)
        if isinstance(error, OSError):
            raise SetupError(f"cannot copy the store to {copies}: {error.strerror}") from None
        raise
    return copy


def put_back(copy: Path, state_dir: Path) -> None:
    # The newer store's write-ahead log must go too, as it would damage the older file.
    for file in _store_files(state_dir):
        file.unlink()
    _copy_files(copy, state_dir)


def _check_unused(state_dir: Path) -> None:
    """A gateway holds a lock on its folder while it runs."""
    descriptor = os.open(state_dir, os.O_RDONLY)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise SetupError(f"a p1relay other than the service uses {state_dir}; stop it") from None
    finally:
        os.close(descriptor)


def _store_files(folder: Path) -> list[Path]:
    return [file for file in folder.glob(f"{STORE}*") if file.is_file()]


def _copy_files(source: Path, destination: Path) -> None:
    for file in _store_files(source):
        stat = file.stat()
        os.chown(shutil.copy2(file, destination), stat.st_uid, stat.st_gid)
    os.sync()
