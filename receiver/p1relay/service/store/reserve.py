"""Disk space that is held in a file of its own, and given up when nothing else is left.

SQLite needs space even to delete: it writes to its log first, and can reuse the log only once the
main file has grown to hold all that is in it. Without a reserve, a full disk stays full for good.
"""

import errno
import os
from contextlib import suppress
from pathlib import Path

_STEP_BYTES = 128 * 1024


class Reserve:
    def __init__(self, path: Path) -> None:
        if not os.access(path, os.W_OK, effective_ids=True):
            path.unlink(missing_ok=True)  # such as one that a run as root has left
        self._descriptor = os.open(path, os.O_WRONLY | os.O_CREAT, 0o600)
        self.size = os.fstat(self._descriptor).st_size

    def hold(self, size: int) -> None:
        """If the disk cannot give this much, `size` stays as it was."""
        size += -size % _STEP_BYTES
        try:
            if size > self.size:
                self._grow(size)
            elif size < self.size - _STEP_BYTES:
                os.ftruncate(self._descriptor, size)
            else:
                return
            self.size = size
        except OSError:
            with suppress(OSError):
                os.ftruncate(self._descriptor, self.size)

    def release(self) -> None:
        os.ftruncate(self._descriptor, 0)
        self.size = 0

    def close(self) -> None:
        os.close(self._descriptor)

    def _grow(self, size: int) -> None:
        if hasattr(os, "posix_fallocate"):  # it writes nothing, which spares an SD card
            try:
                return os.posix_fallocate(self._descriptor, 0, size)
            except OSError as error:
                if error.errno not in (errno.EOPNOTSUPP, errno.EINVAL):
                    raise
        if os.pwrite(self._descriptor, bytes(size - self.size), self.size) < size - self.size:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        return None
