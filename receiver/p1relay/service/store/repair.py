"""Salvages a damaged store into a new file, and puts that in its place."""

import os
from collections.abc import Callable, Iterator
from contextlib import closing, suppress
from pathlib import Path

from p1relay.service.store.database import (
    DamageError,
    Database,
    Records,
    Row,
    companion,
    decompressed,
    mark_of,
    marks_in_copies,
)
from p1relay.service.store.pages import Pages, cells, walk

_READINGS_ROOT = 2  # the first table that is made starts in the second page


def salvage(pages: Pages, written_at: int) -> Records:
    """The rows come in no order and may repeat. They are read as they are asked for, since a
    backlog can be larger than the memory, and the other records are complete only after that.
    """
    records = Records()
    records.rows = _rows(pages, records, written_at)
    return records


def _rows(pages: Pages, others: Records, written_at: int) -> Iterator[Row]:
    # The tree tells waiting readings from stale copies, unless it is of mixed age itself.
    tree = None if pages.is_log_damaged else walk(pages, _READINGS_ROOT)
    for page_number, rowid, columns in cells(pages):
        # Each table has its own pattern of types, so the list of tables is not needed.
        match rowid, columns:
            case int(sequence), (None, str(meter), bytes(blob)):
                is_waiting = tree is None or tree.may_hold(page_number, sequence)
                if is_waiting and decompressed(blob) is not None:
                    yield Row(sequence, meter, blob)
            case int(), (str(meter), int(day), bytes(block)) if decompressed(block) is not None:
                others.history[meter, day] = block
            case int(), (str(meter), str(name), blob) if (value := decompressed(blob)) is not None:
                others.values[meter, name] = value
            case None, (str(meter), str(counter_id), *rest):
                with suppress(DamageError):
                    others.marks[meter, counter_id] = mark_of(rest, written_at)
    others.marks = marks_in_copies(others.values) | others.marks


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
