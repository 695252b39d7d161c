"""Proposes decoding steps for meter data that was saved as Python, JSON, C, CSV or URL strings."""

import re
from collections.abc import Callable, Iterator
from functools import partial
from urllib.parse import unquote_to_bytes

from p1relay.decoding.capture.undo import UndoStep

_ESCAPE = re.compile(rb"\\(?:x([0-9A-Fa-f]{2})|u00([0-9A-Fa-f]{2})|([abfnrtv]|[!-/:-@\[-`{-~]))")
_CONTROLS = dict(zip(b"abfnrtv", b"\a\b\f\n\r\t\v", strict=True))
_PERCENT_LINE_END = re.compile(rb"%0[AD]", re.IGNORECASE)

# Matches a quote that opens a string. A quote after a letter is taken for an apostrophe and does
# not match, unless that letter is Python's string prefix b or u.
_OPENING = re.compile(rb"(?:(?<![A-Za-z])|(?<=\b[bu]))[\"']")
_CONTENT = {
    quote: re.compile(rb"((?:[^%b\\]|\\.?)*+)(%b)?(\s*:)?" % (quote, quote), re.DOTALL)
    for quote in (b'"', b"'")
}

_String = tuple[bytes, bytes]  # a string's JSON or dict key (empty if none), and its content


def propose(text: bytes) -> Iterator[UndoStep]:
    if _OPENING.search(text):
        if key := _key_of_longest(text):
            yield UndoStep(partial(_Unquoter, lambda strings: [s for s in strings if s[0] == key]))
        yield UndoStep(partial(_Unquoter, lambda strings: strings))
        yield UndoStep(partial(_Unquoter, lambda strings: strings[-1:]), is_lossy=True)
    if b"\\" in text:
        yield UndoStep(lambda: _unescaped)
    if _PERCENT_LINE_END.search(text):
        yield UndoStep(lambda: unquote_to_bytes)


def _unescaped(text: bytes) -> bytes:
    """Decodes backslash escape sequences.

    A backslash that starts no known sequence is kept, because many meters have a literal backslash
    in their telegram's header line.
    """
    return _ESCAPE.sub(_character, text)


def _character(escape: re.Match[bytes]) -> bytes:
    if escape[3]:
        return bytes([_CONTROLS.get(escape[3][0], escape[3][0])])
    return bytes([int(escape[1] or escape[2], 16)])


class _Unquoter:
    """Extracts the quoted strings from lines of text, and joins their unescaped contents.

    `pick` receives all the strings on one line, and returns the strings to keep.
    """

    def __init__(self, pick: Callable[[list[_String]], list[_String]]) -> None:
        self._pick = pick
        # the quote that opened the current string, or b"" between strings
        self._open_quote = b""
        self._key = b""

    def __call__(self, text: bytes) -> bytes:
        parts = []
        # Keep the line ends, because they are part of any string that spans lines.
        for line in text.splitlines(keepends=True):
            parts += [_unescaped(content) for _, content in self._pick(self.strings_in(line))]
        return b"".join(parts)

    def strings_in(self, line: bytes) -> list[_String]:
        strings, position = [], 0
        while position < len(line):
            if not self._open_quote:
                opening = _OPENING.search(line, position)
                if opening is None:
                    break
                self._open_quote, position = opening[0], opening.end()
            string = _CONTENT[self._open_quote].match(line, position)
            assert string is not None  # every part of the pattern is optional
            content, closing, colon = string.groups()
            if not colon:
                strings.append((self._key, content))
            if closing:
                self._open_quote, self._key = b"", content if colon else b""
            position = string.end()
        return strings


def _key_of_longest(text: bytes) -> bytes:
    reader = _Unquoter(list)
    strings = (string for line in text.split(b"\n") for string in reader.strings_in(line))
    return max(strings, key=lambda string: len(string[1]), default=(b"", b""))[0]
