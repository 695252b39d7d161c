"""A meter's local time, as ISO 8601 with its offset from UTC.

W means standard time whatever the date, since Nordic meters keep it all year. No meter keeps summer
time all year, so S in winter is a wrong flag. Without a flag, the hour that a change of the clocks
repeats or skips has no certain offset, and so gives no time.
"""

import struct
from datetime import datetime, timedelta, timezone, tzinfo
from functools import lru_cache
from zoneinfo import ZoneInfo

CENTRAL_EUROPE = ZoneInfo("Europe/Brussels")

# A clock that was never set counts from 2000 or from 1970.
_YEARS = range(2001, 2070)
_DAY = timedelta(days=1)  # grace for a meter that changes its clock a little early or late

_DATE_TIME = struct.Struct(">H7BhB")
_UNSPECIFIED = 0xFF
_SUMMER_TIME = 0x80
_EUROPEAN_DEVIATIONS = (-60, -120, -180)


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


def read_date_time(octets: bytes, zone: tzinfo) -> str | None:
    """COSEM's twelve bytes: date, weekday, time, hundredths, minutes to UTC, and status."""
    year, month, day, _, hour, minute, second, _, deviation, status = _DATE_TIME.unpack(octets)
    second = 0 if second == _UNSPECIFIED else second
    is_summer = status != _UNSPECIFIED and status & _SUMMER_TIME
    offset = utc_offset(year, month, day, hour, "S" if is_summer else "", zone)
    standard = utc_offset(year, month, day, hour, "W", zone)
    # Meters get the deviation's sign wrong or leave it 0, and some leave summer time out of it.
    if standard is not None and deviation in _EUROPEAN_DEVIATIONS:
        stated = f"+{-deviation // 60:02d}:00"
        offset = offset if is_summer and stated == standard else stated
    if offset is None or minute > 59 or second > 59:
        return None
    return f"{year}-{month:02d}-{day:02d}T{hour:02d}:{minute:02d}:{second:02d}{offset}"
