"""Has each reading of one meter judged, and works out what must be stored with it."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import NamedTuple

from p1relay.config import MeterConfig
from p1relay.decoding.reading.clock import CENTRAL_EUROPE
from p1relay.decoding.reading.reading import Reading
from p1relay.history.recorder import Recorder
from p1relay.metering.judge import CurrentTotals, EarlierTotals, Judge, Judgement
from p1relay.metering.samples import Scaling
from p1relay.metering.saved_state import named_values, recall_state
from p1relay.metering.timekeeper import Clocks
from p1relay.service.reporter import Reporter
from p1relay.service.store.store import Store


class Booking(NamedTuple):
    """What a reading changes. The store writes that and the reading in one transaction."""

    merged: Reading  # as in `Judgement.reading`
    values: Mapping[str, bytes | None]  # the state of the totals and clocks, if it is to be saved
    history: Mapping[int, bytes]  # the days that have changed, by number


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
        self._start_from_store()
        # After a database upgrade, each meter's first values must be confirmed by later readings.
        # Save that requirement now: the database forgets the upgrade as soon as any meter stores a
        # reading.
        self.save()

    @property
    def totals(self) -> CurrentTotals:
        return self._judge.totals

    def judge(self, reading: Reading, wall: float, steady: float) -> Booking:
        """Dates a reading, checks its registers, and adds the accepted counts to the history.

        `wall` and `steady` are the reading's arrival time as a Unix time and on the monotonic
        clock. This never raises, so that a bug here cannot cost the reading itself.
        """
        try:
            judgement = self._judge.judge(reading, wall, steady)
            history = self._recorder.note(judgement, steady)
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
        self.save()

    def save(self) -> None:
        """Queues the meter's totals and related state for the store's next write to disk."""
        for name, value in named_values(self._judge.state, self._read_clocks()).items():
            self._store.remember(self._meter.name, name, value, urgent=True)

    def _start_from_store(self) -> None:
        meter, store = self._meter, self._store
        recall, scale = partial(store.recall, meter.name), Scaling(meter.ct_ratio, meter.model)
        state = recall_state(recall, scale, self._read_clocks(), is_cautious=store.was_upgraded)
        self._judge = Judge(state, self._is_live)
        self._recorder = Recorder(meter.name, meter.timezone or CENTRAL_EUROPE, store)
        self._reporter.overview.attach_history(meter.name, self._recorder.archive)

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
        if judgement.moment and (redating := judgement.moment.redating):
            self._reporter.info(
                "a clock has proved wrong; the history that it dated is moved by "
                f"{redating.shift_s / 60:+,.0f} minutes",
                name,
            )
