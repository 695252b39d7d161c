"""Writes a program to a board's CIRCUITPY drive, or to a folder for uploading later."""

import os
import re
from collections.abc import Collection, Iterator
from itertools import count
from pathlib import Path

from p1relay.config.text_file import read_text
from p1relay.installer.program import DRIVER, PACKAGES, ROOT_FILES, library_files, root_files

_OUR_FIRST_WORD = b'"""p1relay: '
# If the user has files with these names, the installer renames them to .bak. We overwrite code.py
# and safemode.py, code.txt would run in place of our code.py, and a compiled radio driver may be
# the wrong version.
_IN_THE_WAY = (*ROOT_FILES, "code.txt", f"lib/{DRIVER}.mpy")
_MODULE_SUFFIXES = (".py", ".mpy", ".pyc")
# macOS keeps each file's attributes in a second file with this prefix, which wastes flash.
_APPLE_DOUBLE = "._"
_MOUNT_FOLDERS = (Path("/media"), Path("/run/media"), Path("/Volumes"))


class Drive:
    """A drive or folder. Its methods raise OSError, or ValueError if settings.toml is not text."""

    def __init__(self, root: Path) -> None:
        self.root = root
        self.settings_path = root / "settings.toml"
        boot_out = root / "boot_out.txt"
        boot_text = boot_out.read_text("ascii", "replace") if boot_out.is_file() else ""
        board_id = re.search(r"Board ID:\s*([\w.-]+)", boot_text)
        version = re.search(r"CircuitPython (\d+)\.(\d+)", boot_text)
        self.board_id = board_id[1] if board_id else None
        self.circuitpython = (int(version[1]), int(version[2])) if version else None

    @property
    def has_our_program(self) -> bool:
        return (self.root / "lib" / "p1node").is_dir()

    def has(self, program: str) -> bool:
        return (self.root / "lib" / f"{program.replace('.', '/')}.py").is_file()

    @property
    def is_empty(self) -> bool:
        return all(entry.name.startswith(".") for entry in self.root.iterdir())

    @property
    def is_bare_mount_point(self) -> bool:
        """Whether this is an empty folder under /media or the like, with no drive mounted on it."""
        root = self.root.resolve()
        below = [
            path for path in (root, *root.parents) if set(path.parents).intersection(_MOUNT_FOLDERS)
        ]
        return bool(below) and self.is_empty and not any(map(os.path.ismount, below))

    def read_settings(self) -> str:
        return read_text(self.settings_path) if self.settings_path.exists() else ""

    def install(self, program: str, settings_text: str) -> list[tuple[Path, Path]]:
        """Writes the program. Returns (old path, new path) for each file that it moved aside.

        If it raises InstallationError, the drive is unchanged.
        """
        library = {self.root / "lib" / name: data for name, data in library_files(program).items()}
        starters = {
            self.root / name: data for name, data in root_files(program, settings_text).items()
        }
        renamed = list(self._set_aside())
        for package in PACKAGES:
            _remove_modules(self.root / "lib" / package, keep={str(path) for path in library})
        for path, content in library.items():
            _write(path, content)
        self.settings_path.touch(mode=0o600)
        for path, content in {self.settings_path: settings_text.encode(), **starters}.items():
            _write(path, content)
        return renamed

    def _set_aside(self) -> Iterator[tuple[Path, Path]]:
        for name in _IN_THE_WAY:
            path = self.root / name
            if path.exists() and not path.read_bytes().startswith(_OUR_FIRST_WORD):
                names = (f"{name}.bak{number or ''}" for number in count())
                spare = next(self.root / each for each in names if not (self.root / each).exists())
                yield path, path.rename(spare)


def _remove_modules(folder: Path, keep: Collection[str]) -> None:
    """Deletes all modules below the folder that are not in `keep`, and any emptied folders."""
    for path in sorted(folder.rglob("*"), reverse=True):
        is_module = path.suffix.lower() in _MODULE_SUFFIXES or path.name.startswith(_APPLE_DOUBLE)
        if path.is_dir():
            if not any(path.iterdir()):
                path.rmdir()
        elif is_module and str(path) not in keep:
            # macOS may have removed an attribute file already, together with its main file.
            path.unlink(missing_ok=True)


def _write(path: Path, content: bytes) -> None:
    """Writes a file and syncs it, since the board is often unplugged right afterwards."""
    if not path.is_file() or path.read_bytes() != content:
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
    path.with_name(_APPLE_DOUBLE + path.name).unlink(missing_ok=True)
