"""The day being recorded. Of each register, it keeps the statement that is nearest to the start
of each quarter hour.

That is the first in the quarter hour, so it is stored at once and a crash loses nothing. A
sub-meter's value for that moment comes a little later, and then takes its place.
"""

from collections.abc import Mapping

from p1relay.history.entry import (
    DAY_S,
    QUARTER_S,
    Entry,
    Point,
    continues,
    is_possible_rise,
    is_same_device,
    point_of,
)
from p1relay.history.statement import Statement

Entries = dict[str, list[Entry]]  # by register

_SUBMETER_AHEAD_S = 300
_SUBMETER_BEHIND_S = 3600 + QUARTER_S  # the slowest report once an hour


class OpenDay:
    def __init__(self, entries: Entries | None = None, day_before: Entries | None = None) -> None:
        self.entries = entries or {}
        self.newest = max((each[-1].quarter for each in self.entries.values()), default=0)
        self.latest: dict[str, Entry] = {}  # whether kept or not
        self._before = {name: each[-1] for name, each in (day_before or {}).items()}
        self._restarted: set[str] = set()  # since their last entry
        self._at_false_zero: set[str] = set()

    def add(self, stated: Mapping[str, Statement], time: int) -> bool:
        """Returns whether `entries` has changed. `time` is never before `newest`."""
        if time // DAY_S != self.newest // DAY_S:
            self._before |= {name: each[-1] for name, each in self.entries.items()}
            self.entries = {}
        self.newest = time - time % QUARTER_S
        false_starts = [name for name in stated if self._began_falsely(name, stated[name], time)]
        for name in false_starts:
            del self.entries[name]
            self.latest.pop(name, None)
        trusted = [name for name in stated if stated[name].is_trusted]
        zeros = {name for name in trusted if self._is_false_zero(name, stated[name])}
        changes = [self._keep(name, stated[name], time) for name in trusted if name not in zeros]
        self._at_false_zero = self._at_false_zero.difference(trusted) | zeros
        return any(changes) or bool(false_starts)

    def _last(self, name: str) -> Entry | None:
        return self.entries[name][-1] if name in self.entries else self._before.get(name)

    def _began_falsely(self, name: str, statement: Statement, time: int) -> bool:
        """A register's very first value has nothing to be checked against. A leap shows it up."""
        entries = self.entries.get(name)
        if not entries or name in self._before or (len(entries) > 1 and entries[-1].value):
            return False
        last, value = entries[-1], statement.value
        is_leap = not statement.is_trusted or not is_possible_rise(
            point_of(last), Point(time, float(value))
        )
        return value > last.value and is_leap and is_same_device(last.device, statement.device)

    def _is_false_zero(self, name: str, statement: Statement) -> bool:
        """Or a total that has fallen by just the tariffs that read zero, however long it lasts.
        A register that has really rolled over soon leaves zero."""
        last = self._last(name)
        if not last or statement.value >= last.value:
            return False
        missing = sum(each.value for each in map(self._last, statement.tariffs_at_zero) if each)
        is_explained = statement.value == 0 or statement.value + missing >= last.value
        return is_explained and is_same_device(last.device, statement.device)

    def _keep(self, name: str, statement: Statement, time: int) -> bool:
        if statement.is_restart and name not in self._at_false_zero:
            self._restarted.add(name)
        before = self.latest.get(name) or self._last(name)
        entry = self.latest[name] = Entry(
            self.newest,
            _measured(statement, time, before),
            statement.value,
            statement.device or (before.device if before else ""),
            name in self._restarted,
        )
        entries = self.entries.setdefault(name, [])
        if entries and entries[-1].quarter == entry.quarter:
            if not _is_nearer(entry, entries[-1]):
                return False
            entry = entry._replace(is_restart=entries.pop().is_restart)
        entries.append(entry)
        self._restarted.discard(name)
        self.latest[name] = entry._replace(is_restart=False)
        return True


def _measured(statement: Statement, time: int, before: Entry | None) -> int:
    own_time = statement.own_time
    if own_time is None:
        return time
    if -_SUBMETER_AHEAD_S <= time - own_time <= _SUBMETER_BEHIND_S:
        return max(own_time, before.measured) if before else own_time
    # Its clock is wrong, or it is out of reach and the meter repeats its last value.
    if before:
        return before.measured if before.value == statement.value else time
    return min(own_time, time)


def _is_nearer(entry: Entry, kept: Entry) -> bool:
    """The same value again is not worth a write."""
    is_nearer = abs(entry.measured - entry.quarter) < abs(kept.measured - entry.quarter)
    return is_nearer and entry.value != kept.value and continues(kept, entry)
