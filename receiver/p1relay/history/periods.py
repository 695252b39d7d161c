"""Finds the boundaries of hours, days, months and years in a meter's time zone.

Each list of boundaries holds the Unix time at which each period starts, followed by the end of the
last period. With daylight saving time, a day has 23 to 25 hours.
"""

from datetime import date, datetime, time, timedelta, tzinfo
from enum import StrEnum

from p1relay.metering.timekeeper import HOUR_S


class Unit(StrEnum):
    HOUR = "hour"
    DAY = "day"
    MONTH = "month"
    YEAR = "year"


def midnight(day: date, zone: tzinfo) -> int:
    """The Unix time at which a day starts, even if daylight saving time skips its midnight."""
    return int(datetime.combine(day, time(), zone).timestamp())


def hours_of(day: date, zone: tzinfo) -> list[int]:
    """The Unix time at which each hour of the day starts, followed by the end of the day."""
    end = midnight(day + timedelta(days=1), zone)
    return [*range(midnight(day, zone), end, HOUR_S), end]


def days_of(month: date, zone: tzinfo) -> list[int]:
    first = month.replace(day=1)
    count = (next_month(first) - first).days
    return [midnight(first + timedelta(days=index), zone) for index in range(count + 1)]


def months_of(year: int, zone: tzinfo) -> list[int]:
    firsts = [*(date(year, month, 1) for month in range(1, 13)), date(year + 1, 1, 1)]
    return [midnight(first, zone) for first in firsts]


def years(first: int, last: int, zone: tzinfo) -> list[int]:
    return [midnight(date(year, 1, 1), zone) for year in range(first, last + 2)]


def next_month(day: date) -> date:
    return date(day.year + day.month // 12, day.month % 12 + 1, 1)
