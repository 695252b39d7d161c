"""Writes a meter's accepted register values to the history.

For each quarter hour, the values on both sides of its start are kept, because together they bound
the value at the start itself. The earlier one may be the last before a long gap. The quarter hour's
first entry is the value measured nearest to its start, which is the one that the CSV shows. For an
electricity register, that is the first value to arrive, so it is stored at once and a crash loses
nothing. A gas, water or heat meter reports with a delay, so a later value may replace the first.
The values just before and after a discontinuity (such as a replaced meter) are kept as well, so
that no consumption is lost.
"""

from collections import deque
from collections.abc import Callable, Sequence
from datetime import tzinfo
from decimal import Decimal
from itertools import islice

from p1relay.decoding.reading.submeters import REPEATING_FIELDS
from p1relay.history import block
from p1relay.history.archive import Archive, BlockStore, LatestEntries, UnreadableError
from p1relay.history.block import Entry, continues
from p1relay.history.stretch import LONGEST_UPDATE_S
from p1relay.metering.cadence import NODE_GAP_S, Cadence
from p1relay.metering.judge import Judgement
from p1relay.metering.samples import REGISTER_UNITS, Sample, Scaling
from p1relay.metering.timekeeper import (
    AGREEMENT_S,
    DAY_S,
    HOUR_S,
    QUARTER_S,
    DateBasis,
    Moment,
    Redating,
)
from p1relay.metering.totals import AcceptedCount

