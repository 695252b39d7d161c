"""Has each reading of one meter judged, and works out what must be stored with it.

The earlier totals are in the store, in the history's offsets and on the broker, and any one of the
three is enough to continue from. A store that has not been read yet is not an empty store. Until it
has been read, nothing is saved, and totals are given out only if the broker has supplied them.
"""

from collections import deque
from collections.abc import Callable, Mapping
from functools import partial
from typing import NamedTuple

from p1relay.config import MeterConfig
from p1relay.decoding.reading.clock import CENTRAL_EUROPE
from p1relay.decoding.reading.reading import Reading
from p1relay.health import faults
from p1relay.history.archive import UnreadableError
from p1relay.history.recorder import Recorder
from p1relay.metering.judge import CurrentTotals, EarlierTotals, Judge, Judgement
from p1relay.metering.samples import Scaling
from p1relay.metering.saved_state import named_values, recall_state
from p1relay.metering.timekeeper import QUARTER_S, Clocks
from p1relay.service.reporter import Reporter
from p1relay.service.store.store import Store

# While the store is unread, the first and last readings of each quarter hour wait, for ten days.
_MOST_WAITING = 2000
_TOTALS_RECOVERED = faults.STORE_DAMAGED.explain(
    "its saved totals were damaged or missing, and continue from those in its history"
)


class Booking(NamedTuple):
    """What a reading changes. The store writes that and the reading in one transaction."""

    merged: Reading  # as in `Judgement.reading`
    values: Mapping[str, bytes | None]  # the state of the totals and clocks, if it is to be saved
    history: Mapping[int, bytes]  # the days that have changed, by number


class _Waiting(NamedTuple):
    reading: Reading
    wall: float
    steady: float
    quarter: int


