"""Gives any thread read access to one meter's stored history."""

import zlib
from collections.abc import Iterator, Mapping
from contextlib import suppress
from datetime import tzinfo
from types import MappingProxyType
from typing import NamedTuple, Protocol

from p1relay.history.block import Block, Entry
from p1relay.metering.timekeeper import DAY_S

END_OF_TIME = 2**33  # the year 2242

# This many days are fetched per database query. The number is small because new readings cannot be
# stored while a query runs.
_DAYS_AT_ONCE = 32


class BlockStore(Protocol):
    """The database method that reads the history. Days are numbered from 1970, in UTC."""

    def history(
        self, meter: str, first_day: int, last_day: int, limit: int, newest_first: bool = False
    ) -> list[tuple[int, bytes]] | None:
        """Returns (day number, compressed data) pairs, or None while the disk cannot be read."""


class UnreadableError(Exception):
    """The database on disk cannot be read at present."""


class LatestEntries(NamedTuple):
    """Each register's newest value. The stored history lags behind by up to 15 minutes."""

    entries: Mapping[str, Entry] = MappingProxyType({})
    # when each register's next value is overdue; a value from before a restart has no such time
    overdue_at: Mapping[str, float] = MappingProxyType({})
    # the last reading's date, and the same instant by the monotonic clock
    read_at: tuple[int, float] | None = None


class Archive:
    def __init__(self, meter: str, zone: tzinfo, store: BlockStore) -> None:
        self.meter = meter
        self.zone = zone
        # `Recorder` assigns new objects to these two attributes and never mutates the old ones, so
        # other threads can read them without a lock.
        self.latest = LatestEntries()
        self.is_waiting_for_clock = False
        self._store = store

    def blocks(
        self, start: int = 0, end: int = END_OF_TIME, newest_first: bool = False
    ) -> Iterator[tuple[int, Block]]:
        """Yields each stored day that overlaps `start` to `end`. Raises UnreadableError."""
        first, last = start // DAY_S, (end - 1) // DAY_S
        while first <= last:
            found = self._store.history(self.meter, first, last, _DAYS_AT_ONCE, newest_first)
            if found is None:
                raise UnreadableError
            for day, stored in found:
                with suppress(zlib.error):  # A damaged day is skipped, and shows as a gap.
                    yield day, Block(stored)
            if len(found) < _DAYS_AT_ONCE:
                return
            if newest_first:
                last = found[-1][0] - 1
            else:
                first = found[-1][0] + 1

    def oldest(self) -> int | None:
        """The Unix time of the earliest quarter hour in the history, or None if it is empty."""
        for _, block in self.blocks():
            return min(run.quarters.first for run in block.all_runs())
        return None

    def present(self, gateway_time: int, now: float) -> int:
        """Returns the current Unix time according to the clock that dates the history.

        That is usually the meter's clock, which can differ from the gateway's clock. Until a
        reading has arrived, the result is `gateway_time` or the newest stored time, whichever is
        later. `now` is the current monotonic time.
        """
        if read_at := self.latest.read_at:
            return read_at[0] + max(int(now - read_at[1]), 0)
        for _, block in self.blocks(newest_first=True):
            unstored = (each.measured for each in self.latest.entries.values())
            return max(gateway_time, *unstored, *(run.measured.last for run in block.all_runs()))
        return gateway_time
