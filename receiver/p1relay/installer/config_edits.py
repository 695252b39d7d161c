"""Renames or removes a meter in a configuration's text, and leaves every other line as it is.

Each edit is found by a plain search, and accepted only if the result parses to the settings that
were intended. A name in a comment or in a path is therefore never changed by mistake.
"""

import re
import tomllib
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

_NOT_A_COMMENT = r"[ \t]*[^#\s].*(?:\n|\Z)"
_COMMENT = r"[ \t]*#.*(?:\n|\Z)"
_HEADING = re.compile(r"^[ \t]*\[", re.MULTILINE)
_THROUGH_LAST_SETTING = re.compile(rf"(?:.*\n)*{_NOT_A_COMMENT}")
# Comments that follow a table's last setting belong to it, unless they touch the next heading.
_OWN_COMMENTS = re.compile(rf"(?:{_COMMENT})*(?:[ \t]*\n)+")


def with_meter_renamed(text: str, old: str, new: str) -> str | None:
    """Returns None if the name is written in a way that the search does not find."""
    intended = tomllib.loads(text)
    _table_of(intended, old)["name"] = new
    places = re.finditer(rf"([\"'])\s*{re.escape(old)}\s*\1", text)
    edits = (f"{text[: at.start()]}{at[1]}{new}{at[1]}{text[at.end() :]}" for at in places)
    return _first_that_means(intended, edits)


def without_meter(text: str, name: str) -> str | None:
    """Returns None if the meter has no [[meter]] heading of its own."""
    intended = tomllib.loads(text)
    intended["meter"].remove(_table_of(intended, name))
    starts = [heading.start() for heading in _HEADING.finditer(text)]
    tables = zip(starts, [*starts[1:], len(text)], strict=False)
    return _first_that_means(intended, (_without_table(text, *table) for table in tables))


def _without_table(text: str, start: int, end: int) -> str:
    is_last = end == len(text)
    table = text[start:end] + ("\n\n" if is_last else "")
    for part in (_THROUGH_LAST_SETTING, _OWN_COMMENTS):
        if match := part.match(table):
            table = table[match.end() :]
    return (text[:start] + table + text[end:]).rstrip("\n") + "\n"


def _table_of(document: dict[str, Any], name: str) -> dict[str, Any]:
    tables: list[dict[str, Any]] = document["meter"]
    return next(table for table in tables if table["name"].strip() == name)


def _first_that_means(intended: dict[str, Any], edits: Iterable[str]) -> str | None:
    for edit in edits:
        with suppress(tomllib.TOMLDecodeError):
            if tomllib.loads(edit) == intended:
                return edit
    return None
