"""Converts a saved file to UTF-8 if it is UTF-16 or UTF-32, as PowerShell and Notepad can write."""

import codecs
import re
from collections.abc import Iterator
from itertools import chain

from p1relay.decoding.characters import BYTE_ORDER_MARKS

_ENCODING_HEAD = 32
_WIDE_TEXT = re.compile(rb"(?:[\t\n\r -~]\0){8}")


def as_utf8(chunks: Iterator[bytes]) -> Iterator[bytes]:
    """Converts a UTF-16 or UTF-32 stream to UTF-8.

    Any other stream passes through unchanged, except that a UTF-8 byte-order mark is removed.
    """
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
        # Noise from a serial port can begin with the same bytes as a byte-order mark. So also
        # require many zero bytes, which real text has in UTF-16 and UTF-32.
        if head.startswith(mark) and head.count(0) > len(head) // 8:
            return encoding
    if _WIDE_TEXT.match(head):
        return "utf-16-le"
    return "utf-16-be" if head[:1] == b"\0" and _WIDE_TEXT.match(head, 1) else None
