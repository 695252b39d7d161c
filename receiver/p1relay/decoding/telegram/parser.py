"""Parses a telegram's text into fields. An unreadable line does not affect the others."""

from datetime import UTC, tzinfo
from typing import TypeAlias, cast

from p1relay.decoding.reading.fields import ROWS, Kind
from p1relay.decoding.reading.identity import name_meter
from p1relay.decoding.reading.reading import Fields
from p1relay.decoding.reading.totals import UnreadParts, add_totals
from p1relay.decoding.telegram import repeats, submeter_lines
from p1relay.decoding.telegram.codes import continuation_of, identify
from p1relay.decoding.telegram.lines import Line, split_objects
from p1relay.decoding.telegram.objects import READERS

_CLOCK, _DATE, _TIME_OF_DAY = "0-0:1.0.0", "1-0:0.9.2", "1-0:0.9.1"
_TABLES = [row.name for row in ROWS if row.codes and row.kind is Kind.LIST]

# A cache of OBIS code -> (its last bracketed values, the fields parsed from them). Most lines are
# the same in every telegram.
LastObjects: TypeAlias = dict[str, tuple[list[str], Fields]]


def parse(body: bytes, zone: tzinfo, memory: LastObjects) -> Fields:
    """Returns the fields in `body`, the telegram from its opening "/" to its closing "!".

    The text is decoded as Latin-1, so that no byte can cause a decoding error.
    """
    header, _, data = body[:-1].decode("latin-1").partition("\n")
    lines = split_objects(data, continuation_of)
    chosen = {identify(line.code).standard: line for line in lines}
    unread: list[Line] = []
    past: list[Line] = []
    if len(chosen) < len(lines):
        lines, past = repeats.split_off_history(lines)
        chosen, unread = repeats.choose(lines, zone)
    _join_clock(chosen)

    fields: Fields = {"header": header.partition("/")[2].strip()}
    channels: dict[int, dict[str, Line]] = {}
    for standard, line in chosen.items():
        last = memory.get(standard)
        if last is not None and last[0] == line.groups:
            fields.update(last[1])
        elif (reader := READERS.get(standard)) and (new := reader(line.groups, zone)) is not None:
            memory[standard] = line.groups, new
            fields.update(new)
        elif (code := identify(line.code)).channel:
            # If two sub-meters (say gas and water) share a channel, the first line is used.
            if channels.setdefault(code.channel, {}).setdefault(code.item, line) is not line:
                unread.append(line)
        else:
            unread.append(line)
    # List-valued fields are shared with the cache in `memory`. Copy them, so that a caller who
    # changes a reading cannot corrupt that cache.
    for name in _TABLES:
        if name in fields:
            fields[name] = [dict(row) for row in cast(list[Fields], fields[name])]
    if devices := submeter_lines.read_devices(channels, zone, unread):
        fields["mbus"] = devices
    add_totals(fields, _unread(unread))
    name_meter(fields)
    if unread or past:
        fields["unknown"] = _by_code(unread + past)
    return fields


def has_unreadable_values(body: bytes) -> bool:
    """Whether a line of the telegram seems damaged.

    A line seems damaged if its OBIS code is known but its value is unreadable, or if the start of
    its code (such as "1-0:") is missing.
    """
    for written in cast(Fields, parse(body, UTC, {}).get("unknown", {})):
        code = identify(written)
        has_lost_its_start = written[:1] in "(0123456789" and ":" not in written and b"-0:" in body
        if code.standard in READERS or code.channel or has_lost_its_start:
            return True
    return False


def _join_clock(chosen: dict[str, Line]) -> None:
    """Merges the separate date line and time line that some meters send into one timestamp line."""
    if _CLOCK not in chosen and _DATE in chosen and _TIME_OF_DAY in chosen:
        groups = chosen.pop(_DATE).groups + chosen.pop(_TIME_OF_DAY).groups
        chosen[_CLOCK] = Line(_CLOCK, [" ".join(groups)])


def _unread(lines: list[Line]) -> UnreadParts:
    unread = UnreadParts([], [])
    for line in lines:
        code = identify(line.code)
        if code.is_valid:
            unread.codes.append(code.standard)
        else:
            unread.garbled.append(line.code + "".join(line.groups))
    return unread


def _by_code(lines: list[Line]) -> dict[str, list[str]]:
    unknown: dict[str, list[str]] = {}
    for line in lines:
        unknown.setdefault(line.code, []).extend(line.groups)
    return unknown
