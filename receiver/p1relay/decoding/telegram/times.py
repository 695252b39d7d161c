"""A meter's local time, as ISO 8601 with its offset from UTC.

W means standard time whatever the date, since Nordic meters keep it all year. No meter keeps summer
time all year, so S in winter is a wrong flag. Without a flag, the hour that a change of the clocks
repeats or skips has no certain offset, and so gives no time.
"""

import re
from datetime import datetime, timedelta, timezone, tzinfo
from functools import lru_cache
from zoneinfo import ZoneInfo

CENTRAL_EUROPE = ZoneInfo("Europe/Brussels")

_TIME = re.compile(r"([0-9]{2})([0-9]{2})([0-9]{2})([0-9]{2})([0-9]{2})([0-9]{2})([SW]?)")
_SPELLED_OUT = re.compile(
    r"(?:20)?([0-9]{2})-?([0-9]{2})-?([0-9]{2})[ T]?([0-9]{2}):?([0-9]{2}):?([0-9]{2}) ?([SWX]?)"
)
_WITHOUT_SECONDS = re.compile(r"([0-9]{10}|[0-9-]{8,10}[ T][0-9]{2}:[0-9]{2})([SW]?)")
_PLACEHOLDER = re.compile(r"(?:[0-9]{10,14}|F{12})[A-Z]?|")
# A clock that was never set counts from 2000 or from 1970.
_YEARS = range(1, 70)
_DAY = timedelta(days=1)  # grace for a meter that changes its clock a little early or late


def read_time(text: str, zone: tzinfo) -> str | None:
    match = _TIME.fullmatch(text) or _match_other_spellings(text.strip().upper())
    if match is None:
        return None
    year, month, day, hour, minute, second, flag = match.groups()
    offset = _offset(year, month, day, hour, flag, zone)
    if offset is None or minute > "59" or second > "59":
        return None
    return f"20{year}-{month}-{day}T{hour}:{minute}:{second}{offset}"


def stands_for_time(text: str) -> bool:
    """True for a time, and for what meters write where they have none."""
    text = text.strip().upper()
    return bool(_PLACEHOLDER.fullmatch(text) or _match_other_spellings(text))


def is_set(text: str, zone: tzinfo) -> bool:
    """True if the time is a real one, though its offset may be in doubt."""
    return read_time(text.strip().rstrip("SWXswx") + "W", zone) is not None


def _match_other_spellings(text: str) -> re.Match[str] | None:
    short = _WITHOUT_SECONDS.fullmatch(text)
    return _SPELLED_OUT.fullmatch(text if short is None else f"{short[1]}00{short[2]}")


@lru_cache(maxsize=256)
def _offset(year: str, month: str, day: str, hour: str, flag: str, zone: tzinfo) -> str | None:
    """Such as "+01:00". None for an hour that is impossible, a placeholder or in doubt."""
    if int(year) not in _YEARS:
        return None
    try:
        local = datetime(2000 + int(year), int(month), int(day), int(hour), tzinfo=zone)
    except ValueError:
        return None
    # Not `dst()`: the time zone database gives Ireland a negative one in winter.
    if flag == "W":
        offset = min(_offsets(local, local.replace(month=1, day=1), local.replace(month=7, day=1)))
    elif flag == "S":
        offset = max(_offsets(local - _DAY, local + _DAY))
    else:
        offset, *others = _offsets(local, local.replace(fold=1))
        if others:
            return None
    return local.replace(tzinfo=timezone(offset)).isoformat()[len("2000-01-01T00:00:00") :]


def _offsets(*moments: datetime) -> set[timedelta]:
    return {moment.utcoffset() or timedelta() for moment in moments}
