"""Reads the rows of a damaged SQLite file directly, since SQLite itself stops at the first damage.

Any page may be corrupt, so every offset and length is checked. The layout is that of SQLite's
"Database File Format". In this module, "frame" means an entry of the write-ahead log, and not a
message from a meter.
"""

import errno
import math
import os
import struct
import threading
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import NamedTuple

from p1relay.service.store.database import PAGE_SIZE, companion

MAGIC = b"SQLite format 3\0"
_PAGE_SIZES = [1 << bits for bits in range(9, 16)]
_SECTOR = 512
# WAL header: magic, format version, page size, checkpoint number, salt, checksum.
_LOG_HEADER = struct.Struct(">IIII8sII")
# WAL frame header: page number, database size in pages (0 except in a commit), salt, checksum.
_FRAME_HEADER = struct.Struct(">II8sII")
_LOG_BYTE_ORDERS = {0x377F0682: "<", 0x377F0683: ">"}
_INDEX_INTERIOR, _TABLE_INTERIOR, _INDEX_LEAF, _TABLE_LEAF = 2, 5, 10, 13
_HEADER_BYTES = {_INDEX_INTERIOR: 12, _TABLE_INTERIOR: 12, _INDEX_LEAF: 8, _TABLE_LEAF: 8}
# The keys are SQLite's codes for the type of a stored value ("serial types").
_INTEGER_BYTES = {1: 1, 2: 2, 3: 3, 4: 4, 5: 6, 6: 8}
_CONSTANTS = {0: None, 8: 0, 9: 1}
_FIRST_BLOB_TYPE = 12
_LONGEST_RECORD_HEADER = 16  # In bytes. No row of our schema has a longer header.
_LONGEST_RECORD = 1 << 20
_MALFORMED = (ValueError, IndexError, struct.error)

_Checksum = tuple[int, int]


class _LogFrame(NamedTuple):
    page_number: int
    is_commit: bool
    salt: bytes
    page_at: int
    has_valid_checksum: bool


