"""Proposes steps that decode bytes written as hex (in many styles), decimal or Base64."""

import binascii
import re
from collections.abc import Iterator
from contextlib import suppress

from p1relay.decoding.capture.undo import UndoStep

# Matches 24 hex digits, with or without separators between them. A log's timestamp has fewer digits
# than that, so it does not match.
HEX_SIGN = rb"(?:[0-9A-Fa-f][-\s,;:._xX\\'\"\xc2\xa0]*+){24}"
BASE64_SIGN = rb"(?<![A-Za-z0-9+/])(?=[A-Z0-9+/]{0,55}[a-z])[A-Za-z0-9+/]{56}"
_LAST_OF_BASE64 = rb"^[A-Za-z0-9+/]+={0,2}$|\b[A-Za-z0-9+/]{1,56}={1,2}$"
_HEX_SIGN = re.compile(HEX_SIGN)
_BASE64 = re.compile(BASE64_SIGN + rb"[A-Za-z0-9+/]*={0,2}|" + _LAST_OF_BASE64, re.MULTILINE)
_DECIMAL_SIGN = re.compile(rb"\b(?:[0-9]{1,3}[, ] ?){16}")
_DECIMAL_LINE = re.compile(rb"(?:^|[\[(:=])([0-9, ]+)[\])},; ]*$", re.MULTILINE)
# Matches a line that starts with two hex digits, unless they begin a date, a time or a word.
_STARTS_AS_HEX = re.compile(
    rb"\s*+(?![0-9]{4}-|[0-9]{2}:[0-9]{2}:[0-9]{2}[. ]|[A-Za-z]*[G-Zg-z])[0-9A-Fa-f]{2}"
)
# A line of hex with a typing error is decoded as this byte. Its frame then fails its checks,
# instead of silently losing the line.
_LOST_LINE = b"?"

# Hex dumps start each line with an offset, and may end it with a column of ASCII text.
_XXD = re.compile(rb"[0-9a-f]{7}0: ((?:[0-9a-f]{2,8} )+) .*", re.IGNORECASE)
_BYTE_DUMP = re.compile(
    rb"(?:[0-9a-f]{3,7}0:?|0x[0-9a-f]{8} ) +((?:[0-9a-f]{2} {1,2}){0,15}[0-9a-f]{2})(?:  .*| )?",
    re.IGNORECASE,
)
# Matches the default output of `hexdump`, which shows little-endian 16-bit words.
_LITTLE_ENDIAN_DUMP = re.compile(rb"[0-9a-f]{6}0((?: [0-9a-f]{4}){1,8}) *")
# Matches ANSI colour codes, no-break spaces and byte-order marks.
_DECORATION = re.compile(rb"\x1b\[[0-9;]*m|\xc2?\xa0|\xef\xbb\xbf")
_NODE_BUFFER = re.compile(rb".*<Buffer ([0-9a-f ]+)>.*")
_COMMENT = re.compile(rb"//|#| \([0-9]+(?: bytes)?\)")  # ESPHome appends "(N)", the byte count
# Matches the text before a line's hex digits, such as a log's time and level, or a variable's name.
_LABEL = re.compile(rb".*(?:[\]=<>]|:\s)")
_PREFIX = re.compile(rb"0x|\\x|\bb(?=['\"])", re.IGNORECASE)
_SEPARATORS = bytes.maketrans(b",;:.-_{}[]()'\"\0", b" " * 15)
_DIGITS = re.compile(rb"[0-9A-Fa-f\s]*")
_DLMS_START = re.compile(rb"db08.{16}(?:82....|81..|..)30", re.IGNORECASE)
# Hex text may be wrapped in the middle of a byte, so a line's odd last digit is carried over to the
# next line. Lines with fewer digits than this are exempt, as they are probably headings.
_SHORTEST_WRAPPED_LINE = 16


def propose(text: bytes) -> Iterator[UndoStep]:
    if _HEX_SIGN.search(text):
        yield UndoStep(_HexReader)
    if _DECIMAL_SIGN.search(text):
        yield UndoStep(lambda: _from_decimal, is_lossy=True)
    if re.search(BASE64_SIGN, text):
        yield UndoStep(lambda: _from_base64, is_lossy=True)


