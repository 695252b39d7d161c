"""A board's CIRCUITPY drive, or a folder that stands in for one."""

import os
import re
from collections.abc import Iterator
from importlib.util import find_spec
from itertools import count
from pathlib import Path

from p1relay.config.text_file import read_text

_PACKAGES = ("p1link", "p1node")
_HOST_ONLY = "aes_host.py"
_DRIVER = "adafruit_rfm9x"
_ROOT_FILES = ("safemode.py", "code.py")  # code.py last: the board runs it at once
_OUR_FIRST_WORD = b'"""p1relay: '


class Drive:
    """Its methods raise OSError, or ValueError for a settings file that is not text."""

    def __init__(self, root: Path) -> None:
        self.root = root
        self.settings_path = root / "settings.toml"
        boot_out = root / "boot_out.txt"
        boot_text = boot_out.read_text(errors="replace") if boot_out.is_file() else ""
        board_id = re.search(r"Board ID:\s*([\w.-]+)", boot_text)
        version = re.search(r"CircuitPython (\d+)\.", boot_text)
        self.board_id = board_id[1] if board_id else None
        self.circuitpython = int(version[1]) if version else None

    @property
    def has_node(self) -> bool:
        return (self.root / "lib" / "p1node").is_dir()

    @property
    def is_empty(self) -> bool:
        return all(entry.name.startswith(".") for entry in self.root.iterdir())

    def read_settings(self) -> str:
        return read_text(self.settings_path) if self.settings_path.exists() else ""

    def set_aside_programs(self) -> Iterator[tuple[Path, Path]]:
        """Renames what the node's files would replace, or what CircuitPython would run instead."""
        for name in (*_ROOT_FILES, "code.txt"):
            path = self.root / name
            if path.exists() and not path.read_bytes().startswith(_OUR_FIRST_WORD):
                names = (f"{name}.bak{number or ''}" for number in count())
                spare = next(self.root / each for each in names if not (self.root / each).exists())
                yield path, path.rename(spare)

    def install(self, settings_text: str) -> None:
        library = {self.root / "lib" / name: source for name, source in _library().items()}
        for path, source in library.items():
            _write(path, source.read_bytes())
        for package in _PACKAGES:
            for left_over in set((self.root / "lib" / package).glob("*.*py")) - set(library):
                left_over.unlink()
        self.settings_path.touch(mode=0o600)
        _write(self.settings_path, settings_text.encode())
        for name in _ROOT_FILES:
            _write(self.root / name, (_source_of("p1node").with_name("root") / name).read_bytes())


def _library() -> dict[str, Path]:
    files = {f"{_DRIVER}.py": _source_of(_DRIVER)}
    for package in _PACKAGES:
        for source in sorted(_source_of(package).parent.glob("*.py")):
            if source.name != _HOST_ONLY:
                files[f"{package}/{source.name}"] = source
    return files


def _source_of(module: str) -> Path:
    spec = find_spec(module)
    if spec is None or spec.origin is None:
        raise FileNotFoundError(0, f"{module} is not installed; install p1relay again")
    return Path(spec.origin)


def _write(path: Path, content: bytes) -> None:
    """Through to the flash, since the board is often unplugged right after."""
    if path.is_file() and path.read_bytes() == content:
        return
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())
