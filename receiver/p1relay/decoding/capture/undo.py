"""Defines a decoding step for recorded meter data, and runs such a step on a stream.

Each step undoes one thing that was done to the data, such as hex encoding or a log's line prefix.
"""

import re
from collections import Counter
from collections.abc import Callable
from functools import partial
from typing import NamedTuple, TypeAlias

from p1link.framing import MAX_FRAME_BYTES

# A callable that decodes text, a few whole lines at a time (a very long line arrives in pieces). It
# may set an `is_lossy` attribute on itself to report that it skipped some input.
Rewrite: TypeAlias = Callable[[bytes], bytes]

# Matches an OBIS code and its opening bracket, which start a line of a telegram.
OBJECT = rb"(?:[0-9]-[0-9]{1,3}:)?[0-9C]{1,3}\.[0-9]{1,3}\.[0-9]{1,3}(?:[.*][0-9]{1,3})? ?\("
# Matches the start of a telegram: "/", a three-letter manufacturer's code and a baud rate digit.
HEADER = rb"/[A-Za-z]{3}[0-9]"

_LONGEST_LINE = 2 * MAX_FRAME_BYTES  # a longer line is processed in pieces
_PART_OF_OBJECT = re.compile(rb"\.[0-9]{1,3}\.[0-9]{1,3}(?:\*255)?\(|[0-9]\*[A-Za-z]{1,5}3?\)")
_LAST_CRC = re.compile(rb".*![0-9A-F]{4}", re.DOTALL)
_LAST_WORD = re.compile(rb"\\*\W\w{0,16}\Z")


class UndoStep(NamedTuple):
    """One step in decoding recorded meter data, such as decoding hex or stripping a log prefix.

    `start` returns the function that does the decoding. That function may keep state, so each
    stream needs a new one.
    """

    start: Callable[[], Rewrite]
    # True if the step may drop meter data along with the unwanted text. A telegram that such a step
    # produces is trusted only if it has a valid CRC.
    is_lossy: bool = False


def replacing(pattern: bytes, replacement: bytes = b"", is_lossy: bool = False) -> UndoStep:
    """Returns a decoding step that replaces every match of the regular expression `pattern`."""
    return UndoStep(lambda: partial(re.compile(pattern, re.MULTILINE).sub, replacement), is_lossy)


def with_line_feeds(text: bytes) -> bytes:
    """Converts all line ends to LF, including the CR CR LF that Windows' text mode produces."""
    return text.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")


class LineFeeds:
    """Converts a stream's line ends to LF, holding back a final CR in case an LF follows."""

    def __init__(self) -> None:
        self._held = b""

    def feed(self, data: bytes, is_final: bool) -> bytes:
        text = self._held + data
        end = len(text) if is_final else len(text) - text.endswith(b"\r") - text.endswith(b"\r\r")
        self._held = text[end:]
        return with_line_feeds(text[:end])


class StepRunner:
    """Runs one decoding step on a stream whose chunks may end anywhere, even in mid-line."""

    def __init__(self, undo: UndoStep) -> None:
        self._rewrite = undo.start()
        self._line_feeds = LineFeeds()
        self._rest = b""
        # True if the step may have removed meter data along with the unwanted text.
        self.is_lossy = undo.is_lossy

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
    """Returns an offset at which a very long line can be split into parts that decode separately.

    The split falls after a telegram's CRC if there is one. Otherwise it falls before the last word,
    so that no escape sequence or number is cut in two.
    """
    if telegrams := _LAST_CRC.match(text, max(line_start, len(text) - _LONGEST_LINE)):
        return telegrams.end()
    word = _LAST_WORD.search(text, len(text) - 32)
    return len(text) if word is None else word.start()
