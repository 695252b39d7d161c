"""Files a meter's accepted counts under their quarter hours.

Of each register it keeps the count that is nearest to the start of each quarter hour. That is the
first one in it, so it is stored at once and a crash loses nothing. A sub-meter's count for that
moment comes a little later, and then takes the place of the first. The counts on both sides of a
break are kept as well, so that the sums lose nothing but the step.
"""

from collections import deque
from collections.abc import Callable, Sequence
from datetime import tzinfo

from p1relay.history import block
from p1relay.history.archive import END_OF_TIME, Archive, BlockStore, Latest, UnreadableError
from p1relay.history.block import Entry, continues
from p1relay.metering.judge import Judgement
from p1relay.metering.samples import REGISTER_UNITS
from p1relay.metering.timekeeper import AGREEMENT_S, DAY_S, QUARTER_S, Basis, Moment
from p1relay.metering.totals import Accepted

_MOST_WAITING = 1000  # About ten days of quarter hours.

_Day = dict[str, list[Entry]]  # by register
_NamedEntries = list[tuple[str, Entry]]


class Recorder:
    """For one meter, on one thread."""

    def __init__(self, meter: str, zone: tzinfo, store: BlockStore) -> None:
        self.archive = Archive(meter, zone, store)
        self._days: dict[int, _Day] = {}  # those in use, by their number
        self._changed: set[int] = set()
        self._newest: int | None = None  # the last quarter hour with an entry, once it is read
        self._earlier_runs_until = END_OF_TIME  # No guess of this run has dated anything before.
        self._latest: dict[str, Entry] = {}  # of each register, whether it was kept or not
        # What came while the store could not be read, as during a repair.
        self._waiting: deque[tuple[Moment, Sequence[Accepted]]] = deque(maxlen=_MOST_WAITING)

    def note(self, judgement: Judgement, now: float) -> dict[int, bytes]:
        """The blocks to store with this reading, by day. `now` is in monotonic seconds."""
        if (moment := judgement.moment) is None:
            return {}
        self._changed.clear()
        try:
            for each in (*self._waiting, (moment, judgement.accepted)):
                is_filed = self._record(*each)
        except UnreadableError:  # A day that is written blind would replace the stored one.
            self._days, self._newest = {}, None
            self._keep_waiting(moment, judgement.accepted)
            return {}
        self._waiting.clear()
        if is_filed:
            self.archive.latest = Latest(moment.time, now, dict(self._latest))
        self.archive.is_waiting_for_clock = not is_filed and moment.basis is not Basis.STEPPED
        blocks = {day: block.encode(self._days[day]) for day in self._changed}
        self._days = {day: each for day, each in self._days.items() if day == moment.time // DAY_S}
        return blocks

    def _keep_waiting(self, moment: Moment, accepted: Sequence[Accepted]) -> None:
        """Only what would have changed a block."""
        quarter = self._waiting[-1][0].time // QUARTER_S if self._waiting else None
        is_break = any(each.is_first for each in accepted)
        if moment.redating or is_break or (accepted and quarter != moment.time // QUARTER_S):
            self._waiting.append((moment, accepted))

    def _record(self, moment: Moment, accepted: Sequence[Accepted]) -> bool:
        """Returns False for a reading that has no date, or whose date history has passed."""
        if not (self._make_room(moment) and moment.is_dated):
            return False
        for each in accepted:
            self._file(each, moment)
        return True

    def _make_room(self, moment: Moment) -> bool:
        """Moves misdated entries. Returns whether this moment comes after all that are left."""
        is_recording = moment.basis is Basis.RECORDING
        if self._newest is None:
            self._find_newest()
        if moment.redating:
            epoch, since, shift_s = moment.redating
            since = max(since - 2 * QUARTER_S, self._earlier_runs_until + 1)
            misdated = self._take_out(since, lambda entry: entry.epoch >= epoch)
            self._put_back(misdated, shift_s, may_go_back=is_recording)
        newest = self._newest or 0
        if moment.basis is Basis.AGREED and newest > moment.time + 2 * AGREEMENT_S:
            # An earlier run has dated these in the future, so they are made to end just before now.
            # Their distance from the entries that stay is unknown, so they get epochs of their own.
            quarter = moment.time - moment.time % QUARTER_S
            misdated = [
                (name, entry._replace(epoch=-1 - abs(entry.epoch)))
                for name, entry in self._take_out(quarter, lambda _: True)
            ]
            self._put_back(misdated, quarter - QUARTER_S - newest, may_go_back=False)
        return is_recording or moment.time >= (self._newest or 0)

    def _take_out(self, since: int, is_misdated: Callable[[Entry], bool]) -> _NamedEntries:
        taken: _NamedEntries = []
        for day, _ in self.archive.blocks(since):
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
        """An entry that would land among earlier ones is left out. The next has its consumption."""
        newest = self._find_newest()
        for name, entry in taken:
            quarter = entry.quarter + round(shift_s / QUARTER_S) * QUARTER_S
            if may_go_back or quarter >= newest:
                moved = entry._replace(quarter=quarter, measured=entry.measured + shift_s)
                self._append(name, moved)

    def _file(self, accepted: Accepted, moment: Moment) -> None:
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
        """Does nothing unless the entry comes after the last one of its register and day."""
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
    """The first count of a series stays, and the same value again is not worth a write."""
    is_nearer = abs(entry.measured - entry.quarter) < abs(kept.measured - entry.quarter)
    return is_nearer and entry.value != kept.value and not kept.is_restart