def first_mistyped_line(text: bytes) -> bytes | None:
    """Returns the first line that looks like hex with a typing error, or None.

    Only lines after the first line of valid hex are considered.
    """
    has_begun = False
    for line in text.splitlines():
        words = _hex_words(line)
        if has_begun and words is None and _HEX_SIGN.search(line):
            return line
        has_begun = has_begun or bool(words)
    return None


def _from_decimal(text: bytes) -> bytes:
    numbers = b" ".join(_DECIMAL_LINE.findall(text)).replace(b",", b" ").split()
    return bytes(min(int(number[:4]), 0xFF) for number in numbers)


def _from_base64(text: bytes) -> bytes:
    parts = []
    for digits in _BASE64.findall(text):
        with suppress(binascii.Error):
            parts.append(binascii.a2b_base64(digits))
    return b"".join(parts)


def _hex_words(line: bytes) -> list[bytes] | None:
    """Returns the groups of hex digits in a line, or None if it is not a line of hex."""
    line = _DECORATION.sub(b" ", line).lstrip()
    dump = _XXD.fullmatch(line) or _BYTE_DUMP.fullmatch(line) or _NODE_BUFFER.fullmatch(line)
    if dump is not None:
        return dump[1].split()
    if dump := _LITTLE_ENDIAN_DUMP.fullmatch(line):
        return [byte for word in dump[1].split() for byte in (word[2:], word[:2])]
    line = _COMMENT.split(line, maxsplit=1)[0]
    label = _LABEL.match(line.rstrip(b"]; \t"))
    text = line if label is None else line[label.end() :]
    digits = _PREFIX.sub(b" ", text).translate(_SEPARATORS)
    return digits.split() if _DIGITS.fullmatch(digits) else None


def _shape_of_label(line: bytes) -> bytes:
    """Returns the log prefix before a line's hex digits, with its numbers replaced by "0".

    Returns b"" for a line of a hex dump, whose ASCII column could be mistaken for a prefix.
    """
    is_dump = _XXD.fullmatch(line.lstrip()) or _BYTE_DUMP.fullmatch(line.lstrip())
    label = None if is_dump else _LABEL.match(line.rstrip(b"]; \t"))
    return re.sub(rb"[0-9]+", b"0", label[0]) if label else b""


class _HexReader:
    def __init__(self) -> None:
        # The odd hex digit left over when a line without separators ended in the middle of a byte.
        self._half_byte = b""
        self._is_spaced = False
        self.is_lossy = False  # set if unrelated text was found among a telegram's lines
        self._is_in_telegram = False
        self._label = b""  # the log prefix, if any, of the previous line of hex

    def __call__(self, text: bytes) -> bytes:
        parts = []
        for line in text.split(b"\n"):
            words, label = _hex_words(line), _shape_of_label(line)
            if self._is_in_telegram and line.strip():
                self.is_lossy |= not words or label not in (b"", self._label)
            if words:
                self._label = label
                parts.append(data := self._read(words))
                if b"/" in data or b"!" in data:
                    self._is_in_telegram = data.rfind(b"/") > data.rfind(b"!")
            elif _HEX_SIGN.search(line) or _STARTS_AS_HEX.match(line):
                parts.append(_LOST_LINE)
        return b"".join(parts)

    def _read(self, words: list[bytes]) -> bytes:
        if len(words) > 1 or (words and len(words[0]) > 2):
            self._is_spaced = len(words) > 1
        # Between separators, a single digit is a byte that was printed without its leading zero.
        if self._is_spaced:
            self._half_byte = b""
            digits = b"".join([b"0" * (len(word) % 2) + word for word in words])
        else:
            digits = b"".join(words)
            digits = digits if _DLMS_START.match(digits) else self._half_byte + digits
            whole = len(digits) - len(digits) % 2
            self._half_byte = digits[whole:] if whole >= _SHORTEST_WRAPPED_LINE else b""
            digits = digits[:whole]
        return bytes.fromhex(digits.decode())