class Pages:
    """Gives the latest committed version of each page, from the main file or the write-ahead log.

    Closing this object also drops any SQLite locks that the process holds on the file. POSIX
    releases a process's locks when the process closes any descriptor of that file.
    """

    def __init__(self, path: Path, is_cancelled: threading.Event | None = None) -> None:
        """Once `is_cancelled` is set, reading a page raises InterruptedError."""
        self._is_cancelled = is_cancelled
        self._log_offset_by_page: dict[int, int] = {}
        # The log counts as damaged if valid commits follow a corrupt frame. SQLite would silently
        # drop those commits.
        self.is_log_damaged = False
        with ExitStack() as files:
            self._file = files.enter_context(path.open("rb")).fileno()
            header = _read(self._file, 0, _SECTOR)
            size = int.from_bytes(header[16:18])
            self.size = size if header.startswith(MAGIC) and size in _PAGE_SIZES else PAGE_SIZE
            with suppress(FileNotFoundError):
                self._log = files.enter_context(companion(path, "-wal").open("rb")).fileno()
                self._read_log()
            self.count = max([os.fstat(self._file).st_size // self.size, *self._log_offset_by_page])
            self._files = files.pop_all()

    @property
    def user_version(self) -> int:
        """The schema version in the file's header, or 0 if the header is destroyed."""
        header = self[1]
        return int.from_bytes(header[60:64]) if header.startswith(MAGIC) else 0

    def close(self) -> None:
        self._files.close()

    def __getitem__(self, number: int) -> bytes:
        """Returns a page by its number. A missing or unreadable page is returned as zeros."""
        if self._is_cancelled and self._is_cancelled.is_set():
            raise InterruptedError
        if number in self._log_offset_by_page:
            return _read(self._log, self._log_offset_by_page[number], self.size)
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
            salt = next((frame.salt for frame in frames if frame.has_valid_checksum), b"")
        uncommitted: dict[int, int] = {}
        follows_ours = not is_broken
        for frame in frames:
            # SQLite changes the salt when it restarts the log, so a frame with another salt is
            # stale.
            is_ours = frame.salt == salt
            # Each checksum builds on the previous frame's, so the frame after a destroyed one
            # cannot be verified. Accept it anyway, since stored blobs have zlib checksums of their
            # own.
            if is_ours and (frame.has_valid_checksum or not follows_ours):
                uncommitted[frame.page_number] = frame.page_at
            is_broken |= not (is_ours and frame.has_valid_checksum)
            follows_ours = is_ours
            if is_ours and frame.is_commit and frame.has_valid_checksum:
                self._log_offset_by_page |= uncommitted
                uncommitted = {}
                self.is_log_damaged |= is_broken

    def _frames(self, order: str, checksum: _Checksum) -> Iterator[_LogFrame]:
        length = _FRAME_HEADER.size + self.size
        for at in range(_LOG_HEADER.size, os.fstat(self._log).st_size - length + 1, length):
            data = _read(self._log, at, length)
            number, size_after, salt, first, second = _FRAME_HEADER.unpack_from(data)
            expected = _checksum(order, data[:8] + data[_FRAME_HEADER.size :], checksum)
            checksum = first, second
            has_valid_checksum = number > 0 and checksum == expected
            yield _LogFrame(
                number, size_after > 0, salt, at + _FRAME_HEADER.size, has_valid_checksum
            )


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


class Cell(NamedTuple):
    page_number: int
    rowid: int | None  # The rowid is None in an index, and in a WITHOUT ROWID table.
    columns: tuple[object, ...]


class Tree(NamedTuple):
    leaves: set[int]
    # Each unreadable page leaves a hole (low, high): it held the rows with low < rowid <= high.
    holes: list[tuple[float, float]]

    def may_hold(self, page_number: int, rowid: int) -> bool:
        return page_number in self.leaves or any(low < rowid <= high for low, high in self.holes)


def walk(pages: Pages, root: int) -> Tree:
    """Walks a table's b-tree, to find the reachable leaf pages and the lost ranges of rowids."""
    tree, seen = Tree(set(), []), set()
    branches: list[tuple[int, float, float]] = [(root, -math.inf, math.inf)]
    while branches:
        number, low, high = branches.pop()
        page = pages[number]
        if page[0] == _TABLE_LEAF:
            tree.leaves.add(number)
            continue
        children = [] if number in seen else _children(page)
        seen.add(number)
        if not children:
            tree.holes.append((low, high))
        for child, last in children:
            branches.append((child, low, min(last, high)))
            low = last
    return tree


def leading_pages(pages: Pages, count: int) -> list[int]:
    """Lists the page numbers from 2 to `count`, plus the children of any b-tree page among them."""
    numbers = []
    for number in range(2, min(count, pages.count) + 1):
        numbers += [number, *(child for child, _ in _children(pages[number]))]
    return list(dict.fromkeys(numbers))


def cells(pages: Pages, numbers: Sequence[int]) -> Iterator[Cell]:
    """Yields the records in the given pages, skipping free pages and malformed cells."""
    free = _free_pages(pages, numbers)
    for number in numbers:
        if number not in free:
            page = pages[number]
            for kind, at in _cell_places(page):
                with suppress(*_MALFORMED):
                    yield Cell(number, *_cell(pages, page, kind, at))


def _children(page: bytes) -> list[tuple[int, float]]:
    """Lists each child's page number and highest rowid.

    The list is empty unless `page` is a valid interior page of a table's b-tree.
    """
    if page[0] != _TABLE_INTERIOR:
        return []
    try:
        children: list[tuple[int, float]] = [
            (_number(page, at), _varint(page, at + 4)[0]) for _, at in _cell_places(page)
        ]
    except _MALFORMED:
        return []
    children.append((_number(page, 8), math.inf))
    is_in_order = children == sorted(children, key=lambda child: child[1])
    return children if is_in_order and all(child > 1 for child, _ in children) else []


def _free_pages(pages: Pages, numbers: Sequence[int]) -> set[int]:
    """Finds the pages on SQLite's freelist, which may still hold deleted rows.

    The freelist is stored in "trunk" pages. They are recognised by their layout, because the file
    header that points to the first of them may be destroyed.
    """
    free: set[int] = set()
    for number in numbers:
        page = pages[number]
        count = _number(page, 4)
        if _number(page, 0) <= pages.count and 0 < count <= pages.size // 4 - 2:
            listed = [each for each in struct.unpack_from(f">{count}I", page, 8) if each]
            if len(set(listed)) == len(listed) and all(each <= pages.count for each in listed):
                free.update(listed)
    return free


def _cell_places(page: bytes) -> list[tuple[int, int]]:
    """Lists (page type, offset) for each cell, or b-tree entry, in a page.

    If the page's header is destroyed, this lists guesses for the caller to try: every offset, with
    each of the two types of leaf page.
    """
    kind = page[0]
    if kind in _HEADER_BYTES:
        count = min(int.from_bytes(page[3:5]), (len(page) - _HEADER_BYTES[kind]) // 2)
        return [(kind, at) for at in struct.unpack_from(f">{count}H", page, _HEADER_BYTES[kind])]
    if kind == 0 and any(page[:16]):
        return []  # This is an overflow page or a freelist trunk page, and has no cells.
    start = len(page) - len(page.lstrip(b"\0"))
    return [(kind, at) for at in range(start, len(page)) for kind in (_TABLE_LEAF, _INDEX_LEAF)]


def _cell(pages: Pages, page: bytes, kind: int, at: int) -> tuple[int | None, tuple[object, ...]]:
    if kind == _TABLE_INTERIOR:
        raise ValueError("it holds no record")
    length, at = _varint(page, at + 4 * (kind == _INDEX_INTERIOR))
    rowid = None
    if kind == _TABLE_LEAF:
        rowid, at = _varint(page, at)
    if length > _LONGEST_RECORD or page[at] > _LONGEST_RECORD_HEADER:
        raise ValueError("it is no record of ours")
    local = _local_bytes(length, len(page), kind)
    record = page[at : at + local]
    overflow = _number(page, at + local)
    while len(record) < length:
        if not 1 < overflow <= pages.count:
            raise ValueError("its overflow page is lost")
        more = pages[overflow]
        record += more[4:]
        overflow = _number(more, 0)
    return rowid, _columns(record[:length])


def _local_bytes(length: int, page_size: int, kind: int) -> int:
    """How many bytes of a record are stored in its b-tree page. The rest is in overflow pages."""
    most = page_size - 35 if kind == _TABLE_LEAF else (page_size - 12) * 64 // 255 - 23
    least = (page_size - 12) * 32 // 255 - 23
    if length <= most:
        return length
    fitted = least + (length - least) % (page_size - 4)
    return fitted if fitted <= most else least


def _columns(record: bytes) -> tuple[object, ...]:
    end_of_header, at = _varint(record, 0)
    start, columns = end_of_header, list[object]()
    while at < end_of_header:
        serial_type, at = _varint(record, at)
        if serial_type in _CONSTANTS:
            columns.append(_CONSTANTS[serial_type])
            continue
        if serial_type in _INTEGER_BYTES:
            data = record[start : start + (length := _INTEGER_BYTES[serial_type])]
            columns.append(int.from_bytes(data, signed=True))
        elif serial_type >= _FIRST_BLOB_TYPE:
            data = record[start : start + (length := (serial_type - _FIRST_BLOB_TYPE) // 2)]
            columns.append(data.decode() if serial_type % 2 else data)
        else:
            raise ValueError("the store has no such type")
        start += length
    if start != len(record):
        raise ValueError("the columns do not fill the record")
    return tuple(columns)


def _varint(data: bytes, at: int) -> tuple[int, int]:
    """Decodes an SQLite varint, and returns its value and the offset after it."""
    value = 0
    for end in range(at, at + 8):
        value = value << 7 | data[end] & 0x7F
        if data[end] < 0x80:
            return value, end + 1
    raise ValueError("the store has no number so large")


def _number(page: bytes, at: int) -> int:
    return int.from_bytes(page[at : at + 4])
