"""Reads the pages of a database and its write-ahead log without SQLite, which stops at damage.

The layout is that of SQLite's "Database File Format".
"""

import errno
import os
import struct
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import NamedTuple

from p1relay.service.store.database import PAGE_SIZE, companion

_MAGIC = b"SQLite format 3\0"
_PAGE_SIZES = [1 << bits for bits in range(9, 16)]
_SECTOR = 512
_LOG_HEADER = struct.Struct(">IIII8sII")  # magic, version, page size, sequence, salt, checksum
_FRAME_HEADER = struct.Struct(">II8sII")  # page, size after a commit, salt, checksum
_LOG_BYTE_ORDERS = {0x377F0682: "<", 0x377F0683: ">"}

_Checksum = tuple[int, int]


class _Frame(NamedTuple):
    page_number: int
    is_commit: bool
    salt: bytes
    page_at: int
    is_sound: bool  # its checksum follows from that of the frame before


class Pages:
    """The latest version of each page. Closing it ends this process's SQLite locks on the file."""

    def __init__(self, path: Path) -> None:
        self._page_at: dict[int, int] = {}  # in the log
        self.is_log_damaged = False  # SQLite would pass over commits in it, and say nothing
        with ExitStack() as files:
            self._file = files.enter_context(path.open("rb")).fileno()
            header = _read(self._file, 0, _SECTOR)
            size = int.from_bytes(header[16:18])
            self.size = size if header.startswith(_MAGIC) and size in _PAGE_SIZES else PAGE_SIZE
            with suppress(FileNotFoundError):
                self._log = files.enter_context(companion(path, "-wal").open("rb")).fileno()
                self._read_log()
            self.count = max([os.fstat(self._file).st_size // self.size, *self._page_at])
            self._files = files.pop_all()

    @property
    def user_version(self) -> int:
        """0 if the header is lost."""
        header = self[1]
        return int.from_bytes(header[60:64]) if header.startswith(_MAGIC) else 0

    def close(self) -> None:
        self._files.close()

    def __getitem__(self, number: int) -> bytes:
        """Zeros where there is nothing to read."""
        if number in self._page_at:
            return _read(self._log, self._page_at[number], self.size)
        return (
            _read(self._file, (number - 1) * self.size, self.size) if number else bytes(self.size)
        )

    def _read_log(self) -> None:
        header = _read(self._log, 0, _LOG_HEADER.size)
        magic, _, _, _, salt, first, second = _LOG_HEADER.unpack(header)
        order = _LOG_BYTE_ORDERS.get(magic, "=")
        is_broken = magic not in _LOG_BYTE_ORDERS or (first, second) != _checksum(
            order, header[:-8], (0, 0)
        )
        frames = list(self._frames(order, (first, second)))
        if is_broken:
            salt = next((frame.salt for frame in frames if frame.is_sound), b"")
        uncommitted: dict[int, int] = {}
        follows_ours = not is_broken
        for frame in frames:
            # Frames with another salt are left over from before the log was last begun afresh.
            is_ours = frame.salt == salt
            # After a lost frame the checksum cannot be checked; the blobs in it have their own.
            if is_ours and (frame.is_sound or not follows_ours):
                uncommitted[frame.page_number] = frame.page_at
            is_broken |= not (is_ours and frame.is_sound)
            follows_ours = is_ours
            if is_ours and frame.is_commit and frame.is_sound:
                self._page_at |= uncommitted
                uncommitted = {}
                self.is_log_damaged |= is_broken

    def _frames(self, order: str, checksum: _Checksum) -> Iterator[_Frame]:
        length = _FRAME_HEADER.size + self.size
        for at in range(_LOG_HEADER.size, os.fstat(self._log).st_size - length + 1, length):
            data = _read(self._log, at, length)
            number, size_after, salt, first, second = _FRAME_HEADER.unpack_from(data)
            expected = _checksum(order, data[:8] + data[_FRAME_HEADER.size :], checksum)
            checksum = first, second
            is_sound = number > 0 and checksum == expected
            yield _Frame(number, size_after > 0, salt, at + _FRAME_HEADER.size, is_sound)


def _checksum(order: str, data: bytes, start: _Checksum) -> _Checksum:
    first, second = start
    for even, odd in struct.iter_unpack(f"{order}II", data):
        first = (first + even + second) & 0xFFFFFFFF
        second = (second + odd + first) & 0xFFFFFFFF
    return first, second


def _read(descriptor: int, at: int, length: int) -> bytes:
    try:
        return os.pread(descriptor, length, at).ljust(length, b"\0")
    except OSError as error:
        if error.errno != errno.EIO:
            raise
        return bytes(length)
