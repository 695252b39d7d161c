"""How `counters reset` reaches the store: an empty file, which that deletes once it is done."""

from pathlib import Path

_PREFIX = "reset-counters-of-"


def path_of(folder: Path, meter: str) -> Path:
    return folder / f"{_PREFIX}{meter}"


def requested_meters(folder: Path) -> list[str]:
    try:
        return [path.name.removeprefix(_PREFIX) for path in folder.glob(f"{_PREFIX}*")]
    except OSError:
        return []  # what is wrong with the folder shows at the next write
