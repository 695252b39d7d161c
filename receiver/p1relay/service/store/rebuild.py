"""Puts a new file in the store's place, so that a crash at any step leaves a whole store."""

import os
from collections.abc import Callable
from contextlib import closing
from pathlib import Path

from p1relay.service.store.database import Database, companion

_SUFFIXES = ("-shm", "-wal", "")
_KEPT_FILES = 3


def prepare(path: Path, fill: Callable[[Database], None]) -> None:
    """Writes the successor of the file at `path`, which is not touched."""
    unfinished = companion(path, ".unfinished")
    remove(unfinished)
    try:
        with closing(Database(unfinished)) as database:
            fill(database)
        _sync(unfinished)
        unfinished.rename(companion(path, ".successor"))
    finally:
        remove(unfinished)


def is_prepared(path: Path) -> bool:
    return companion(path, ".successor").exists()


def swap(path: Path, keep_as: str | None) -> Path | None:
    """Where the former file is kept. The last place is reused once all are taken."""
    kept = None
    if keep_as and path.exists():
        places = [companion(path, f".{keep_as}-{number + 1}") for number in range(_KEPT_FILES)]
        kept = next((place for place in places if not place.exists()), places[-1])
        remove(kept)
        for suffix in _SUFFIXES:
            if companion(path, suffix).exists():
                companion(path, suffix).rename(companion(kept, suffix))
    remove(path)
    companion(path, ".successor").rename(path)
    _sync(path.parent)
    return kept


def remove(path: Path) -> None:
    for suffix in _SUFFIXES:
        companion(path, suffix).unlink(missing_ok=True)


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
