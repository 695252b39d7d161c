"""Finds a board's drive on Linux, and mounts it, which a machine without a desktop does not do."""

import json
import os
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

_LABEL = "CIRCUITPY"


class NoDriveError(Exception):
    """The drive cannot be used. The error's message says why, and what to do."""


@contextmanager
def board_drive() -> Iterator[Path]:
    """Yields the root of the only CIRCUITPY drive. Raises NoDriveError.

    A drive that had to be mounted is unmounted afterwards, so that the board can be unplugged.
    """
    device, mount_point = only_board(
        _run("lsblk", "--json", "--list", "-o", "PATH,LABEL,MOUNTPOINT")
    )
    if mount_point:
        yield Path(mount_point)
        return
    if os.geteuid() != 0:
        raise NoDriveError(
            f"the {_LABEL} drive is not mounted; run this with sudo, which mounts it"
        )
    folder = Path(tempfile.mkdtemp(prefix=f"{_LABEL}-"))
    try:
        # FAT has no owners, so without the mask every user could read the link key meanwhile.
        _run("mount", "-t", "vfat", "-o", "umask=077", device, folder)
    except NoDriveError:
        folder.rmdir()
        raise
    try:
        yield folder
    finally:
        _run("umount", folder)
        folder.rmdir()


def only_board(listing: str) -> tuple[str, str | None]:
    """Picks the board's device and its mount point, if it has one, from the JSON of `lsblk`."""
    boards = [each for each in json.loads(listing)["blockdevices"] if each["label"] == _LABEL]
    if not boards:
        raise NoDriveError(
            f"there is no drive named {_LABEL}; put CircuitPython on the board, and plug it in "
            "with a cable that carries data. For a TTGO, give a new folder and --board ttgo"
        )
    if len(boards) > 1:
        raise NoDriveError(f"{len(boards)} boards are plugged in; unplug the others, or give DRIVE")
    return boards[0]["path"], boards[0]["mountpoint"]


def _run(*command: str | Path) -> str:
    try:
        return subprocess.run(command, capture_output=True, text=True, check=True).stdout
    except FileNotFoundError:
        raise NoDriveError(f"give DRIVE, the path of the board's {_LABEL} drive") from None
    except subprocess.CalledProcessError as error:
        raise NoDriveError(f"{command[0]} failed: {error.stderr.strip()}") from None
