"""Turns a saved capture back into the bytes that the P1 port sent, a piece at a time.

The start of the capture tells its form: raw bytes, hex, or text that an editor has been at; the
last two in any Unicode encoding.
"""

import codecs
import re
from collections.abc import Callable, Iterator
from itertools import chain

from p1link import dlms
from p1link.framing import MAX_FRAME_BYTES
from p1relay.decoding.capture.hexdump import HexReader, hex_words
from p1relay.decoding.characters import BYTE_ORDER_MARKS

_LONGEST_HEAD = 65536  # what has not shown its form by then is raw
_HEX_HEAD = 2304  # a capture of text may start within a message, which is 2,048 digits of hex
_LONGEST_LINE = MAX_FRAME_BYTES  # a longer one is taken in pieces
_LOOK_BACK = 256  # a sign of the form may straddle chunks
_FEWEST_HEX_DIGITS = 24  # in a row; more than a date and a time in a title

_ENCODING_HEAD = 32
_WIDE_TEXT = re.compile(rb"(?:[\t\n\r -~]\0){8}")
# At the start of a line: an object, or a header and enough after it to show how its line ends.
TELEGRAM_LINE = re.compile(
    rb"[\r\n][ \t]{0,32}"
    rb"(?:[0-9]{1,3}[-.][-0-9.:*]{3,20} ?\(|/[A-Za-z]{3}[0-9][^\r\n]{0,96}[\r\n]..)",
    re.DOTALL,
)
_EDITED = re.compile(rb"(?<!\r)\n|\r[^\n]|(?:\A|\n)[ \t]")
_LINE_END = re.compile(rb"\r\r\n|\r\n|\r|\n")  # Windows' text mode doubles the CR
_LAST_WORD = re.compile(rb"\W\w{0,16}\Z")


def port_bytes(chunks: Iterator[bytes], note: Callable[[str], None]) -> Iterator[bytes]:
    chunks = _as_utf8(chunks)
    head = b""
    has_hex = is_text = False
    for chunk in chunks:
        window = (b"\n" + head)[-_LOOK_BACK:] + chunk
        head += chunk
        if dlms.find_header(window, 0, len(window)) >= 0:
            return chain([head], chunks)
        is_text = TELEGRAM_LINE.search(window) is not None
        has_hex = has_hex or _has_hex(window)
        if is_text or len(head) >= (_HEX_HEAD if has_hex else _LONGEST_HEAD):
            break
    chunks = chain([head], chunks)
    if has_hex and not is_text:
        return _from_hex(_lines(chunks), note)
    if is_text and _EDITED.search(head):
        return (line.lstrip(b" \t") + b"\r\n" * has_ended for line, has_ended in _lines(chunks))
    return chunks


def _as_utf8(chunks: Iterator[bytes]) -> Iterator[bytes]:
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
        # Line noise can start as a mark does, but text in these encodings is full of zeros.
        if head.startswith(mark) and head.count(0) > len(head) // 8:
            return encoding
    if _WIDE_TEXT.match(head):
        return "utf-16-le"
    return "utf-16-be" if head[:1] == b"\0" and _WIDE_TEXT.match(head, 1) else None


def _has_hex(head: bytes) -> bool:
    run = 0
    for line in head.splitlines():
        words = hex_words(line)
        run = 0 if words is None else run + sum(map(len, words))
        if run >= _FEWEST_HEX_DIGITS:
            return True
    return False


def _lines(chunks: Iterator[bytes]) -> Iterator[tuple[bytes, bool]]:
    """Each line without its end, and whether it had one."""
    rest = b""
    for chunk in chunks:
        text = rest + chunk
        # A CR at the very end may be the first half of a line's end.
        held = text.endswith(b"\r") + text.endswith(b"\r\r")
        *lines, rest = _LINE_END.split(text[: len(text) - held])
        yield from ((line, True) for line in lines)
        if len(rest) > _LONGEST_LINE:
            last_word = _LAST_WORD.search(rest, len(rest) - 32)
            cut = len(rest) if last_word is None else last_word.start()
            yield rest[:cut], False
            rest = rest[cut:]
        rest += b"\r" * held
    yield rest.rstrip(b"\r"), rest.endswith(b"\r")


def _from_hex(lines: Iterator[tuple[bytes, bool]], note: Callable[[str], None]) -> Iterator[bytes]:
    reader = HexReader()
    number, has_begun, has_noted = 1, False, False
    for line, has_ended in lines:
        words = hex_words(line)
        if words:
            has_begun = True
            yield reader.read(words)
        elif words is None and has_begun and not has_noted:
            has_noted = True
            note(f"skipped line {number:,}, and any later one that is not hex")
        number += has_ended
