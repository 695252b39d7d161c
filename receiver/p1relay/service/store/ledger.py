"""The counters, named values and new history, in memory, and which of them the disk lacks."""

from collections.abc import Mapping
from typing import TypeVar

from p1relay.service.replay import Mark
from p1relay.service.store.records import (
    COUNTERS_COPY,
    HELD_BACK,
    LOCK_OUT,
    CounterKey,
    DayKey,
    Records,
    ValueKey,
    copy_of_marks,
)

_MOST_DAYS_IN_MEMORY = 1000

_Key = TypeVar("_Key")
_Item = TypeVar("_Item")


class Ledger:
    def __init__(self) -> None:
        self.marks: dict[CounterKey, Mark] = {}
        self.values: dict[ValueKey, bytes] = {}
        self.due = Records()  # for the next write
        self._marks_without_reading: set[CounterKey] = set()
        self._lazy_values: set[ValueKey] = set()

    @property
    def has_due(self) -> bool:
        return bool(self.due.marks or self.due.values or self.due.history)

    def merge(self, marks: Mapping[CounterKey, Mark], values: Mapping[ValueKey, bytes]) -> None:
        """A file has been opened. What is in memory is newer, and the file may lack any of it."""
        self.marks = {**_still_wanted(marks, self.due.marks), **self.marks}
        self.due.values |= self.values
        self.values = {**_still_wanted(values, self.due.values), **self.values}
        self._marks_without_reading.clear()
        for key in self.marks:
            self._make_mark_due(key)

    def set_mark(self, key: CounterKey, mark: Mark) -> None:
        self.marks[key] = mark
        self._marks_without_reading.add(key)

    def note_reading(self) -> None:
        """A mark that was written without its reading would keep a second copy of that out."""
        while self._marks_without_reading:
            self._make_mark_due(self._marks_without_reading.pop())

    def forget_marks(self, meter: str) -> int:
        keys = [key for key in self.marks if key[0] == meter]
        for key in keys:
            del self.marks[key]
            self._marks_without_reading.discard(key)
            self.due.marks[key] = None
        self.set_value((meter, COUNTERS_COPY), None)
        self.set_value((meter, LOCK_OUT), None)
        return len(keys)

    def set_value(self, key: ValueKey, value: bytes | None, urgent: bool = False) -> None:
        before = self.values.get(key)
        if value == before and not (urgent and key in self._lazy_values):
            return
        if value is None:
            del self.values[key]
        else:
            self.values[key] = value
        if urgent or before is None or value is None or key in self.due.values:
            self._lazy_values.discard(key)
            self.due.values[key] = value
        else:
            self._lazy_values.add(key)

    def set_history(self, key: DayKey, block: bytes) -> None:
        self.due.history[key] = block
        if len(self.due.history) > _MOST_DAYS_IN_MEMORY:
            del self.due.history[next(iter(self.due.history))]

    def make_all_due(self) -> None:
        self.due.values |= {key: self.values[key] for key in self._lazy_values}
        self._lazy_values.clear()

    def essentials(self) -> Records:
        """Of what is due, that which keeps a restart from publishing anything old as new."""
        values = {key: value for key, value in self.due.values.items() if key[1] == HELD_BACK}
        return Records(marks=dict(self.due.marks), values=values)

    def note_written(self, records: Records) -> None:
        self.due = Records(
            marks={key: each for key, each in self.due.marks.items() if key not in records.marks},
            values={
                key: each for key, each in self.due.values.items() if key not in records.values
            },
            history={} if records.history else self.due.history,
        )

    def _make_mark_due(self, key: CounterKey) -> None:
        self.due.marks[key] = self.marks[key]
        self.set_value((key[0], COUNTERS_COPY), copy_of_marks(key[0], self.marks))


def _still_wanted(stored: Mapping[_Key, _Item], due: Mapping[_Key, object]) -> dict[_Key, _Item]:
    return {key: item for key, item in stored.items() if key not in due}
