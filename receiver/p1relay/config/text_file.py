"""Reads a text file in UTF-8, UTF-16 or UTF-32, with any style of line ending."""

from pathlib import Path

from p1relay.decoding.characters import BYTE_ORDER_MARKS

_LARGEST_FILE = 1 << 20


def read_text(path: Path) -> str:
    """Returns the file's text with LF line endings.

    Raises OSError if the file cannot be read, and ValueError if it is too large or is not Unicode.
    """
    with path.open("rb") as file:
        data = file.read(_LARGEST_FILE + 1)
    if len(data) > _LARGEST_FILE:
        raise ValueError("it is larger than 1 MB, so probably another file than you meant")
    try:
        return plain(data.decode(_encoding(data)))
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise ValueError(f"line {line} is not UTF-8; save the file as UTF-8") from None


def plain(text: str) -> str:
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def _encoding(data: bytes) -> str:
    for mark, encoding in BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    # Without a byte-order mark, UTF-16 is recognised by the zero byte in its first character.
    return {0: "utf-16-be", 1: "utf-16-le"}.get(data.find(0, 0, 2), "utf-8")
