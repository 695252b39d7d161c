"""Writes a meter's accepted register values to the history, one per register and quarter hour.

The value that is kept is the one measured nearest to the start of the quarter hour. For an
electricity register, that is the first value to arrive, so it is stored at once and a crash loses
nothing. A gas, water or heat meter reports with a delay, so a later value may replace the first.
The values just before and after a discontinuity (such as a replaced meter) are kept as well, so
that no consumption is lost.
"""

from collections import deque
from collections.abc import Callable, Sequence
from datetime import tzinfo

from p1relay.history import block
from p1relay.history.archive import END_OF_TIME, Archive, BlockStore, LatestEntries, UnreadableError
from p1relay.history.block import Entry, continues
from p1relay.metering.judge import Judgement
from p1relay.metering.samples import REGISTER_UNITS
from p1relay.metering.timekeeper import AGREEMENT_S, DAY_S, QUARTER_S, DateBasis, Moment
from p1relay.metering.totals import AcceptedCount

_MOST_WAITING = 1000  # readings held while the database is unreadable: about ten days' worth

_Day = dict[str, list[Entry]]  # by register
_NamedEntries = list[tuple[str, Entry]]


class Recorder:
    """Records one meter's history. Only one thread may call it."""

    def __init__(self, meter: str, zone: tzinfo, store: BlockStore) -> None:
        self.archive = Archive(meter, zone, store)
        self._days: dict[int, _Day] = {}  # the decoded days that are in use, by day number
        self._changed: set[int] = set()
        # the history's newest quarter hour; None until looked up
        self._newest: int | None = None
        # Entries up to this time predate this run of the gateway, so a clock error found now must
        # not shift them.
        self._earlier_runs_until = END_OF_TIME
        # each register's newest value; only about one value per quarter hour is stored
        self._latest: dict[str, Entry] = {}
        # These readings arrived while the store could not be read, as during a repair.
        self._waiting: deque[tuple[Moment, Sequence[AcceptedCount]]] = deque(maxlen=_MOST_WAITING)

    def note(self, judgement: Judgement, now: float) -> dict[int, bytes]:
        """Adds a checked reading's accepted register values to the history.

        Returns the encoded data of each day that changed, keyed by day number, for the caller to
        store. `now` is the current monotonic time.
        """
        if (moment := judgement.moment) is None:
            return {}
        self._changed.clear()
        try:
            for each in (*self._waiting, (moment, judgement.accepted)):
                is_filed = self._record(*each)
        # Store nothing yet: writing a day that we could not read would erase its entries on disk.
        except UnreadableError:
            self._days, self._newest = {}, None
            self._keep_waiting(moment, judgement.accepted)
            return {}
        self._waiting.clear()
        if is_filed:
            self.archive.latest = LatestEntries(moment.time, now, dict(self._latest))
        self.archive.is_waiting_for_clock = not is_filed and moment.basis is not DateBasis.STEPPED
        blocks = {day: block.encode(self._days[day]) for day in self._changed}
        self._days = {day: each for day, each in self._days.items() if day == moment.time // DAY_S}
        return blocks

    def _keep_waiting(self, moment: Moment, accepted: Sequence[AcceptedCount]) -> None:
        """Queues a reading until the database is readable again.

        One reading per quarter hour is enough, plus any that mark a clock correction or a new
        meter.
        """
        quarter = self._waiting[-1][0].time // QUARTER_S if self._waiting else None
        is_break = any(each.is_first for each in accepted)
        if moment.redating or is_break or (accepted and quarter != moment.time // QUARTER_S):
            self._waiting.append((moment, accepted))

    def _record(self, moment: Moment, accepted: Sequence[AcceptedCount]) -> bool:
        """Records a reading's register values, and returns whether it did.

        A reading is skipped if it has no date, or is older than the newest entry in the history.
        """
        if not (self._make_room(moment) and moment.is_dated):
            return False
        for each in accepted:
            self._file(each, moment)
        return True

    def _make_room(self, moment: Moment) -> bool:
        """Shifts stored entries whose dates have proved wrong, before a new reading is recorded.

        Returns whether the reading dated `moment` may be recorded. It may if no entry is later than
        the reading, or if the reading comes from a replayed recording.
        """
        is_recording = moment.basis is DateBasis.RECORDING
        if self._newest is None:
            self._find_newest()
        if moment.redating:
            epoch, since, shift_s = moment.redating
            since = max(since - 2 * QUARTER_S, self._earlier_runs_until + 1)
            misdated = self._take_out(since, lambda entry: entry.epoch >= epoch)
            self._put_back(misdated, shift_s, may_go_back=is_recording)
        newest = self._newest or 0
        if moment.basis is DateBasis.AGREED and newest > moment.time + 2 * AGREEMENT_S:
            # A wrong clock dated some entries in the future, so shift them to end just before now.
            # The new dates are only a guess. Give these entries a negative `epoch`, since average
            # power is computed only between entries of the same epoch.
            quarter = moment.time - moment.time % QUARTER_S
            misdated = [
                (name, entry._replace(epoch=-1 - abs(entry.epoch)))
                for name, entry in self._take_out(quarter, lambda _: True)
            ]
            self._put_back(misdated, quarter - QUARTER_S - newest, may_go_back=False)
        return is_recording or moment.time >= (self._newest or 0)

    def _take_out(self, since: int, is_misdated: Callable[[Entry], bool]) -> _NamedEntries:
        taken: _NamedEntries = []
        # After a database outage, some days may exist only in memory, so search those too.
        for day in sorted({day for day, _ in self.archive.blocks(since)} | self._days.keys()):
            for name, entries in self._day(day).items():
                if misdated := {
                    each for each in entries if each.quarter >= since and is_misdated(each)
                }:
                    taken += [(name, each) for each in entries if each in misdated]
                    entries[:] = [each for each in entries if each not in misdated]
                    self._changed.add(day)
        self._latest, self.archive.latest = {}, None
        return taken

    def _put_back(self, taken: _NamedEntries, shift_s: int, may_go_back: bool) -> None:
        """Inserts the entries in `taken` into the history again, shifted by `shift_s`.

        Unless `may_go_back` is set, an entry is dropped if it would land before the newest entry in
        the history. That loses no consumption, because register values are cumulative.
        """
        newest = self._find_newest()
        for name, entry in taken:
            quarter = entry.quarter + round(shift_s / QUARTER_S) * QUARTER_S
            if may_go_back or quarter >= newest:
                moved = entry._replace(quarter=quarter, measured=entry.measured + shift_s)
                self._append(name, moved)

    def _file(self, accepted: AcceptedCount, moment: Moment) -> None:
        name, sample = accepted.name, accepted.sample
        if name not in REGISTER_UNITS or sample.value < 0:
            return
        if sample.time is None or sample.time > moment.time:
            return
        quarter = sample.time - sample.time % QUARTER_S
        entries = self._day(quarter // DAY_S).setdefault(name, [])
        last = entries[-1] if entries else None
        device = sample.device_id or (last.device if last else "")
        entry = Entry(
            quarter,
            sample.measured,
            sample.value,
            device,
            accepted.is_first,
            accepted.offset,
            sample.epoch,
        )
        self._latest[name] = entry._replace(is_restart=False)
        if accepted.is_withdrawn:
            del self._latest[name]
            if last and (last.measured, last.value) == (entry.measured, entry.value):
                entries.pop()
                self._changed.add(quarter // DAY_S)
        elif accepted.is_last:
            if last and continues(last, entry) and entry.value != last.value:
                self._append(name, entry)
        elif last is None or last.quarter != quarter or not continues(last, entry):
            self._append(name, entry)
        elif _is_nearer(entry, last):
            entries.pop()
            self._append(name, entry)

    def _append(self, name: str, entry: Entry) -> None:
        """Appends an entry to register `name`, unless that day already has a later entry for it."""
        day = entry.quarter // DAY_S
        entries = self._day(day).setdefault(name, [])
        if entries and (
            entry.quarter < entries[-1].quarter or entry.measured < entries[-1].measured
        ):
            return
        entries.append(entry)
        self._changed.add(day)
        self._newest = max(self._newest or 0, entry.quarter)

    def _day(self, day: int) -> _Day:
        if day not in self._days:
            stored = self.archive.blocks(day * DAY_S, (day + 1) * DAY_S)
            self._days[day] = next((each.entries() for _, each in stored), {})
        return self._days[day]

    def _find_newest(self) -> int:
        days = (self._day(day).values() for day, _ in self.archive.blocks(newest_first=True))
        ends = (max((entries[-1].quarter for entries in day if entries), default=0) for day in days)
        self._newest = next(filter(None, ends), 0)
        self._earlier_runs_until = min(self._earlier_runs_until, self._newest)
        return self._newest


def _is_nearer(entry: Entry, kept: Entry) -> bool:
    """Whether `entry` should replace `kept`, as it was measured nearer to the quarter hour's start.

    `kept` always stays if it is the first value after a discontinuity, such as a replaced meter. It
    also stays if the two values are equal, which saves a write.
    """
    is_nearer = abs(entry.measured - entry.quarter) < abs(kept.measured - entry.quarter)
    return is_nearer and entry.value != kept.value and not kept.is_restart
