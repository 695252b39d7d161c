"""Reads hex as people and their tools write it, line by line."""

import re

# Dumps start each line with an offset, and may end it with the bytes as text.
_XXD = re.compile(rb"[0-9a-f]{7}0: ((?:[0-9a-f]{2,8} )+) .*", re.IGNORECASE)
_BYTE_DUMP = re.compile(
    rb"[0-9a-f]{3,7}0:? +((?:[0-9a-f]{2} {1,2}){0,15}[0-9a-f]{2})(?:  .*| )?", re.IGNORECASE
)
_LITTLE_ENDIAN_DUMP = re.compile(rb"[0-9a-f]{6}0((?: [0-9a-f]{4}){1,8}) *")  # plain `hexdump`
_DECORATION = re.compile(rb"\x1b\[[0-9;]*m|\xc2?\xa0|\xef\xbb\xbf")  # colour, no-break space, BOM
_COMMENT = re.compile(rb"//|#")
_LABEL = re.compile(rb".*(?:[\]=<>]|:\s)")  # a log's time and level, or a variable's name
_PREFIX = re.compile(rb"0x|\\x|\bb(?=['\"])", re.IGNORECASE)
_SEPARATORS = bytes.maketrans(b",;:.-_{}[]()'\"\0", b" " * 15)
_DIGITS = re.compile(rb"[0-9A-Fa-f\s]*")
_DLMS_START = re.compile(rb"db08.{16}(?:82....|81..|..)30", re.IGNORECASE)
_SHORTEST_WRAPPED_LINE = 16  # digits; anything shorter is a number in a title


def hex_words(line: bytes) -> list[bytes] | None:
    """The groups of digits in a line; None if it is not a line of hex."""
    line = _DECORATION.sub(b" ", line).lstrip()
    dump = _XXD.fullmatch(line) or _BYTE_DUMP.fullmatch(line)
    if dump is not None:
        return dump[1].split()
    if dump := _LITTLE_ENDIAN_DUMP.fullmatch(line):
        return [byte for word in dump[1].split() for byte in (word[2:], word[:2])]
    line = _COMMENT.split(line, maxsplit=1)[0]
    label = _LABEL.match(line.rstrip(b"]; \t"))
    text = line if label is None else line[label.end() :]
    digits = _PREFIX.sub(b" ", text).translate(_SEPARATORS)
    return digits.split() if _DIGITS.fullmatch(digits) else None


class HexReader:
    def __init__(self) -> None:
        self._half_byte = b""  # a line of unbroken digits may end in the middle of a byte
        self._is_spaced = False

    def read(self, words: list[bytes]) -> bytes:
        if len(words) > 1 or (words and len(words[0]) > 2):
            self._is_spaced = len(words) > 1
        if self._is_spaced:  # a lone digit is a byte that lost its leading zero
            self._half_byte = b""
            digits = b"".join([b"0" * (len(word) % 2) + word for word in words])
        else:
            digits = b"".join(words)
            digits = digits if _DLMS_START.match(digits) else self._half_byte + digits
            whole = len(digits) - len(digits) % 2
            self._half_byte = digits[whole:] if whole >= _SHORTEST_WRAPPED_LINE else b""
            digits = digits[:whole]
        return bytes.fromhex(digits.decode())
