"""The storage format for one UTC day of one meter's history: JSON, compressed by zlib.

    {"times": [column, ...], "registers": {"gas_m3": [run, ...], ...}, "series": {...}}

A *column* is a delta-encoded sequence of integers: the first number, the last number, and the
differences between neighbours, which compress to a byte each. The differences are parsed only when
needed, so a year's usage is computed mostly from each day's first and last numbers.

A *run* holds consecutive values of one register, as the list [device, is_restart, decimals,
quarters, measured, digits] (see `EntryRun`). Most registers have the same times, so `quarters` and
`measured` are stored as indexes into the shared columns in `times`.

`series` has the same keys as `registers`. For each run, it holds `EntryRun.offset` and the index of
`EntryRun.epochs` in `times`. Days that release 0.2 stored have no `series`.

A damaged day is detected by zlib's checksum.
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

# Release 0.2 did not always record that a meter was replaced. In its history, a rise of more than
# 1000 units an hour is taken for a new meter, not for consumption.
_FASTEST_RISE_PER_S = 1000 / 3600


class Entry(NamedTuple):
    """One stored value of a register. A quarter hour usually has two: its first and its last."""

    quarter: int  # the start of the quarter hour in which the meter stated the value
    measured: int  # when the value was measured, which for gas can be an hour before `quarter`
    value: Number
    device: str = ""  # the identifier of the meter or sub-meter, if it has one
    # True after a meter swap or rollover, when the rise from the previous entry is not consumption.
    is_restart: bool = False
    # `value + offset` is the published total. Release 0.2 stored no offset.
    offset: Decimal | None = None
    # This number changes when a clock jumps. The time between two entries is reliable only if both
    # have the same number. A negative number marks a date that is only a guess.
    epoch: int = 0


def continues(before: Entry, after: Entry) -> bool:
    """Whether the rise between two entries is consumption, and not a jump such as a new meter's."""
    rise, elapsed_s = after.value - before.value, after.measured - before.measured
    devices = before.device, after.device
    if after.is_restart or rise < 0 or elapsed_s < 0 or (all(devices) and devices[0] != devices[1]):
        return False
    if before.offset is None or after.offset is None:
        return rise <= _FASTEST_RISE_PER_S * max(elapsed_s, QUARTER_S)
    return before.offset == after.offset


class Column(NamedTuple):
    """A delta-encoded sequence of integers. Its first and last numbers need no decoding."""

    first: int
    last: int
    steps: str  # the differences between neighbours, separated by commas

    @classmethod
    def of(cls, numbers: Sequence[int]) -> Self:
        return cls(numbers[0], numbers[-1], ",".join(str(b - a) for a, b in pairwise(numbers)))

    @property
    def is_constant(self) -> bool:
        return not self.steps.strip("0,")

    def numbers(self) -> list[int]:
        return list(accumulate(json.loads(f"[{self.steps}]"), initial=self.first))


class EntryRun(NamedTuple):
    """Consecutive entries of one register, with no meter swap or rollover between them."""

    device: str
    is_restart: bool
    decimals: int
    quarters: Column
    measured: Column
    digits: Column  # the values, without their decimal point
    offset: Decimal | None
    epochs: Column | None  # each entry's `Entry.epoch`, or None if they are all 0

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
        """Decodes one stored day of history. Raises zlib.error if the bytes are damaged."""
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
    """Compresses one day's entries for storage. A day without entries gives empty bytes."""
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
        # Unused, but release 0.2 cannot read a day that lacks this key.
        "is_meter_timed": False,
        "registers": {name: list(map(values, each)) for name, each in runs.items()},
        "series": {name: list(map(series, each)) for name, each in runs.items()},
        "times": list(places),
    }
    # Z_FILTERED makes zlib ignore short repeated strings. In a stream of digits such repeats are
    # accidental, and encoding them takes more bytes than it saves.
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
