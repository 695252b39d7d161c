"""Writes the folder from which Home Assistant builds p1relay as an app (add-on).

The folder holds p1relay's code, but no encryption keys.
"""

import shutil
from importlib import metadata
from importlib.resources import files
from pathlib import Path

_PACKAGES = ("p1link", "p1node", "p1relay", "p1sim")
_TEMPLATE = Path(__file__).with_name("template")
_OUR_SLUG = "\nslug: p1relay\n"


class FolderInUseError(Exception):
    pass


def write_app(folder: Path) -> None:
    """Writes the Home Assistant app's files to `folder`, replacing any earlier version of the app.

    Raises FolderInUseError if the folder holds unrelated files, or OSError if writing fails.
    """
    if not _is_free(folder):
        raise FolderInUseError(f"{folder} holds other files; name a new folder, such as p1relay")
    release = metadata.distribution("p1relay")
    for source in _TEMPLATE.rglob("*"):
        if source.is_file():
            text = source.read_text(encoding="utf-8").replace("@VERSION@", release.version)
            _write(folder / source.relative_to(_TEMPLATE), text)
    needs = [line for line in release.requires or [] if "extra ==" not in line]
    _write(folder / "requirements.txt", "".join(f"{line}\n" for line in needs))
    library = folder / "lib"
    if library.exists():
        shutil.rmtree(library)
    # Do not copy the template folder. It holds a config.yaml, which Home Assistant would mistake
    # for a second app.
    left_out = shutil.ignore_patterns("__pycache__", _TEMPLATE.name)
    for package in _PACKAGES:
        shutil.copytree(str(files(package)), library / package, ignore=left_out)
    _write(
        library / f"p1relay-{release.version}.dist-info" / "METADATA",
        release.read_text("METADATA") or "",
    )


def _is_free(folder: Path) -> bool:
    if all(entry.name.startswith(".") for entry in folder.glob("*")):
        return True
    config = folder / "config.yaml"
    return config.is_file() and _OUR_SLUG in config.read_text(errors="replace")


def _write(path: Path, text: str) -> None:
    """Writes with LF line endings even on Windows, because CRLF breaks the app's shell script."""
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text, encoding="utf-8", newline="\n")
