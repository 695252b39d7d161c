"""One meter's history, for reading from any thread."""

import zlib
from collections.abc import Iterator, Mapping
from contextlib import suppress
from datetime import tzinfo
from typing import NamedTuple, Protocol

from p1relay.history.block import Block, Entry
from p1relay.metering.timekeeper import DAY_S

END_OF_TIME = 2**33  # the year 2242

_DAYS_AT_ONCE = 32  # Few, because the intake waits while the store is read.


class BlockStore(Protocol):
    """Days count from 1970."""

    def history(
        self, meter: str, first_day: int, last_day: int, limit: int, newest_first: bool = False
    ) -> list[tuple[int, bytes]] | None:
        """None while the disk cannot be read."""


class UnreadableError(Exception):
    """The store cannot read its disk at present."""


class Latest(NamedTuple):
    """The newest values, which are up to a quarter of an hour ahead of what is stored."""

    time: int
    at: float  # the same moment in monotonic seconds
    entries: Mapping[str, Entry]


class Archive:
    def __init__(self, meter: str, zone: tzinfo, store: BlockStore) -> None:
        self.meter = meter
        self.zone = zone
        # The recorder replaces these whole, so a reader needs no lock.
        self.latest: Latest | None = None
        self.is_waiting_for_clock = False
        self._store = store

    def blocks(
        self, start: int = 0, end: int = END_OF_TIME, newest_first: bool = False
    ) -> Iterator[tuple[int, Block]]:
        """Each day that lies at least partly in that time. Raises UnreadableError."""
        first, last = start // DAY_S, (end - 1) // DAY_S
        while first <= last:
            found = self._store.history(self.meter, first, last, _DAYS_AT_ONCE, newest_first)
            if found is None:
                raise UnreadableError
            for day, stored in found:
                with suppress(zlib.error):  # a damaged day is a gap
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
        """The time by the clock that the entries follow. `now` is in monotonic seconds."""
        if latest := self.latest:
            return latest.time + max(int(now - latest.at), 0)
        for _, block in self.blocks(newest_first=True):
            return max(gateway_time, *(run.quarters.last for run in block.all_runs()))
        return gateway_time
