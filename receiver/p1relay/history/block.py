"""One UTC day of one meter, as it is stored: JSON, compressed and checksummed by zlib.

    {"times": [column, ...], "registers": {"gas_m3": [run, ...], ...}, "series": {...}}

A run is the list [device, is_restart, decimals, quarters, measured, digits], as in `EntryRun`. Most
registers share their times, so those two columns are indexes into `times`. A column is delta
encoded: it has its first and last numbers, and the steps between, which compress to a byte each.
The steps are parsed only when needed, so a year's usage needs little more than each day's ends.

`series` has the same keys as `registers`, and holds each run's offset and the index of its
column of epochs. Blocks from release 0.2 have no `series`.
"""

import json
import zlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from decimal import Decimal
from itertools import accumulate, pairwise
from typing import NamedTuple, Self

from p1relay.decoding.reading.reading import Number
from p1relay.decoding.reading.units import scaled
from p1relay.metering.timekeeper import QUARTER_S

# Release 0.2 stored no offsets, and a crash could make it miss a replaced meter. Between its
# entries, a rise faster than this (in the register's unit) is therefore not counted as consumption.
_FASTEST_RISE_PER_S = 1000 / 3600


class Entry(NamedTuple):
    """What is kept of one register for one quarter hour."""

    quarter: int  # the start of the quarter hour in which the meter stated the value
    measured: int  # when the value was measured, which for gas can be an hour before `quarter`
    value: Number
    device: str = ""  # the identifier of the meter or sub-meter, if it has one
    # This is set after a break, when the step from the last value is not usage.
    is_restart: bool = False
    offset: Decimal | None = None  # the offset from `metering`, or None if stored by release 0.2
    epoch: int = 0  # The time between two entries is reliable only if their epochs are equal.


def continues(before: Entry, after: Entry) -> bool:
    """Whether the rise from one entry to the next is consumption, and not a break in the counts."""
    rise, elapsed_s = after.value - before.value, after.measured - before.measured
    devices = before.device, after.device
    if after.is_restart or rise < 0 or elapsed_s < 0 or (all(devices) and devices[0] != devices[1]):
        return False
    if before.offset is None or after.offset is None:
        return rise <= _FASTEST_RISE_PER_S * max(elapsed_s, QUARTER_S)
    return before.offset == after.offset


class Column(NamedTuple):
    """A delta-encoded sequence of integers, whose first and last can be read without decoding."""

    first: int
    last: int
    steps: str  # the differences between neighbours, separated by commas

    @classmethod
    def of(cls, numbers: Sequence[int]) -> Self:
        return cls(numbers[0], numbers[-1], ",".join(str(b - a) for a, b in pairwise(numbers)))

    def numbers(self) -> list[int]:
        return list(accumulate(json.loads(f"[{self.steps}]"), initial=self.first))


class EntryRun(NamedTuple):
    """Consecutive entries of one register and one device, with no break between them."""

    device: str
    is_restart: bool
    decimals: int
    quarters: Column
    measured: Column
    digits: Column  # the values, without their decimal point
    offset: Decimal | None
    epochs: Column | None  # This is None if every epoch is 0.

    @classmethod
    def of(cls, entries: Sequence[Entry]) -> Self:
        values = [Decimal(entry.value) for entry in entries]
        decimals = max(0, *(-int(value.as_tuple().exponent) for value in values))
        ratios = (value.as_integer_ratio() for value in values)
        epochs = [entry.epoch for entry in entries]
        return cls(
            entries[0].device,
            entries[0].is_restart,
            decimals,
            Column.of([entry.quarter for entry in entries]),
            Column.of([entry.measured for entry in entries]),
            Column.of([above * 10**decimals // below for above, below in ratios]),
            entries[0].offset,
            Column.of(epochs) if any(epochs) else None,
        )

    @property
    def first(self) -> Entry:
        epoch = self.epochs.first if self.epochs else 0
        entry = self._entry(self.quarters.first, self.measured.first, self.digits.first, epoch)
        return entry._replace(is_restart=self.is_restart)

    @property
    def last(self) -> Entry:
        epoch = self.epochs.last if self.epochs else 0
        return self._entry(self.quarters.last, self.measured.last, self.digits.last, epoch)

    def epoch_numbers(self) -> list[int]:
        return self.epochs.numbers() if self.epochs else [0] * len(self.measured.numbers())

    def entries(self) -> list[Entry]:
        columns = self.quarters.numbers(), self.measured.numbers(), self.digits.numbers()
        return [self.first, *list(map(self._entry, *columns, self.epoch_numbers()))[1:]]

    def _entry(self, quarter: int, measured: int, digits: int, epoch: int) -> Entry:
        value = scaled(digits, -self.decimals)
        return Entry(quarter, measured, value, self.device, False, self.offset, epoch)


class Block:
    def __init__(self, stored: bytes) -> None:
        """Decodes a stored block. Raises zlib.error if the block is damaged."""
        document = json.loads(zlib.decompress(stored))
        self._registers = document["registers"]
        self._series = document.get("series", {})
        self._times = document["times"]

    @property
    def names(self) -> list[str]:
        return list(self._registers)

    def runs(self, name: str) -> list[EntryRun]:
        runs, stored = [], self._registers.get(name, ())
        series = self._series.get(name) or [(None, None)] * len(stored)
        for run, (offset, epochs) in zip(stored, series, strict=True):
            device, is_restart, decimals, quarters, measured, digits = run
            runs.append(
                EntryRun(
                    device,
                    is_restart,
                    decimals,
                    Column(*self._times[quarters]),
                    Column(*self._times[measured]),
                    Column(*digits),
                    None if offset is None else Decimal(offset),
                    None if epochs is None else Column(*self._times[epochs]),
                )
            )
        return runs

    def all_runs(self) -> Iterator[EntryRun]:
        return (run for name in self._registers for run in self.runs(name))

    def entries(self) -> dict[str, list[Entry]]:
        return {
            name: [entry for run in self.runs(name) for entry in run.entries()]
            for name in self._registers
        }


def encode(registers: Mapping[str, Sequence[Entry]]) -> bytes:
    """Encodes a day's entries as a block, or as empty bytes if there are none."""
    places: dict[Column, int] = {}

    def place(column: Column | None) -> int | None:
        return None if column is None else places.setdefault(column, len(places))

    def values(run: EntryRun) -> list[object]:
        times = place(run.quarters), place(run.measured)
        return [run.device, run.is_restart, run.decimals, *times, run.digits]

    def series(run: EntryRun) -> list[object]:
        return [None if run.offset is None else str(run.offset), place(run.epochs)]

    runs = {name: list(_runs(entries)) for name, entries in registers.items() if entries}
    if not runs:
        return b""
    document = {
        # Only release 0.2 reads this key, and it fails if the key is missing.
        "is_meter_timed": False,
        "registers": {name: list(map(values, each)) for name, each in runs.items()},
        "series": {name: list(map(series, each)) for name, each in runs.items()},
        "times": list(places),
    }
    # Z_FILTERED ignores short matches, which among digits are accidental and cost more than they
    # save.
    packer = zlib.compressobj(strategy=zlib.Z_FILTERED)
    return packer.compress(json.dumps(document, separators=(",", ":")).encode()) + packer.flush()


def _runs(entries: Iterable[Entry]) -> Iterator[EntryRun]:
    run: list[Entry] = []
    for entry in entries:
        is_alike = run and (entry.device, entry.offset) == (run[-1].device, run[-1].offset)
        if run and not (is_alike and continues(run[-1], entry)):
            yield EntryRun.of(run)
            run = []
        run.append(entry)
    yield EntryRun.of(run)
