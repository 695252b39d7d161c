"""Parses the query parameters of a request. Invalid input raises BadQueryError."""

import re
from collections.abc import Collection, Mapping
from datetime import date, datetime, timedelta, tzinfo
from urllib.parse import parse_qsl

from p1relay.history.periods import midnight
from p1relay.status.response import BadQueryError

# Requested dates are clamped to these years, so that date arithmetic cannot overflow.
_FIRST_YEAR, _LAST_YEAR = 1971, 2200
_DATE = re.compile(r"\d{4}-\d\d-\d\d")
_TIME = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d.*")
_LOST_PLUS = re.compile(r"(:[\d.]+) (?=[\d:]+$)")


def parameters(query: str, known: Collection[str]) -> dict[str, str]:
    """Parses a query string. A parameter with an empty value counts as not given."""
    found: dict[str, str] = {}
    for name, value in parse_qsl(query, keep_blank_values=True):
        if name not in known:
            raise BadQueryError(f"There is no parameter {name!r}. There are: {', '.join(known)}.")
        if name in found:
            raise BadQueryError(f"`{name}` is given twice.")
        found[name] = value
    return {name: value for name, value in found.items() if value}


def choice(
    asked: Mapping[str, str], name: str, choices: Collection[str], default: str | None = None
) -> str:
    chosen = asked.get(name, default)
    if chosen is None or chosen not in choices:
        raise BadQueryError(f"Give `{name}` as one of: {', '.join(choices)}.")
    return chosen


def day(asked: Mapping[str, str], name: str) -> date | None:
    if name not in asked:
        return None
    return _parse(asked, name).date()


def moment(asked: Mapping[str, str], name: str, zone: tzinfo, is_end: bool = False) -> int | None:
    """Parses a date or time into Unix time.

    A date alone means the start of that day, or its end if `is_end` is set.
    """
    if name not in asked:
        return None
    parsed = _parse(asked, name)
    if _DATE.fullmatch(asked[name]):
        return midnight(parsed.date() + timedelta(days=is_end), zone)
    return int(parsed.replace(tzinfo=parsed.tzinfo or zone).timestamp())


def _parse(asked: Mapping[str, str], name: str) -> datetime:
    # URL decoding turns the + of a UTC offset into a space, so put the + back.
    text = _LOST_PLUS.sub(r"\1+", asked[name])
    try:
        parsed = datetime.fromisoformat(text)
        if _DATE.fullmatch(text) or _TIME.fullmatch(text):
            year = min(max(parsed.year, _FIRST_YEAR), _LAST_YEAR)
            return parsed if year == parsed.year else parsed.replace(year, 1, 1)
    except ValueError:
        pass
    raise BadQueryError(
        f"`{name}` is {asked[name]!r}. Give a date such as 2026-03-01, or a time such as "
        "2026-03-01T18:00 or 2026-03-01T17:00Z."
    )
