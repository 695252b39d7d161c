"""Keeps, for each register, the statement that is nearest to the start of each quarter hour.

That is the first in the quarter hour, so it is stored at once and a crash loses nothing. A
sub-meter's value for that moment comes a little later, and then takes its place.
"""

from collections.abc import Collection, Mapping
from datetime import datetime, tzinfo
from itertools import islice

from p1relay.decoding.reading.reading import Number, Reading
from p1relay.history import block
from p1relay.history.archive import Archive, BlockStore, Latest, UnreadableError
from p1relay.history.entry import DAY_S, QUARTER_S, Entry, continues, is_same_device
from p1relay.history.statement import Statement, seconds, statements
from p1relay.history.timekeeper import AGREEMENT_S, Clocks, Dated, Timekeeper

_Statements = dict[str, Statement]

_CLOCK_STEP_S = 300  # the gateway's clock was set, and did not just drift
_SETTING_EXPECTED_WITHIN_S = 3600  # of the start; a later step is a computer that slept
_SUB_METER_AHEAD_S = 300
_SUB_METER_BEHIND_S = 3600 + QUARTER_S  # the slowest report once an hour


class Recorder:
    """For one meter, on one thread."""

    def __init__(self, meter: str, zone: tzinfo, store: BlockStore) -> None:
        self.archive = Archive(meter, zone, store)
        self._store = store
        self._timekeeper: Timekeeper[_Statements] | None = None
        self._newest = 0  # quarter hour
        self._today: dict[str, list[Entry]] = {}  # of the UTC day that holds `_newest`
        self._before_today: dict[str, Entry] = {}
        self._latest: dict[str, Entry] = {}
        self._restarted: set[str] = set()  # since their last entry
        self._first_clocks: Clocks | None = None
        self._gateway_timed_from: int | None = None

    def note(
        self,
        reading: Reading,
        trusted: Mapping[str, Number],
        received: datetime,
        now: float,
        restarted: Collection[str] = (),
    ) -> None:
        """`trusted` has the reading's registers, less any false zero or impossible step.
        `restarted` names those that count anew from here. `now` is in monotonic seconds."""
        if not trusted:
            return
        clocks = Clocks(seconds(reading.fields.get("timestamp")), int(received.timestamp()), now)
        try:
            dated = self._date(statements(reading.fields, trusted, restarted), clocks)
        except UnreadableError:
            self._timekeeper = None  # a day that is written blind would replace the stored one
            return
        usable = [each for each in dated if each.time >= self._newest]
        self.archive.is_waiting_for_clock = not usable
        for each in usable:
            self._record(each)
        if usable:
            self.archive.latest = Latest(usable[-1].time, now, dict(self._latest))

    def _date(self, stated: _Statements, clocks: Clocks) -> list[Dated[_Statements]]:
        if self._timekeeper is None:
            self._timekeeper = Timekeeper(was_meter_timed=self._load())
        if self._has_gateway_been_set(clocks):
            self._timekeeper.note_gateway_set()
            if self._gateway_timed_from is not None:
                self._withdraw_from(self._gateway_timed_from)
        dated = self._timekeeper.date(stated, clocks, self._newest)
        if self._timekeeper.do_clocks_agree and self._newest > clocks.gateway + 2 * AGREEMENT_S:
            # Both clocks say that these quarter hours are yet to come.
            self._withdraw_from(clocks.gateway)
        return dated

    def _has_gateway_been_set(self, clocks: Clocks) -> bool:
        first = self._first_clocks = self._first_clocks or clocks
        running_s = clocks.now - first.now
        step_s = clocks.gateway - first.gateway - running_s
        if running_s > _SETTING_EXPECTED_WITHIN_S or abs(step_s) < _CLOCK_STEP_S:
            return False
        self._first_clocks = first._replace(gateway=first.gateway + int(step_s))
        return True

    def _load(self) -> bool:
        """Returns whether the meter's clock dated the newest quarter hour."""
        days = [each for _, each in islice(self.archive.blocks(newest_first=True), 2)]
        today, before = (*(each.entries() for each in days), {}, {})[:2]
        self._today = today
        self._before_today = {name: entries[-1] for name, entries in before.items()}
        self._newest = max((entries[-1].quarter for entries in today.values()), default=0)
        self._latest = {}
        return bool(days) and days[0].is_meter_timed

    def _withdraw_from(self, time: int) -> None:
        for day, stored in self.archive.blocks(time):
            kept = {
                name: [entry for entry in entries if entry.quarter < time]
                for name, entries in stored.entries().items()
            }
            self._store.put_history(
                self.archive.meter, day, block.encode(kept, stored.is_meter_timed)
            )
        self._gateway_timed_from = self.archive.latest = None
        self._load()

    def _record(self, dated: Dated[_Statements]) -> None:
        stated, time, is_meter_timed = dated
        quarter = time - time % QUARTER_S
        if quarter // DAY_S != self._newest // DAY_S:
            self._before_today |= {name: each[-1] for name, each in self._today.items() if each}
            self._today = {}
        if is_meter_timed:
            self._gateway_timed_from = None
        elif self._gateway_timed_from is None and quarter > self._newest:
            self._gateway_timed_from = quarter
        self._newest = quarter
        changes = [self._keep(name, each, quarter, time) for name, each in stated.items()]
        if any(changes):
            stored = block.encode(self._today, is_meter_timed)
            self._store.put_history(self.archive.meter, quarter // DAY_S, stored)

    def _keep(self, name: str, statement: Statement, quarter: int, time: int) -> bool:
        """Returns whether the day's block has changed."""
        entries = self._today.setdefault(name, [])
        last = entries[-1] if entries else self._before_today.get(name)
        before = self._latest.get(name, last)
        if statement.is_restart:
            self._restarted.add(name)
        measured = _measured(statement, time, before)
        device = statement.device or (before.device if before else "")
        entry = Entry(quarter, measured, statement.value, device, name in self._restarted)
        if last and _is_false_zero(entry, last):
            return False
        self._latest[name] = entry
        if name not in self._before_today and _began_falsely(entries, entry):
            entries.clear()
        if entries and entries[-1].quarter == quarter:
            if not _is_nearer(entry, entries[-1]):
                return False
            entry = entry._replace(is_restart=entries.pop().is_restart)
        entries.append(entry)
        self._restarted.discard(name)
        self._latest[name] = entry._replace(is_restart=False)
        return True


def _measured(statement: Statement, time: int, before: Entry | None) -> int:
    own_time = statement.own_time
    if own_time is None:
        return time
    if -_SUB_METER_AHEAD_S <= time - own_time <= _SUB_METER_BEHIND_S:
        return max(own_time, before.measured) if before else own_time
    # Its clock is wrong, or it is out of reach and the meter repeats its last value.
    if before:
        return before.measured if before.value == statement.value else time
    return min(own_time, time)


def _is_nearer(entry: Entry, kept: Entry) -> bool:
    is_nearer = abs(entry.measured - entry.quarter) < abs(kept.measured - entry.quarter)
    return is_nearer and continues(kept, entry)


def _is_false_zero(entry: Entry, last: Entry) -> bool:
    """However long it lasts. A register that has really rolled over soon leaves zero."""
    return entry.value == 0 and last.value != 0 and is_same_device(last.device, entry.device)


def _began_falsely(entries: list[Entry], entry: Entry) -> bool:
    """A register's very first value has nothing to be checked against, but the next shows it up."""
    if not entries or not is_same_device(entries[-1].device, entry.device):
        return False
    first, last = entries[0], entries[-1]
    has_leapt = entry.value > last.value and not continues(last, entry._replace(is_restart=False))
    return has_leapt and (len(entries) == 1 or first.value == last.value == 0)
