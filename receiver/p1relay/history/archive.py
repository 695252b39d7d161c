"""One meter's history, for reading from any thread."""

import zlib
from collections.abc import Iterator, Mapping
from contextlib import suppress
from datetime import tzinfo
from typing import NamedTuple, Protocol

from p1relay.history.block import Block, Entry
from p1relay.metering.timekeeper import DAY_S

END_OF_TIME = 2**33  # the year 2242

# This is small, because new readings have to wait while the store is being read.
_DAYS_AT_ONCE = 32


class BlockStore(Protocol):
    """The part of the store that holds the history. Days are numbered from 1970, in UTC."""

    def history(
        self, meter: str, first_day: int, last_day: int, limit: int, newest_first: bool = False
    ) -> list[tuple[int, bytes]] | None:
        """Returns (day, block) pairs, or None while the disk cannot be read."""


class UnreadableError(Exception):
    """The store cannot read its disk at present."""


class LatestEntries(NamedTuple):
    """The newest values, which are up to a quarter of an hour ahead of what is stored."""

    time: int
    at: float  # `time` by the monotonic clock
    entries: Mapping[str, Entry]


class Archive:
    def __init__(self, meter: str, zone: tzinfo, store: BlockStore) -> None:
        self.meter = meter
        self.zone = zone
        # The recorder replaces these two values and never mutates them, so a reader needs no lock.
        self.latest: LatestEntries | None = None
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
        """The first quarter hour that is stored."""
        for _, block in self.blocks():
            return min(run.quarters.first for run in block.all_runs())
        return None

    def present(self, gateway_time: int, now: float) -> int:
        """The current time by the clock that dates the entries, which can differ from the
        gateway's. `gateway_time` is used until there has been a reading. `now` is in monotonic
        seconds.
        """
        if latest := self.latest:
            return latest.time + max(int(now - latest.at), 0)
        for _, block in self.blocks(newest_first=True):
            return max(gateway_time, *(run.quarters.last for run in block.all_runs()))
        return gateway_time
