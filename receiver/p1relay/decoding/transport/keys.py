"""Holds and parses a meter's keys. No repr or error message here reveals a key."""

import re
import unicodedata
from dataclasses import dataclass, field

KEY_SIZE = 16
# This authentication key is public, and is the same for all of Luxembourg's Smarty meters.
LUXEMBOURG_AUTH_KEY = bytes.fromhex("00112233445566778899AABBCCDDEEFF")

# Other P1 software asks for the "AAD" instead of the authentication key, so users may paste that.
# It is the DLMS security byte (30 or 31 in hex) followed by the key.
_AUTHENTICATED_DATA = re.compile(r"3[01].{32}")
_DECORATION = re.compile(r"0[xX]|[\s,:\"'\N{MINUS SIGN}]")
# The Unicode categories that copying from a PDF can add: dashes, quotation marks, and invisible
# characters such as the soft hyphen.
_DECORATIVE_CATEGORIES = ("Pd", "Pi", "Pf", "Cf")


@dataclass(frozen=True)
class Keys:
    """A meter's encryption key and authentication key, which grid operators call GUEK and GAK.

    `key` is None for a meter that does not encrypt. If `auth_key` is None, the frames'
    authentication tags are not verified.
    """

    key: bytes | None = field(default=None, repr=False)
    auth_key: bytes | None = field(default=LUXEMBOURG_AUTH_KEY, repr=False)

    def __post_init__(self) -> None:
        for name, value in (("key", self.key), ("auth_key", self.auth_key)):
            if value is not None and len(value) != KEY_SIZE:
                raise ValueError(f"{name} has {len(value)} bytes; it must have {KEY_SIZE}")


def parse_key(text: str) -> bytes:
    """Parses a key of 32 hex digits, ignoring case and separators. Raises ValueError."""
    digits = _digits(text)
    if len(digits) != 2 * KEY_SIZE:
        hint = "; if another reader calls it the AAD, give it as auth_key (--auth-key)"
        raise ValueError(
            f"wrong length: a key has {2 * KEY_SIZE} hex digits, and this one has {len(digits)}"
            + (hint if _AUTHENTICATED_DATA.fullmatch(digits) else "")
        )
    return bytes.fromhex(digits)


def parse_auth_key(text: str) -> bytes | None:
    """Parses an authentication key of 32 hex digits, or returns None for the word "none".

    The key may be prefixed with the DLMS security byte (30 or 31), as other P1 software writes it.
    """
    if _without_typography(text).strip().lower() == "none":
        return None
    digits = _digits(text)
    return parse_key(digits[2:] if _AUTHENTICATED_DATA.fullmatch(digits) else digits)


def _digits(text: str) -> str:
    digits = _DECORATION.sub("", _without_typography(text))
    stray = re.search(r"[^0-9A-Fa-f]", digits)
    if stray:
        raise ValueError(
            f"a key has only the digits 0-9 and A-F, but digit {stray.end()} is something else"
        )
    return digits


def _without_typography(text: str) -> str:
    """Removes the dashes, curly quotes and invisible characters that copying from a PDF can add.

    Unicode normalisation (NFKC) also turns an "ff" ligature back into two hex digits.
    """
    plain = unicodedata.normalize("NFKC", text)
    return "".join(c for c in plain if unicodedata.category(c) not in _DECORATIVE_CATEGORIES)
