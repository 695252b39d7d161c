"""One UTC day of one meter, as it is stored: JSON, compressed and checksummed by zlib.

    {"is_meter_timed": true, "times": [column, ...], "registers": {"gas_m3": [run, ...], ...}}

A run is a list of the members of `EntryRun`. Most registers share their times, so those two columns
are places in `times`. A column has its ends in full, and the rest as steps, which compress to about
a byte each. The steps stay text until they are needed, so a bar of a whole year costs little more
than reading the ends of each day.
"""

import json
import zlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from decimal import Decimal
from itertools import accumulate, pairwise
from typing import NamedTuple, Self

from p1relay.decoding.reading.units import scaled
from p1relay.history.entry import Entry, Point, continues


class Column(NamedTuple):
    """Whole numbers."""

    first: int
    last: int
    steps: str  # separated by commas

    @classmethod
    def of(cls, numbers: Sequence[int]) -> Self:
        return cls(numbers[0], numbers[-1], ",".join(str(b - a) for a, b in pairwise(numbers)))

    def numbers(self) -> list[int]:
        return list(accumulate(json.loads(f"[{self.steps}]"), initial=self.first))


class EntryRun(NamedTuple):
    """Entries of one register and one device, of which each continues the one before."""

    device: str
    is_restart: bool
    decimals: int
    quarters: Column
    measured: Column
    digits: Column  # the values, without their decimal point

    @classmethod
    def of(cls, entries: Sequence[Entry]) -> Self:
        values = [Decimal(entry.value) for entry in entries]
        decimals = max(0, *(-int(value.as_tuple().exponent) for value in values))
        ratios = (value.as_integer_ratio() for value in values)
        return cls(
            entries[0].device,
            entries[0].is_restart,
            decimals,
            Column.of([entry.quarter for entry in entries]),
            Column.of([entry.measured for entry in entries]),
            Column.of([above * 10**decimals // below for above, below in ratios]),
        )

    def entries(self) -> list[Entry]:
        columns = self.quarters.numbers(), self.measured.numbers(), self.digits.numbers()
        entries = [
            Entry(quarter, measured, scaled(digits, -self.decimals), self.device)
            for quarter, measured, digits in zip(*columns, strict=True)
        ]
        return [entries[0]._replace(is_restart=self.is_restart), *entries[1:]]

    def points(self) -> list[Point]:
        unit = 10**self.decimals
        pairs = zip(self.measured.numbers(), self.digits.numbers(), strict=True)
        return [Point(time, digits / unit) for time, digits in pairs]

    def ends(self) -> list[Point]:
        unit, times, digits = 10**self.decimals, self.measured, self.digits
        return [Point(times.first, digits.first / unit), Point(times.last, digits.last / unit)]


class Block:
    def __init__(self, stored: bytes) -> None:
        """Raises zlib.error for a damaged one."""
        document = json.loads(zlib.decompress(stored))
        self._registers = document["registers"]
        self._times = document["times"]
        self.is_meter_timed: bool = document["is_meter_timed"]  # its newest quarter hour

    @property
    def names(self) -> list[str]:
        return list(self._registers)

    def runs(self, name: str) -> list[EntryRun]:
        runs = []
        for *head, quarters, measured, digits in self._registers.get(name, ()):
            columns = self._times[quarters], self._times[measured], digits
            runs.append(EntryRun(*head, *map(Column._make, columns)))
        return runs

    def all_runs(self) -> Iterator[EntryRun]:
        return (run for name in self._registers for run in self.runs(name))

    def entries(self) -> dict[str, list[Entry]]:
        return {
            name: [entry for run in self.runs(name) for entry in run.entries()]
            for name in self._registers
        }


def encode(registers: Mapping[str, Sequence[Entry]], is_meter_timed: bool) -> bytes:
    """Empty for a day without entries."""
    places: dict[Column, int] = {}

    def stored(run: EntryRun) -> list[object]:
        times = (places.setdefault(each, len(places)) for each in (run.quarters, run.measured))
        return [run.device, run.is_restart, run.decimals, *times, run.digits]

    runs = {name: list(map(stored, _runs(each))) for name, each in registers.items() if each}
    if not runs:
        return b""
    document = {"is_meter_timed": is_meter_timed, "times": list(places), "registers": runs}
    # Short repeats among digits are chance, and cost more than they save.
    packer = zlib.compressobj(strategy=zlib.Z_FILTERED)
    return packer.compress(json.dumps(document, separators=(",", ":")).encode()) + packer.flush()


def _runs(entries: Iterable[Entry]) -> Iterator[EntryRun]:
    run: list[Entry] = []
    for entry in entries:
        if run and not (entry.device == run[-1].device and continues(run[-1], entry)):
            yield EntryRun.of(run)
            run = []
        run.append(entry)
    yield EntryRun.of(run)
