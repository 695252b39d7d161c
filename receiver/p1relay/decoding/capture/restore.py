"""Restores a telegram's original lines after copying or logging wrapped, joined or padded them.

Several reconstructions are tried, and the telegram's CRC identifies the right one. If the telegram
has no CRC, only its white space may be changed, and every resulting line must have valid syntax.
"""

import re
from collections.abc import Iterator

from p1link.framing import MAX_FRAME_BYTES
from p1relay.decoding.capture.undo import HEADER, OBJECT, LineFeeds
from p1relay.decoding.telegram.crc import crc16
from p1relay.decoding.telegram.grammar import VERSION_WITH_CRC, is_well_formed, malformed_lines

_CRLF = b"\r\n"
_BLANKS = b" \t\0"
# The most text that is buffered for one telegram. It exceeds a frame's size, because a terminal may
# pad each line with spaces to its full width.
_LONGEST_TEXT = 3 * MAX_FRAME_BYTES
_LONGEST_INDENT = 256
_CRC_LOOKAHEAD = 24
_MOST_START_GUESSES = 4

_END = re.compile(rb"[)\n][ \t]*+!")
_CRC = re.compile(rb"[0-9A-Fa-f]{4}|[0-9A-Za-z]+| +[0-9A-Fa-f]{1,4}(?= *\n)|")
_BROKEN_CRC = re.compile(rb"(?:\s*[0-9A-Fa-f]){4}(?![-\w:.])")
_START = re.compile(rb"(?<![^\n \t])/|/(?=\s*[A-Za-z])")
_SURE_START = re.compile(HEADER + rb"|/[^\n]*\n[ \t]*\n\s*" + OBJECT)
_HEADER_WITHOUT_SLASH = re.compile(HEADER[1:] + rb"\S{3}[^\n]*\n[ \t]*\n")
_INDENTED_BREAK = re.compile(rb"\n[ \t]*")
_OBJECT = re.compile(OBJECT)
_FULL_CODE = re.compile(rb"[0-9]-[0-9]{1,3}:[0-9A-Z.*&]+ ?\(")
_BETWEEN_OBJECTS = re.compile(rb"\)\s*+(?!\()")
_BETWEEN_GROUPS = re.compile(rb"\)\s+\(")
# DSMR 2.2 and 3 put the hourly gas value on a line of its own.
_HOURLY_GAS = re.compile(rb"(:24\.3\.0(?:\([^()]*\)){6})\(")
# Matches a pasted telegram that has stray words under its header line. We do not repair such a
# telegram, because the words could end up in its header.
_WORDS_UNDER_HEADER = re.compile(rb"[^(]*?\n(?:[ \t]*\n\s*+[^\s(]*[A-Za-z]{2}|[ \t]*[a-z]+\s)")
_UNIT = re.compile(rb"(?<=[0-9])(?=(?:[kM]?(?:Wh?|(?i:varh?)|VA?|A)|m3|s|Hz|GJ)\))")
_REPLACEMENT_CHARACTER = "\N{REPLACEMENT CHARACTER}".encode()


class TelegramRestorer:
    """Repairs the line breaks and padding of the telegrams in a stream of pasted or logged text.

    Each telegram is output as soon as its end has arrived.
    """

    def __init__(self) -> None:
        self._line_feeds = LineFeeds()
        self._text = b""
        self._searched = 0
        self._has_seen_crc = False

    def feed(self, data: bytes, is_final: bool) -> bytes:
        self._text += self._line_feeds.feed(data, is_final)
        parts: list[bytes] = []
        while end := _END.search(self._text, self._searched):
            restored = self._take_telegram(end.end(), is_final)
            if restored is None:
                self._searched = end.start()
                return b"".join(parts)
            parts.append(restored)
            self._searched = 0
        excess = len(self._text) if is_final else len(self._text) - _LONGEST_TEXT
        if excess > MAX_FRAME_BYTES or is_final:
            parts.append(_as_lines(self._text[:excess]))
            self._text = self._text[excess:]
        self._searched = max(len(self._text) - _LONGEST_INDENT, 0)
        return b"".join(parts)

    def _take_telegram(self, end: int, is_final: bool) -> bytes | None:
        """Removes one telegram and its CRC from the buffered text, and returns them repaired.

        `end` is the offset just after the telegram's closing "!". Returns None, and removes
        nothing, if more digits of the CRC may still arrive.
        """
        text, after = self._text[: end - 1], self._text[end : end + _CRC_LOOKAHEAD]
        written = _CRC.match(after)[0]  # type: ignore[index]
        may_grow = len(written) < 4 and len(after) < _CRC_LOOKAHEAD and not is_final
        if may_grow and b"\n" not in after:
            return None
        broken = _BROKEN_CRC.match(after) if len(written) < 4 else None
        for spelled in (written, broken[0]) if broken else (written,):
            if restored := _with_crc(text, spelled.replace(b"\n", b"")):
                self._has_seen_crc = True
                self._text = self._text[end + len(spelled) :]
                return restored
        if may_grow and (written or self._has_seen_crc or VERSION_WITH_CRC.search(text)):
            return None
        written = broken[0] if broken else written
        self._text = self._text[end + len(written) :]
        if is_final and after == written and _stops_in_crc(text, written):
            return _as_lines(text)
        written = b"".join(written.split())
        return (not written and _without_crc(text)) or _unverified_form(
            text, bool(written)
        ) + written + _CRLF


def _with_crc(text: bytes, written: bytes) -> bytes | None:
    if not re.fullmatch(rb" *[0-9A-Fa-f]{1,4}", written):
        return None
    for start in _starts(text):
        for form in _all_forms(text[start:]):
            if crc16(form) == int(written, 16):
                return _as_lines(text[:start]) + form + written + _CRLF
    return None


