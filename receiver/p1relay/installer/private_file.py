"""Writes a file of secrets atomically, so that a power cut leaves either the old or the new one."""

import os
import stat
import tempfile
from pathlib import Path


def write_private(path: Path, text: str) -> None:
    """Replaces the file with one that other users cannot read, keeping its owner and group."""
    path = path.resolve()
    path.parent.mkdir(parents=True, exist_ok=True)
    descriptor, scratch = tempfile.mkstemp(dir=path.parent)
    try:
        with os.fdopen(descriptor, "wb") as file:
            # Windows has no fchown; there the file inherits the folder's permissions.
            if path.exists() and hasattr(os, "fchown"):
                before = path.stat()
                os.fchown(descriptor, before.st_uid, before.st_gid)
                # If the old file was not open to everyone, keep its permissions: the owner may have
                # given a group access on purpose.
                if not before.st_mode & stat.S_IRWXO:
                    os.fchmod(descriptor, stat.S_IMODE(before.st_mode))
            file.write(text.encode())
            file.flush()
            os.fsync(descriptor)
        Path(scratch).replace(path)
    finally:
        Path(scratch).unlink(missing_ok=True)
