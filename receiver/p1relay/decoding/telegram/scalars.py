"""Parses the texts, identifiers, counts and states in a telegram's brackets.

Each `read_` function returns None for unreadable input.
"""

import re

from p1relay.decoding.reading.fields import MOST_TARIFFS

_HEX = re.compile(r"(?:[0-9A-Fa-f]{2})+")
_IDENTIFIER = re.compile(rb"[0-9A-Za-z][0-9A-Za-z _.-]*|_[0-9A-Za-z_]*")
_COUNT = re.compile(r" *\+?[0-9]{1,20} *")
_TARIFF = re.compile(r"(?:T|TARIFF?|RATE)? *([0-9]{1,8})", re.IGNORECASE)
_SWITCH_WORDS = {"OFF": 0, "ON": 1, "DISCONNECTED": 0, "CONNECTED": 1}
_PADDING = b"\0\xff"
_RAW_PADDING = _PADDING.decode("latin-1")
_BLANK_IN_HEX = re.compile(r"(?:20){3,}|(?:[Ff]{2}){2,}")


def read_text(text: str) -> str | None:
    text = text.strip(_RAW_PADDING)
    return text.strip() if text.isascii() and text.isprintable() else None


def read_identifier(text: str) -> str | None:
    """Reads an identifier, which most meters write as hex-encoded ASCII.

    If decoding the hex gives no plausible identifier, the text is returned undecoded.
    """
    if _BLANK_IN_HEX.fullmatch(text):
        return ""
    if _HEX.fullmatch(text):
        spelled = bytes.fromhex(text).strip(_PADDING + b" ")
        if _IDENTIFIER.fullmatch(spelled):
            return spelled.decode()
    return read_text(text)


def read_message(text: str) -> str | None:
    """Reads a text message, written as hex-encoded UTF-8 (the standard) or as plain text.

    The result may contain any character, including control characters.
    """
    text = text.strip(_RAW_PADDING)
    if not _HEX.fullmatch(text):
        return read_text(text)
    try:
        return bytes.fromhex(text).rstrip(_PADDING).decode()
    except UnicodeDecodeError:
        return None


def read_count(text: str) -> int | None:
    return int(text) if _COUNT.fullmatch(text) else None


def read_tariff(text: str) -> int | None:
    """Reads a tariff's number or name (such as "T1") from plain or hex-encoded text."""
    match = _TARIFF.fullmatch(text.strip())
    if match is not None and int(match[1]) <= MOST_TARIFFS:
        return int(match[1])
    # Try the text as hex-encoded ASCII, but only if it has more than two digits. "31" is ambiguous:
    # it could be the number 31, or the hex code of the character "1".
    return read_tariff(_spelled(text)) if len(text) > 2 and _HEX.fullmatch(text) else None


def read_switch(text: str) -> int | None:
    state = read_count(text)
    return _SWITCH_WORDS.get(text.strip().upper()) if state is None else state


def _spelled(digits: str) -> str:
    return bytes.fromhex(digits).rstrip(_PADDING).decode("latin-1")
