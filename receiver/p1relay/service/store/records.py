"""What the store holds, and how each kind is written in its row.

SQLite has no checksums, so every blob is a zlib stream, which has one.
"""

import json
import zlib
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from p1relay.service.replay import Leap, Mark, UsedTimes

CounterKey = tuple[str, str]  # the meter's name and `replay.counter_id`
ValueKey = tuple[str, str]  # the meter's name and the value's
DayKey = tuple[str, int]  # the meter's name and the day's number

# The named values that the store keeps for itself.
COUNTERS_COPY = "counters"  # in another page than the table, so that one bad sector leaves one
HELD_BACK = "held back"  # the meter may have had newer readings than those in the file
LOCK_OUT = "lock-out"  # why all of the meter's frames are refused
UPGRADED = ("", "upgraded")  # from schema 1 or a damaged file, with no reading since


class DamageError(Exception):
    """Damage that SQLite itself does not report."""


class Row(NamedTuple):
    sequence: int
    meter: str
    zlib_json: bytes

    def is_after(self, sequence_by_meter: Mapping[str, int]) -> bool:
        return self.sequence > sequence_by_meter.get(self.meter, 0)


@dataclass
class Records:
    """Some or all of a store's contents, or changes to them. None removes a record."""

    rows: Iterable[Row] = ()
    marks: dict[CounterKey, Mark | None] = field(default_factory=dict)
    values: dict[ValueKey, bytes | None] = field(default_factory=dict)
    history: dict[DayKey, bytes] = field(default_factory=dict)


def decompressed(blob: object) -> bytes | None:
    """None if it is damaged."""
    try:
        return zlib.decompress(blob) if isinstance(blob, bytes) else None
    except zlib.error:
        return None


def columns_of(mark: Mark) -> tuple[int, int | None, int | None, str]:
    times = json.dumps([mark.time, mark.used.leaps, mark.used_before_restart.leaps])
    return mark.counter, mark.used.through, mark.used_before_restart.through, times


def mark_of(columns: Iterable[object], written_at: int) -> Mark:
    """Raises DamageError. `written_at` is the gateway's time, and no earlier than the row."""
    match list(columns):
        case [int(counter), int() | None as latest, int() | None as restarted_after, *rest]:
            if rest in ([], [None]):  # as schema 1 wrote it
                used = UsedTimes.of_unknown_past(latest, written_at)
                return Mark(counter, used, UsedTimes.of_unknown_past(restarted_after, written_at))
            with suppress(ValueError, TypeError):
                time, leaps, leaps_before_restart = json.loads(str(rest[0]))
                before_restart = UsedTimes(restarted_after, _leaps_of(leaps_before_restart))
                return Mark(counter, UsedTimes(latest, _leaps_of(leaps)), before_restart, time)
    raise DamageError("a frame counter cannot be read")


def copy_of_marks(meter: str, marks: Mapping[CounterKey, Mark]) -> bytes | None:
    columns = {key[1]: columns_of(mark) for key, mark in marks.items() if key[0] == meter}
    return json.dumps(columns).encode() if columns else None


def marks_in_copies(values: Mapping[ValueKey, bytes | None]) -> dict[CounterKey, Mark]:
    return {
        (meter, counter_id): mark_of(columns, 0)
        for (meter, name), copy in values.items()
        if name == COUNTERS_COPY and copy
        for counter_id, columns in json.loads(copy).items()
    }


def _leaps_of(pairs: Any) -> tuple[Leap, ...]:
    return tuple(Leap(int(first), int(last)) for first, last in pairs)
