"""One step back from a paste towards the port's bytes, and how a step runs on a stream."""

import re
from collections import Counter
from collections.abc import Callable
from functools import partial
from typing import NamedTuple, TypeAlias

from p1link.framing import MAX_FRAME_BYTES

# Takes whole lines that end in LF, or a piece of a very long one. It may remember earlier ones,
# and may have an attribute `is_lossy`, to say that it has passed over something.
Rewrite: TypeAlias = Callable[[bytes], bytes]

# An OBIS code and its bracket: where a line of a telegram starts.
OBJECT = rb"(?:[0-9]-[0-9]{1,3}:)?[0-9C]{1,3}\.[0-9]{1,3}\.[0-9]{1,3}(?:[.*][0-9]{1,3})? ?\("
HEADER = rb"/[A-Za-z]{3}[0-9]"  # IEC 62056-21: the maker and the baud rate

_LONGEST_LINE = 2 * MAX_FRAME_BYTES  # a longer one is taken in pieces
_PART_OF_OBJECT = re.compile(rb"\.[0-9]{1,3}\.[0-9]{1,3}(?:\*255)?\(|[0-9]\*[A-Za-z]{1,5}3?\)")
_LAST_CRC = re.compile(rb".*![0-9A-F]{4}", re.DOTALL)
_LAST_WORD = re.compile(rb"\\*\W\w{0,16}\Z")


class Undo(NamedTuple):
    start: Callable[[], Rewrite]
    # It may drop data as well as debris, so only a checksum can vouch for what is left.
    is_lossy: bool = False


def replacing(pattern: bytes, replacement: bytes = b"", is_lossy: bool = False) -> Undo:
    """`^` and `$` in the pattern stand for the ends of a line."""
    return Undo(lambda: partial(re.compile(pattern, re.MULTILINE).sub, replacement), is_lossy)


def with_line_feeds(text: bytes) -> bytes:
    """Windows' text mode doubles the CR."""
    return text.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")


class LineFeeds:
    """`with_line_feeds` for a stream, where a CR at the end may be the first half of a pair."""

    def __init__(self) -> None:
        self._held = b""

    def feed(self, data: bytes, is_final: bool) -> bytes:
        text = self._held + data
        end = len(text) if is_final else len(text) - text.endswith(b"\r") - text.endswith(b"\r\r")
        self._held = text[end:]
        return with_line_feeds(text[:end])


class Stage:
    """Runs an Undo on a stream that may be split anywhere."""

    def __init__(self, undo: Undo) -> None:
        self._rewrite = undo.start()
        self._line_feeds = LineFeeds()
        self._rest = b""
        self.is_lossy = undo.is_lossy  # or has proved to be, by dropping an object

    def feed(self, data: bytes, is_final: bool) -> bytes:
        text = self._rest + self._line_feeds.feed(data, is_final)
        end = len(text) if is_final else text.rfind(b"\n") + 1
        if len(text) - end > _LONGEST_LINE:
            end = _safe_cut(text, end)
        self._rest = text[end:]
        if not end:
            return b""
        undone = self._rewrite(text := text[:end])
        self.is_lossy |= getattr(self._rewrite, "is_lossy", False)
        if not self.is_lossy and (parts := _PART_OF_OBJECT.findall(text)):
            self.is_lossy = not Counter(parts) <= Counter(_PART_OF_OBJECT.findall(undone))
        return undone


def _safe_cut(text: bytes, line_start: int) -> int:
    """Between two telegrams, or at least not within an escape or a number."""
    if telegrams := _LAST_CRC.match(text, max(line_start, len(text) - _LONGEST_LINE)):
        return telegrams.end()
    word = _LAST_WORD.search(text, len(text) - 32)
    return len(text) if word is None else word.start()
