"""Converts captures from UTF-16 or UTF-32, which PowerShell and Notepad can save, to UTF-8."""

import codecs
import re
from collections.abc import Iterator
from itertools import chain

from p1relay.decoding.characters import BYTE_ORDER_MARKS

_ENCODING_HEAD = 32
_WIDE_TEXT = re.compile(rb"(?:[\t\n\r -~]\0){8}")


def as_utf8(chunks: Iterator[bytes]) -> Iterator[bytes]:
    """Converts UTF-16 or UTF-32 to UTF-8. Other input loses only a UTF-8 byte-order mark."""
    head = b""
    while len(head) < _ENCODING_HEAD and (chunk := next(chunks, b"")):
        head += chunk
    encoding = _wide_encoding(head)
    if encoding is None:
        return chain([head.removeprefix(codecs.BOM_UTF8)], chunks)
    texts = codecs.iterdecode(chain([head], chunks), encoding, "replace")
    return (text.encode() for text in texts)


def _wide_encoding(head: bytes) -> str | None:
    for mark, encoding in BYTE_ORDER_MARKS:
        # Line noise can begin with the bytes of a byte-order mark, so also require the many zero
        # bytes that real text has in these encodings.
        if head.startswith(mark) and head.count(0) > len(head) // 8:
            return encoding
    if _WIDE_TEXT.match(head):
        return "utf-16-le"
    return "utf-16-be" if head[:1] == b"\0" and _WIDE_TEXT.match(head, 1) else None
