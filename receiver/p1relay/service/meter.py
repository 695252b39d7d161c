"""One meter in the service: which frames are readings, whether it is online, and what to advise."""

from datetime import datetime

from p1relay.config import MeterConfig
from p1relay.decoding.reader import MeterReader
from p1relay.decoding.reading.clock_check import ClockCheck
from p1relay.decoding.reading.reading import Reading
from p1relay.decoding.rejection import Cause, RejectedError
from p1relay.link.events import LinkReport
from p1relay.metering.liveness import Liveness
from p1relay.service.inbox import Arrival
from p1relay.service.last_telegram import LastTelegram
from p1relay.service.memory import MeterMemory
from p1relay.service.mqtt.meter_topics import LinkTopic
from p1relay.service.outputs import Outputs
from p1relay.service.replay_guard import ReplayGuard
from p1relay.service.reporter import Reporter
from p1relay.service.store.store import Store

# Until the real rate is known. No meter sends more rarely than the first.
_CABLE_GAP_S = 10
_NODE_GAP_S = 60


class Meter:
    def __init__(
        self,
        config: MeterConfig,
        store: Store,
        outputs: Outputs,
        clock_check: ClockCheck | None,
        reporter: Reporter,
    ) -> None:
        self.config = config
        self.outputs = outputs
        self._reporter = reporter
        self._reader = MeterReader(config.keys, config.timezone, config.model, config.ct_ratio)
        self._replays = ReplayGuard(config.name, config.keys.key, store, reporter)
        self._last_telegram = LastTelegram(MeterMemory(store, config.name))
        self._clock_check = clock_check
        self._liveness = Liveness(_CABLE_GAP_S if config.node is None else _NODE_GAP_S)
        self._link = LinkTopic()
        self._is_online = False
        self._given_advice: set[str] = set()

    def read(self, frame: bytes, arrival: Arrival, now: float) -> None:
        received = arrival.received
        self._last_telegram.show_to(self._reader, received, now)
        try:
            reading = self._reader.read(frame, now)
            self._replays.check(reading, received, now)
        except RejectedError as rejection:
            self.reject(rejection.cause, str(rejection))
            return
        self._last_telegram.note(frame, reading, received)
        self.outputs.add(reading, received, arrival.steady, now)
        self._liveness.note_reading(now)
        if not self._is_online:
            self._set_online(True)
            self._link.note_change()
        self._advise(reading, received)

    def reject(self, cause: Cause, message: str, count: int = 1) -> None:
        total = self._link.count_rejections(cause, count)
        self._reporter.rejection(self.config.name, cause, message, count, total)

    def note_link(self, report: LinkReport) -> None:
        self._link.note_report(report)
        self._reporter.overview.note_link(self.config.name, report)

    def tick(self, now: float) -> None:
        if self._is_online and now >= self._liveness.overdue_at:
            self._set_online(False)
        if json := self._link.take_due(now):
            self.outputs.show_link(json)
        self.outputs.tick(now)

    def close(self) -> None:
        self.outputs.close()

    def _advise(self, reading: Reading, received: datetime) -> None:
        name, overview = self.config.name, self._reporter.overview
        if check := self._clock_check:
            if new_problem := check.observe(reading.meter_time, received):
                self._reporter.warn(str(new_problem), name)
            overview.set_problem("clock", str(check.problem) if check.problem else None, name)
        if reading.advice and reading.advice not in self._given_advice:
            self._given_advice.add(reading.advice)
            self._reporter.warn(reading.advice, name)
            overview.set_problem("model", reading.advice, name)

    def _set_online(self, is_online: bool) -> None:
        self._is_online = is_online
        self.outputs.set_online(is_online)
        if is_online:
            self._reporter.info("online: readings arrive", self.config.name)
        else:
            self._reporter.warn("offline: its next reading is overdue", self.config.name)
