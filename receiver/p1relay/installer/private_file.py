"""Writes a file that holds secrets, so that a power cut leaves either the old one or the new."""

import os
import stat
import tempfile
from pathlib import Path


def write_private(path: Path, text: str) -> None:
    """A file that exists keeps its owner and group, and is closed to all others."""
    path = path.resolve()
    path.parent.mkdir(parents=True, exist_ok=True)
    descriptor, scratch = tempfile.mkstemp(dir=path.parent)
    try:
        with os.fdopen(descriptor, "wb") as file:
            if path.exists() and hasattr(os, "fchown"):  # Windows goes by the folder's rights
                before = path.stat()
                os.fchown(descriptor, before.st_uid, before.st_gid)
                if not before.st_mode & stat.S_IRWXO:  # then a group's access is deliberate
                    os.fchmod(descriptor, stat.S_IMODE(before.st_mode))
            file.write(text.encode())
            file.flush()
            os.fsync(descriptor)
        Path(scratch).replace(path)
    finally:
        Path(scratch).unlink(missing_ok=True)
