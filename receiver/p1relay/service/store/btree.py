"""Finds the rows in SQLite's b-tree pages, whatever state they are in. Nothing here trusts a page.

The layout is that of SQLite's "Database File Format".
"""

import math
import struct
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

from p1relay.service.store.pages import Pages

_INDEX_INTERIOR, _TABLE_INTERIOR, _INDEX_LEAF, _TABLE_LEAF = 2, 5, 10, 13
_HEADER_BYTES = {_INDEX_INTERIOR: 12, _TABLE_INTERIOR: 12, _INDEX_LEAF: 8, _TABLE_LEAF: 8}
_INTEGER_BYTES = {1: 1, 2: 2, 3: 3, 4: 4, 5: 6, 6: 8}  # by serial type
_CONSTANTS = {0: None, 8: 0, 9: 1}
_FIRST_BLOB_TYPE = 12
_LONGEST_RECORD_HEADER = 16  # of any table in the store
_LONGEST_RECORD = 1 << 20
_MALFORMED = (ValueError, IndexError, struct.error)


class Cell(NamedTuple):
    page_number: int
    rowid: int | None  # None in an index, and in a table without rowid
    columns: tuple[object, ...]


class Tree(NamedTuple):
    leaves: set[int]
    holes: list[tuple[float, float]]  # of the rowids above the first and up to the second

    def may_hold(self, page_number: int, rowid: int) -> bool:
        return page_number in self.leaves or any(low < rowid <= high for low, high in self.holes)


def walk(pages: Pages, root: int) -> Tree:
    """The leaves of a table that can be reached, and the rowids under pages that are lost."""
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


def cells(pages: Pages) -> Iterator[Cell]:
    """Of every page that is in use, but the first, which lists the tables."""
    free = _free_pages(pages)
    for number in range(2, pages.count + 1):
        if number not in free:
            page = pages[number]
            for kind, at in _cell_places(page):
                with suppress(*_MALFORMED):
                    yield Cell(number, *_cell(pages, page, kind, at))


def _children(page: bytes) -> list[tuple[int, float]]:
    """Each with its highest rowid. Empty unless this is a sound interior page."""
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


def _free_pages(pages: Pages) -> set[int]:
    """They still hold deleted rows. The free list's trunks are known by their shape, since the
    file's header, which leads to them, may be what is lost."""
    free: set[int] = set()
    for number in range(2, pages.count + 1):
        page = pages[number]
        count = _number(page, 4)
        if _number(page, 0) <= pages.count and 0 < count <= pages.size // 4 - 2:
            listed = [each for each in struct.unpack_from(f">{count}I", page, 8) if each]
            if len(set(listed)) == len(listed) and all(each <= pages.count for each in listed):
                free.update(listed)
    return free


def _cell_places(page: bytes) -> list[tuple[int, int]]:
    """The kind of page, and a cell's offset. If the page's header is lost, every possibility."""
    kind = page[0]
    if kind in _HEADER_BYTES:
        count = min(int.from_bytes(page[3:5]), (len(page) - _HEADER_BYTES[kind]) // 2)
        return [(kind, at) for at in struct.unpack_from(f">{count}H", page, _HEADER_BYTES[kind])]
    if kind == 0 and any(page[:16]):
        return []  # an overflow page, or a trunk of the free list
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
    """How much of a record is in its own page."""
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
    """The value, and the offset after it."""
    value = 0
    for end in range(at, at + 8):
        value = value << 7 | data[end] & 0x7F
        if data[end] < 0x80:
            return value, end + 1
    raise ValueError("the store has no number so large")


def _number(page: bytes, at: int) -> int:
    return int.from_bytes(page[at : at + 4])
