"""Converts a meter's local time to ISO 8601 with a UTC offset.

A meter may flag its time as W (winter) or S (summer). We trust W even in summer, because Nordic
meters keep standard time all year, but we ignore S in winter. A time without a flag cannot be
converted if it falls in the hour that a daylight saving change repeats or skips.
"""

import struct
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from functools import lru_cache
from typing import NamedTuple
from zoneinfo import ZoneInfo

CENTRAL_EUROPE = ZoneInfo("Europe/Brussels")

# The years that are accepted. A meter whose clock was never set reports the year 2000 or 1970.
_YEARS = range(2001, 2070)
# Some meters switch to or from summer time a little early or late.
_SWITCH_LEEWAY = timedelta(days=1)

# The layout of a 12-byte DLMS/COSEM date-time: year, month, day, hour, minute, second, deviation
# from UTC, and status. The bytes for the weekday and the hundredths of a second are skipped.
_DATE_TIME = struct.Struct(">HBBxBBBxhB")
_UNSPECIFIED = 0xFF
_SUMMER_TIME = 0x80
# Maps a COSEM deviation (UTC minus local time) to its ISO 8601 offset, for Europe's zones.
_EUROPEAN_OFFSETS = {timedelta(hours=-hours): f"+{hours:02d}:00" for hours in (1, 2, 3)}


@lru_cache(maxsize=256)
def utc_offset(year: int, month: int, day: int, hour: int, flag: str, zone: tzinfo) -> str | None:
    """Returns the UTC offset, such as "+01:00", that applies at a local date and hour in `zone`.

    `flag` is "S" if the meter marked the time as summer time, "W" for standard time, or "" if
    unmarked. Returns None if the date is invalid, if the year shows that the meter's clock was
    never set, or if a daylight saving change makes an unmarked hour ambiguous.
    """
    if year not in _YEARS:
        return None
    try:
        local = datetime(year, month, day, hour, tzinfo=zone)
    except ValueError:
        return None
    # Standard time is the zone's smallest UTC offset, and summer time is its largest. `dst()`
    # cannot be used to tell them apart, because for Ireland it is negative in winter and zero in
    # summer.
    if flag == "W":
        offset = min(_offsets(local, local.replace(month=1, day=1), local.replace(month=7, day=1)))
    elif flag == "S":
        offset = max(_offsets(local - _SWITCH_LEEWAY, local + _SWITCH_LEEWAY))
    else:
        offset, *others = _offsets(local, local.replace(fold=1))
        if others:
            return None
    return local.replace(tzinfo=timezone(offset)).isoformat()[len("2000-01-01T00:00:00") :]


def _offsets(*moments: datetime) -> set[timedelta]:
    return {moment.utcoffset() or timedelta() for moment in moments}


class CosemDateTime(NamedTuple):
    local: datetime  # the meter's local time; its tzinfo is only a placeholder
    deviation: timedelta  # UTC minus local time, as the meter states it
    is_summer: bool


def read_clock(content: bytes) -> CosemDateTime | None:
    """Parses a 12-byte COSEM date-time, or returns None if it is invalid."""
    if len(content) != _DATE_TIME.size:
        return None
    year, month, day, hour, minute, second, deviation, status = _DATE_TIME.unpack(content)
    second = 0 if second == _UNSPECIFIED else second
    try:
        local = datetime(year, month, day, hour, minute, second, tzinfo=UTC)
    except ValueError:
        return None
    is_summer = status != _UNSPECIFIED and bool(status & _SUMMER_TIME)
    return CosemDateTime(local, timedelta(minutes=deviation), is_summer)


def read_date_time(octets: bytes, zone: tzinfo) -> str | None:
    """Converts a COSEM date-time that a text telegram carries to ISO 8601, or returns None."""
    clock = read_clock(octets)
    if clock is None:
        return None
    hour = clock.local.timetuple()[:4]
    offset = utc_offset(*hour, "S" if clock.is_summer else "", zone)
    standard = utc_offset(*hour, "W", zone)
    # Meters often state a wrong UTC offset, so we use it only if it is UTC+1, +2 or +3. Even then,
    # a meter may state its winter offset while it flags summer time. In that case we trust the
    # flag.
    if standard is not None and (stated := _EUROPEAN_OFFSETS.get(clock.deviation)):
        offset = offset if clock.is_summer and stated == standard else stated
    return None if offset is None else f"{clock.local:%Y-%m-%dT%H:%M:%S}{offset}"
