"""Compares and joins the histories in store files, outside a running gateway."""

from collections.abc import Iterator
from datetime import UTC, date, datetime
from typing import NamedTuple

from p1relay.history.archive import END_OF_TIME, Archive
from p1relay.history.block import Entry, encode
from p1relay.metering.timekeeper import DAY_S, QUARTER_S
from p1relay.service.store.whole_meters import WholeMeters

_LAST_DAY = END_OF_TIME // DAY_S

_Day = dict[str, list[Entry]]  # by register


class OverlapError(Exception):
    """Two histories were recorded at the same time, so they are not of one meter."""


class Period(NamedTuple):
    first: date
    last: date

    def __str__(self) -> str:
        if self.first == self.last:
            return f"on {self.first}"
        return f"from {self.first} to {self.last}"


class StoredHistory:
    """One meter's history, held in memory as it is stored. A year takes under a megabyte."""

    def __init__(self, database: WholeMeters, meter: str) -> None:
        self._blocks = dict(database.history(meter, 0, _LAST_DAY, _LAST_DAY, False))

    def history(
        self, meter: str, first_day: int, last_day: int, limit: int, newest_first: bool = False
    ) -> list[tuple[int, bytes]]:
        """Serves the blocks to an `Archive`, which knows their format."""
        days = sorted(self._blocks.keys() & range(first_day, last_day + 1), reverse=newest_first)
        return [(day, self._blocks[day]) for day in days[:limit]]

    @property
    def period(self) -> Period | None:
        """The first and the last day, in UTC, or None if there is no history."""
        return _period(list(self._blocks))

    def missing_from(self, other: "StoredHistory") -> list[int]:
        """Returns the days on which this history has a count that `other` lacks."""
        # Just after midnight, a sub-meter's last entry is still in the day before.
        recent = max(self._blocks, default=0) - 1
        return [
            day
            for day, block in self._blocks.items()
            if block != other._blocks.get(day)
            and any(_missing(self._day(day), other._day(day), is_recent=day >= recent))
        ]

    def days_joined_with(self, other: "StoredHistory") -> dict[int, bytes]:
        """Encodes each day that is in both histories, with the entries of both.

        Raises OverlapError.
        """
        joined = {}
        for day in self._blocks.keys() & other._blocks.keys():
            ours, theirs = self._day(day), other._day(day)
            joined[day] = encode(
                {name: _joined(ours.get(name, []), theirs.get(name, [])) for name in ours | theirs}
            )
        return joined

    def _day(self, day: int) -> _Day:
        """Returns a day's entries. A damaged day has none."""
        blocks = Archive("", UTC, self).blocks(day * DAY_S, (day + 1) * DAY_S)
        return next((block.entries() for _, block in blocks), {})


def periods_of(database: WholeMeters) -> dict[str, Period]:
    periods = {meter: StoredHistory(database, meter).period for meter in database.meters()}
    return {meter: period for meter, period in periods.items() if period}


def in_words(periods: dict[str, Period]) -> str:
    parts = [f"of {meter} {period}" for meter, period in periods.items()]
    return f"the history {' and '.join(parts)}" if parts else "no history"


def history_missing_from(new: WholeMeters, old: WholeMeters) -> dict[str, Period]:
    """Returns, by meter, the period in which `old` has counts that `new` lacks.

    A history may be under any name in `new`, so that a renamed meter is not taken for a lost one.
    """
    candidates = {meter: StoredHistory(new, meter) for meter in new.meters()}
    missing = {}
    for meter in old.meters():
        history = StoredHistory(old, meter)
        if period := _period(history.missing_from(StoredHistory(new, meter))):
            others = (each for name, each in candidates.items() if name != meter)
            if all(history.missing_from(each) for each in others):
                missing[meter] = period
    return missing


def _missing(old: _Day, new: _Day, is_recent: bool) -> Iterator[Entry]:
    for register, entries in old.items():
        counts = {(entry.quarter, entry.value) for entry in new.get(register, ())}
        quarters = {quarter for quarter, _ in counts}
        for entry in entries:
            # The recorder may still replace a register's last entry with a better one for the same
            # quarter hour, as when a gas meter reports late.
            is_replaced = is_recent and entry is entries[-1] and entry.quarter in quarters
            if (entry.quarter, entry.value) not in counts and not is_replaced:
                yield entry


def _joined(ours: list[Entry], theirs: list[Entry]) -> list[Entry]:
    """Merges one register's entries. They may share the quarter hour in which the name changed."""
    shared = {entry.quarter for entry in ours} & {entry.quarter for entry in theirs}
    devices = {entry.device for entry in (*ours, *theirs) if entry.quarter in shared}
    if len(devices - {""}) > 1 or any(quarter + QUARTER_S in shared for quarter in shared):
        raise OverlapError
    return sorted((*ours, *theirs), key=lambda entry: (entry.quarter, entry.measured))


def _period(days: list[int]) -> Period | None:
    if not days:
        return None
    first, last = (datetime.fromtimestamp(day * DAY_S, UTC) for day in (min(days), max(days)))
    return Period(first.date(), last.date())
