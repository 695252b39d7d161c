"""Replaces files so that a power cut leaves either the old one or the new one."""

import os
from pathlib import Path


def write(path: Path, text: str) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    scratch = _scratch_for(path)
    scratch.write_text(text, errors="surrogateescape")
    _put_in_place(scratch, path)


def link(path: Path, target: Path) -> None:
    scratch = _scratch_for(path)
    scratch.symlink_to(target)
    _put_in_place(scratch, path)


def _scratch_for(path: Path) -> Path:
    scratch = path.with_name(f".{path.name}.new")
    scratch.unlink(missing_ok=True)
    return scratch


def _put_in_place(scratch: Path, path: Path) -> None:
    # This flushes every file, since a link is only as good as the folder that it points to.
    os.sync()
    scratch.replace(path)
    os.sync()
