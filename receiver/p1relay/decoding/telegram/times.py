"""Parses a telegram's timestamps: YYMMDDhhmmss, followed by S for summer or W for winter time."""

import re
from datetime import UTC, tzinfo
from functools import lru_cache

from p1relay.decoding.reading.clock import read_date_time, utc_offset

_TIME = re.compile(r"([0-9]{2})([0-9]{2})([0-9]{2})([0-9]{2})([0-9]{2})([0-9]{2})([SW]?)")
_SPELLED_OUT = re.compile(
    r"(?:20)?([0-9]{2})-?([0-9]{2})-?([0-9]{2})[ T]?([0-9]{2}):?([0-9]{2}):?([0-9]{2}) ?([SWX]?)"
)
_WITHOUT_SECONDS = re.compile(r"([0-9]{10}|[0-9-]{8,10}[ T][0-9]{2}:[0-9]{2})([SW]?)")
_IN_HEX = re.compile(r"[0-9A-Fa-f]{24}")  # a 12-byte DLMS/COSEM date-time, written in hex
_PLACEHOLDER = re.compile(r"(?:[0-9]{10,14}|F{12})[A-Z]?|[0-9A-F]{24}|")


@lru_cache(maxsize=64)  # a sub-meter's timestamp is the same in many telegrams in a row
def read_time(text: str, zone: tzinfo) -> str | None:
    match = _TIME.fullmatch(text) or _match_other_spellings(text.strip().upper())
    if match is None:
        return read_date_time(bytes.fromhex(text), zone) if _IN_HEX.fullmatch(text) else None
    year, month, day, hour, minute, second, flag = match.groups()
    offset = utc_offset(2000 + int(year), int(month), int(day), int(hour), flag, zone)
    if offset is None or minute > "59" or second > "59":
        return None
    return f"20{year}-{month}-{day}T{hour}:{minute}:{second}{offset}"


def stands_for_time(text: str) -> bool:
    """Whether the text is a timestamp, or a placeholder that meters write for an unknown time."""
    text = text.strip().upper()
    return bool(_PLACEHOLDER.fullmatch(text) or _match_other_spellings(text))


def is_set(text: str, zone: tzinfo) -> bool:
    """Whether the text is a real time, as opposed to a placeholder such as all zeros.

    A time counts as real even if a daylight saving change makes its UTC offset ambiguous.
    """
    if _IN_HEX.fullmatch(text):
        return read_time(text, UTC) is not None
    return read_time(text.strip().rstrip("SWXswx") + "W", zone) is not None


def _match_other_spellings(text: str) -> re.Match[str] | None:
    short = _WITHOUT_SECONDS.fullmatch(text)
    return _SPELLED_OUT.fullmatch(text if short is None else f"{short[1]}00{short[2]}")
