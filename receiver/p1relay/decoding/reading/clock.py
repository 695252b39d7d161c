"""A meter's local time, as ISO 8601 with its offset from UTC.

W means standard time whatever the date, since Nordic meters keep it all year. No meter keeps summer
time all year, so S in winter is a wrong flag. Without a flag, the hour that a change of the clocks
repeats or skips has no certain offset, and so gives no time.
"""

import struct
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from functools import lru_cache
from typing import NamedTuple
from zoneinfo import ZoneInfo

CENTRAL_EUROPE = ZoneInfo("Europe/Brussels")

# A clock that was never set counts from 2000 or from 1970.
_YEARS = range(2001, 2070)
_DAY = timedelta(days=1)  # grace for a meter that changes its clock a little early or late

_DATE_TIME = struct.Struct(">HBBxBBBxhB")  # without the weekday and the hundredths
_UNSPECIFIED = 0xFF
_SUMMER_TIME = 0x80
# By deviation.
_EUROPEAN_OFFSETS = {timedelta(hours=-hours): f"+{hours:02d}:00" for hours in (1, 2, 3)}


@lru_cache(maxsize=256)
def utc_offset(year: int, month: int, day: int, hour: int, flag: str, zone: tzinfo) -> str | None:
    """Such as "+01:00". None for an hour that is impossible, a placeholder or in doubt."""
    if year not in _YEARS:
        return None
    try:
        local = datetime(year, month, day, hour, tzinfo=zone)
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


class Clock(NamedTuple):
    local: datetime  # as the meter shows it; its zone means nothing
    deviation: timedelta  # from local time to UTC
    is_summer: bool


def read_clock(content: bytes) -> Clock | None:
    """COSEM's twelve bytes: date, weekday, time, hundredths, minutes to UTC, and status."""
    if len(content) != _DATE_TIME.size:
        return None
    year, month, day, hour, minute, second, deviation, status = _DATE_TIME.unpack(content)
    second = 0 if second == _UNSPECIFIED else second
    try:
        local = datetime(year, month, day, hour, minute, second, tzinfo=UTC)
    except ValueError:
        return None
    is_summer = status != _UNSPECIFIED and bool(status & _SUMMER_TIME)
    return Clock(local, timedelta(minutes=deviation), is_summer)


def read_date_time(octets: bytes, zone: tzinfo) -> str | None:
    """Such a clock in a text telegram."""
    clock = read_clock(octets)
    if clock is None:
        return None
    hour = clock.local.timetuple()[:4]
    offset = utc_offset(*hour, "S" if clock.is_summer else "", zone)
    standard = utc_offset(*hour, "W", zone)
    # Meters get the deviation's sign wrong or leave it 0, and some leave summer time out of it.
    if standard is not None and (stated := _EUROPEAN_OFFSETS.get(clock.deviation)):
        offset = offset if clock.is_summer and stated == standard else stated
    return None if offset is None else f"{clock.local:%Y-%m-%dT%H:%M:%S}{offset}"
