"""How `counters reset` reaches a running gateway: an empty file, which that deletes when done."""

from pathlib import Path

_PREFIX = "reset-counters-of-"


def path_of(folder: Path, meter: str) -> Path:
    return folder / f"{_PREFIX}{meter}"


def requested_meters(folder: Path) -> list[str]:
    try:
        return [path.name.removeprefix(_PREFIX) for path in folder.glob(f"{_PREFIX}*")]
    except OSError:
        return []  # what is wrong with the folder shows at the next write
