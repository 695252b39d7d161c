"""Checks each reading's date and registers for plausibility, and stores the reading.

The totals and the history that result from a reading are stored in the same transaction.
"""

from collections.abc import Callable
from functools import partial

from p1relay.config import MeterConfig
from p1relay.decoding.reading.clock import CENTRAL_EUROPE
from p1relay.decoding.reading.reading import Reading
from p1relay.history.recorder import Recorder
from p1relay.metering.judge import Judge, Judgement
from p1relay.metering.samples import Scaling
from p1relay.metering.saved_state import named_values, recall_state
from p1relay.metering.timekeeper import Clocks
from p1relay.service.reporter import Reporter
from p1relay.service.store.store import Store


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

    def book(self, reading: Reading, json: bytes, wall: float, steady: float) -> Judgement:
        """Checks a reading's date and registers for plausibility, and stores the reading.

        `json` is the reading as it will be published. It is stored even if the check raises an
        exception. `wall` and `steady` are the reading's arrival time as a Unix time and on the
        monotonic clock.
        """
        try:
            judgement = self.judge.judge(reading, wall, steady)
            blocks = self._recorder.note(judgement, steady)
            # Whenever history is written, save the meter's totals in the same transaction.
            # Otherwise a crash could leave the history newer than the totals.
            must_save = judgement.must_save or blocks
            clocks = Clocks(None, wall, steady)
            values = named_values(self.judge.state, clocks) if must_save else {}
        except Exception as error:
            self._store.append(self._meter.name, json)
            self._reporter.bug("judging a reading", error)
            # The totals may be half updated, so reload them from the store.
            self._start_from_store()
            return Judgement(reading)
        self._store.append(self._meter.name, json, values, blocks)
        self._report(judgement)
        return judgement

    def inherit(self, totals: bytes | None, counts: bytes | None) -> None:
        """Continues from the totals in an earlier run's retained MQTT messages, and saves them."""
        self.judge.inherit(totals, counts)
        self.save()

    def save(self) -> None:
        """Queues the meter's totals and related state for the store's next write to disk."""
        for name, value in named_values(self.judge.state, self._read_clocks()).items():
            self._store.remember(self._meter.name, name, value, urgent=True)

    def _start_from_store(self) -> None:
        meter, store = self._meter, self._store
        recall, scale = partial(store.recall, meter.name), Scaling(meter.ct_ratio, meter.model)
        state = recall_state(recall, scale, self._read_clocks(), is_cautious=store.was_upgraded)
        self.judge = Judge(state, self._is_live)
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