def _stops_in_crc(text: bytes, written: bytes) -> bool:
    forms = (form for start in _starts(text) for form in _all_forms(text[start:]))
    return bool(written) and any((b"%04X" % crc16(f)).startswith(written.upper()) for f in forms)


def _without_crc(text: bytes) -> bytes | None:
    for start in _starts(text):
        telegram = text[start:]
        is_sure = _SURE_START.match(telegram.replace(b"\n", b"", 2)) or _SURE_START.match(telegram)
        if is_sure or _HEADER_WITHOUT_SLASH.match(telegram):
            forms = () if _WORDS_UNDER_HEADER.match(telegram) else _respaced(telegram)
            form = next((form for form in forms if not malformed_lines(form)), None)
            return form and _as_lines(text[:start]) + form + _CRLF
    return None


def _unverified_form(text: bytes, has_crc: bool) -> bytes:
    """Formats a telegram that could not be repaired, so that it fails with a helpful error."""
    starts = [start for start in _starts(text) if text.startswith(b"/", start)]
    if not starts:
        return _as_lines(text) + b"!"
    start = next((start for start in starts if _SURE_START.match(text, start)), starts[0])
    as_saved = next(_trimmed(text[start:]))
    # If the telegram has a CRC, it is wrong. Tidy the lines so that the error blames the CRC and
    # not the syntax. If it has no CRC, do not tidy: a damaged telegram could then be accepted.
    guesses = (form for form in _respaced(text[start:]) if has_crc and not malformed_lines(form))
    return _as_lines(text[:start]) + next(guesses, as_saved)


def _starts(text: bytes) -> list[int]:
    """Returns the offsets at which a telegram may start in `text`, the likeliest first.

    A telegram starts with "/". That character may have been lost in copying, so the starts of words
    are candidates too.
    """
    slashes = [match.start() for match in _START.finditer(text)]
    sure = [start for start in slashes if _SURE_START.match(text, start)]
    starts = sure[-1:] + slashes[::-1][:_MOST_START_GUESSES]
    if not sure and (first := _OBJECT.search(text)):
        lead = text[: first.start()].rstrip()
        words = re.compile(rb"(?<![\w\\-])\w").finditer(lead, lead.rfind(b"\n") + 1)
        starts += [word.start() for word in words][::-1][:_MOST_START_GUESSES]
    return list(dict.fromkeys(starts))


def _all_forms(text: bytes) -> Iterator[bytes]:
    """Yields guesses at the telegram's original bytes, from "/" to "!", to test against its CRC.

    A wrong guess can match a 16-bit CRC by chance, so a guess that moves line breaks or drops lines
    must also have valid syntax.
    """
    yield b"/" + text.removeprefix(b"/").replace(b"\n", _CRLF) + b"!"
    for form in _trimmed(text):
        yield from _spellings(form)
    header, *lines = text.split(b"\n")
    without_others = next(_trimmed(b"\n".join([header, *filter(is_well_formed, lines)])))
    for bold in (*_rebroken(text), without_others):
        yield from (form for form in _spellings(bold) if not malformed_lines(form))


def _spellings(form: bytes) -> Iterator[bytes]:
    yield form
    if b"*" not in form:  # Markdown removes the asterisks before units, taking them for emphasis.
        yield _UNIT.sub(b"*", form)
    # An editor may have re-encoded the meter's non-ASCII bytes, or replaced them as invalid UTF-8.
    if not form.isascii():
        yield form.decode(errors="replace").encode("latin-1", errors="replace")
        yield form.replace(_REPLACEMENT_CHARACTER, b"\xff")


def _respaced(text: bytes) -> Iterator[bytes]:
    """Yields guesses at the original telegram that differ from `text` only in layout."""
    yield from _trimmed(text)
    yield from _rebroken(text)


def _header_and_data(text: bytes) -> tuple[bytes, list[bytes]]:
    header, *lines = text.removeprefix(b"/").split(b"\n")
    return b"/" + header, [line for padded in lines if (line := padded.strip(_BLANKS))]


def _trimmed(text: bytes) -> Iterator[bytes]:
    """Yields the telegram with the white space around each line removed.

    The header line is yielded both with and without its trailing spaces, because the meter itself
    may have sent those spaces.
    """
    header, data = _header_and_data(text)
    for first in dict.fromkeys([header.rstrip(_BLANKS), header]):
        yield _CRLF.join([first, b"", *data, b"!"])


def _rebroken(text: bytes) -> Iterator[bytes]:
    """Yields guesses at how a telegram looked before it was word-wrapped.

    Wrapping may add or remove a space at each line break, so each possibility is tried.
    """
    header, data = _header_and_data(text)
    as_saved = b"/" + text.removeprefix(b"/").replace(b"\n", b"")
    joined = (glue.join([header.rstrip(_BLANKS), *data]) for glue in (b"", b" "))
    for flat in dict.fromkeys([as_saved, *joined]):
        yield from _relined(flat)


def _relined(flat: bytes) -> Iterator[bytes]:
    """Takes a telegram that is all on one line, and yields it with its CRLF line ends put back."""
    if first := _FULL_CODE.search(flat):
        data = _BETWEEN_OBJECTS.sub(b")\r\n", flat[first.start() :])
        joined = _HOURLY_GAS.sub(b"\\1\r\n(", _BETWEEN_GROUPS.sub(b")(", data))
        for lines in dict.fromkeys([joined, _BETWEEN_GROUPS.sub(b")\r\n(", data)]):
            yield flat[: first.start()].rstrip(_BLANKS) + 2 * _CRLF + lines.rstrip() + b"\r\n!"


def _as_lines(text: bytes) -> bytes:
    """Converts line ends to CRLF and removes indentation."""
    return _INDENTED_BREAK.sub(_CRLF, text)