_MOST_WAITING = 1000  # readings held while the database is unreadable: about ten days' worth
_DAYS_OF_LAST_COUNTS = 3  # The newest day may lack a register that is sent rarely.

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
        # each register's newest value, which is stored once its quarter hour is over
        self._latest: dict[str, Entry] = {}
        self._cadences: dict[str, Cadence] = {}
        # These readings arrived while the store could not be read, as during a repair.
        self._waiting: deque[tuple[Moment, Sequence[AcceptedCount]]] = deque(maxlen=_MOST_WAITING)

    def resume(self, latest: Sequence[AcceptedCount]) -> None:
        """Takes each register's last value from before a restart, which the history may lack."""
        for each in filter(_is_recordable, latest):
            self._latest[each.name] = _entry_of(each)
        self.archive.latest = LatestEntries(dict(self._latest))

    def last_counts(self, scale: Scaling) -> list[AcceptedCount]:
        """Each register's newest stored value, with its offset. Raises UnreadableError."""
        found: dict[str, Entry] = {}
        for _, day in islice(self.archive.blocks(newest_first=True), _DAYS_OF_LAST_COUNTS):
            found = {name: day.runs(name)[-1].last for name in day.names} | found
        return [
            AcceptedCount(name, _sample_of(each, name, scale), each.offset)
            for name, each in found.items()
            if each.offset is not None
        ]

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
            overdue_at = self._expect_next(judgement.reading.is_binary)
            self.archive.latest = LatestEntries(dict(self._latest), overdue_at, (moment.time, now))
        self.archive.is_waiting_for_clock = not is_filed and moment.basis is not DateBasis.STEPPED
        blocks = {day: block.encode(self._days[day]) for day in self._changed}
        self._days = {day: each for day, each in self._days.items() if day == moment.time // DAY_S}
        return blocks

    def _expect_next(self, is_binary: bool) -> dict[str, float]:
        """Returns when each register's next value is overdue, by the history's clock."""
        for name, entry in self._latest.items():
            may_be_hourly = is_binary or name in REPEATING_FIELDS
            cadence = self._cadences.get(name) or Cadence(
                HOUR_S if may_be_hourly else NODE_GAP_S, HOUR_S
            )
            if entry.measured != cadence.noted_at:
                cadence.note(entry.measured)
            self._cadences[name] = cadence
        return {
            name: each.noted_at + min(each.patience_s, LONGEST_UPDATE_S)
            for name, each in self._cadences.items()
        }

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
            self._redate(moment.redating, may_go_back=is_recording)
        newest = self._newest or 0
        if moment.basis is DateBasis.AGREED and newest > moment.time + 2 * AGREEMENT_S:
            # A wrong clock dated some entries in the future, so shift them to end just before now.
            quarter = moment.time - moment.time % QUARTER_S
            misdated = [
                (name, _as_guess(each)) for name, each in self._take_out(quarter, lambda _: True)
            ]
            self._put_back(misdated, quarter - QUARTER_S - newest, may_go_back=False)
        return is_recording or moment.time >= (self._newest or 0)

    def _redate(self, redating: Redating, may_go_back: bool) -> None:
        epoch, since, shift_s, unsure_before = redating
        taken = self._take_out(since - 2 * QUARTER_S, lambda entry: _epoch_of(entry) >= epoch)
        misdated = [
            (name, _as_guess(entry) if entry.epoch < unsure_before else entry)
            for name, entry in taken
        ]
        self._put_back(misdated, shift_s, may_go_back)

    def _take_out(self, since: int, is_misdated: Callable[[Entry], bool]) -> _NamedEntries:
        for name in self._latest:
            self._store_latest(name)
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
        self._latest, self._cadences, self.archive.latest = {}, {}, LatestEntries()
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
        name = accepted.name
        if not _is_recordable(accepted) or (accepted.sample.time or 0) > moment.time:
            return
        entry, before = _entry_of(accepted), self._latest.get(name)
        if before and (before.quarter, before.epoch) != (entry.quarter, entry.epoch):
            self._store_latest(name)
        entries = self._day(entry.quarter // DAY_S).setdefault(name, [])
        last = entries[-1] if entries else None
        entry = entry._replace(device=entry.device or (last.device if last else ""))
        self._latest[name] = entry._replace(is_restart=False)
        if accepted.is_withdrawn:
            del self._latest[name]
            if last and (last.measured, last.value) == (entry.measured, entry.value):
                entries.pop()
                self._changed.add(entry.quarter // DAY_S)
        elif accepted.is_last:
            self._store_latest(name)
        elif last is None or not _is_same_slot(last, entry):
            self._append(name, entry)
        elif _is_nearer(entry, last):
            entries.pop()
            self._append(name, entry)
        elif last.measured < entry.quarter <= entry.measured:
            self._append(name, entry)

    def _store_latest(self, name: str) -> None:
        """Stores a register's newest value as the last of its quarter hour."""
        entry = self._latest[name]
        entries = self._day(entry.quarter // DAY_S).get(name)
        last = entries[-1] if entries else None
        is_later = last and last.quarter == entry.quarter and last.measured < entry.measured
        if last and is_later and continues(last, entry):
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
        return self._newest


def _is_recordable(count: AcceptedCount) -> bool:
    sample = count.sample
    return count.name in REGISTER_UNITS and sample.value >= 0 and sample.time is not None


def _entry_of(count: AcceptedCount) -> Entry:
    sample, time = count.sample, count.sample.time or 0
    return Entry(
        time - time % QUARTER_S,
        sample.measured,
        sample.value,
        sample.device_id or "",
        count.is_first,
        count.offset,
        sample.epoch,
    )


def _sample_of(entry: Entry, name: str, scale: Scaling) -> Sample:
    """The history does not record the scale, so it is taken to be today's."""
    own_scale = None if name in REPEATING_FIELDS else scale
    when = entry.measured, entry.measured, _epoch_of(entry), 0, 0
    return Sample(Decimal(entry.value), entry.device or None, own_scale, None, *when)


def _as_guess(entry: Entry) -> Entry:
    """Marks an entry's date as a guess. The CSV keeps its row, but no bar rests on that date."""
    return entry._replace(epoch=-1 - _epoch_of(entry))


def _epoch_of(entry: Entry) -> int:
    return entry.epoch if entry.epoch >= 0 else -1 - entry.epoch


def _is_same_slot(kept: Entry, entry: Entry) -> bool:
    """Whether two entries are of one quarter hour, with no jump of a clock or a count between."""
    is_same_time = (kept.quarter, kept.epoch) == (entry.quarter, entry.epoch)
    return is_same_time and continues(kept, entry)


def _is_nearer(entry: Entry, kept: Entry) -> bool:
    """Whether `entry` should replace `kept`, as it was measured nearer to the quarter hour's start.

    `kept` always stays if it is the first value after a discontinuity, such as a replaced meter. It
    also stays if the two values are equal, which saves a write.
    """
    is_nearer = abs(entry.measured - entry.quarter) < abs(kept.measured - entry.quarter)
    return is_nearer and entry.value != kept.value and not kept.is_restart