class Bookkeeper:
    def __init__(
        self,
        meter: MeterConfig,
        store: Store,
        reporter: Reporter,
        read_clocks: Callable[[], Clocks],
        is_live: bool = True,
    ) -> None:
        self._meter = meter
        self._store = store
        self._reporter = reporter
        self._read_clocks = read_clocks
        self._is_live = is_live
        self._waiting: deque[_Waiting] = deque(maxlen=_MOST_WAITING)
        # what `inherit` was given, or None until it is called
        self._from_broker: tuple[EarlierTotals | None, EarlierTotals | None] | None = None
        self._start_from_store()
        # After a database upgrade, each meter's first values must be confirmed by later readings.
        # Save that requirement now: the database forgets the upgrade as soon as any meter stores a
        # reading.
        self.save()

    @property
    def totals(self) -> CurrentTotals:
        totals = self._judge.totals
        return totals if self._knows_totals else totals._replace(totals={}, offsets={})

    @property
    def doubts_wall_clock(self) -> bool:
        return self._judge.doubts_wall_clock

    def judge(self, reading: Reading, wall: float, steady: float) -> Booking:
        """Dates a reading, checks its registers, and adds the accepted counts to the history.

        `wall` and `steady` are the reading's arrival time as a Unix time and on the monotonic
        clock. This never raises, so that a bug here cannot cost the reading itself.
        """
        try:
            history = {} if self._is_restored else self._restore_if_readable()
            judgement = self._judge.judge(reading, wall, steady)
            if not self._is_restored:
                if moment := judgement.moment:
                    self._keep_waiting(_Waiting(reading, wall, steady, moment.time // QUARTER_S))
                return Booking(judgement.reading, {}, {})
            history |= self._recorder.note(judgement, steady)
            # Whenever history is written, save the meter's totals in the same transaction.
            # Otherwise a crash could leave the history newer than the totals.
            must_save = judgement.must_save or history
            clocks = Clocks(None, wall, steady)
            values = named_values(self._judge.state, clocks) if must_save else {}
        except Exception as error:
            self._reporter.bug("judging a reading", error)
            # The totals may be half updated, so reload them from the store.
            self._start_from_store()
            return Booking(reading, {}, {})
        self._report(judgement)
        return Booking(judgement.reading, values, history)

    def inherit(self, totals: EarlierTotals | None, counts: EarlierTotals | None) -> None:
        """Continues from what an earlier run published, as `Judge.inherit` does, and saves that."""
        self._judge.inherit(totals, counts)
        self._from_broker = totals, counts
        self.save()

    def save(self) -> None:
        """Queues the meter's totals and related state for the store's next write to disk."""
        if self._is_restored:
            for name, value in named_values(self._judge.state, self._read_clocks()).items():
                self._store.remember(self._meter.name, name, value, urgent=True)

    def close(self) -> None:
        self._judge.finish()
        self.save()

    @property
    def _knows_totals(self) -> bool:
        return self._is_restored or bool(self._from_broker and self._from_broker[0])

    def _start_from_store(self) -> None:
        self._judge, self._recorder, self._is_restored = self._read_store()
        self._reporter.overview.attach_history(self._meter.name, self._recorder.archive)

    def _read_store(self) -> tuple[Judge, Recorder, bool]:
        """Returns what the store holds, and whether that is all that it knows of the totals."""
        meter, store = self._meter, self._store
        # Ask first, since another thread may open the store at any moment.
        is_read, was_upgraded = store.is_read, store.was_upgraded
        recall, scale = partial(store.recall, meter.name), Scaling(meter.ct_ratio, meter.model)
        state = recall_state(recall, scale, self._read_clocks(), was_upgraded or not is_read)
        zone = meter.timezone or CENTRAL_EUROPE
        state.clock_state.note_zone(str(zone))
        judge, recorder = Judge(state, self._is_live), Recorder(meter.name, zone, store)
        has_totals = any(state.totals.started())
        if is_read and (was_upgraded or not has_totals):
            try:
                if judge.recover(recorder.last_counts(scale)):
                    self._reporter.warn(_TOTALS_RECOVERED, meter.name)
            except UnreadableError:
                is_read = has_totals or not was_upgraded  # A repair may yet bring the history back.
        recorder.resume(state.totals.latest)
        return judge, recorder, is_read

    def _restore_if_readable(self) -> dict[int, bytes]:
        """Goes back to the store's totals, and judges the waiting readings again against them.

        Returns the days of history that those readings change.
        """
        judge, recorder, is_restored = self._read_store()
        if not is_restored:
            return {}
        given = EarlierTotals.of_counts(self._judge.state.totals.latest)
        has_given_totals = self._knows_totals
        self._judge, self._recorder, self._is_restored = judge, recorder, True
        self._reporter.overview.attach_history(self._meter.name, recorder.archive)
        if self._from_broker:
            judge.inherit(*self._from_broker)
        history: dict[int, bytes] = {}
        while self._waiting:
            reading, wall, steady, _ = self._waiting.popleft()
            history |= recorder.note(judge.judge(reading, wall, steady), steady)
        if has_given_totals:
            judge.inherit(given, None)
        self.save()
        return history

    def _keep_waiting(self, latest: _Waiting) -> None:
        waiting = self._waiting
        if len(waiting) > 1 and waiting[-2].quarter == latest.quarter:
            waiting.pop()
        waiting.append(latest)

    def _report(self, judgement: Judgement) -> None:
        name = self._meter.name
        if judgement.newly_doubted:
            self._reporter.warn(
                f"the count of {', '.join(judgement.newly_doubted)} does not follow from the last; "
                "Home Assistant and the history wait until later readings confirm it",
                name,
            )
        if breaks := [each.name for each in judgement.accepted if each.is_last]:
            self._reporter.info(
                f"{', '.join(breaks)} continues from a different count, as after a replaced meter, "
                "a rollover or a change of ct_ratio; the step is not counted as consumption",
                name,
            )
        if judgement.moment and (redating := judgement.moment.redating) and redating.shift_s:
            self._reporter.info(
                "a clock has proved wrong; the history that it dated is moved by "
                f"{redating.shift_s / 60:+,.0f} minutes",
                name,
            )
