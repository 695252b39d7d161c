"""One meter in the service. `Meter.read` takes a frame from its bytes to its outputs."""

from collections.abc import Callable, Mapping
from datetime import datetime

from p1relay.config import Config, MeterConfig
from p1relay.decoding.rejection import Cause, RejectedError
from p1relay.link.events import LinkReport
from p1relay.metering.cadence import CABLE_GAP_S, LONGEST_READING_GAP_S, NODE_GAP_S, Cadence
from p1relay.metering.timekeeper import Clocks
from p1relay.service.adviser import Adviser
from p1relay.service.bookkeeper import Bookkeeper
from p1relay.service.crossing_guard import CrossingGuard
from p1relay.service.decoder import Decoder
from p1relay.service.mqtt.meter_topics import LinkTopic
from p1relay.service.mqtt.publisher import Publisher
from p1relay.service.outputs import Outputs, Stamped
from p1relay.service.replay_guard import ReplayGuard
from p1relay.service.reporter import Reporter
from p1relay.service.store.store import MeterValues, Store
from p1relay.service.tcp.server import TelegramServer


class Meter:
    """Only the intake's thread may use it. Pass `is_live=False` for recorded frames."""

    def __init__(
        self,
        config: Config,
        meter: MeterConfig,
        store: Store,
        publisher: Publisher,
        server: TelegramServer | None,
        reporter: Reporter,
        read_clocks: Callable[[], Clocks],
        is_live: bool = True,
    ) -> None:
        self.config = meter
        self._store = store
        self._reporter = reporter
        self._read_clocks = read_clocks
        self._decoder = Decoder(meter, MeterValues(store, meter.name))
        self._crossings = CrossingGuard(meter, config.meters, store, reporter)
        self._replays = ReplayGuard(meter.name, meter.keys.key, store, reporter)
        self._bookkeeper = Bookkeeper(meter, store, reporter, read_clocks, is_live)
        self._outputs = Outputs(config, meter, store, publisher, server, reporter.overview)
        self._adviser = Adviser(meter, reporter, is_live)
        assumed_s = CABLE_GAP_S if meter.node is None else NODE_GAP_S
        self._cadence = Cadence(assumed_s, LONGEST_READING_GAP_S)
        self._link = LinkTopic()
        self._is_online = False

    def read(self, frame: bytes, received: datetime, steady: float) -> None:
        """Decodes a frame, refuses a replay or another meter's, and judges, commits and publishes.

        `received` and `steady` are the frame's arrival by the wall clock and the monotonic clock.
        """
        now = self._now()
        try:
            reading = self._decoder.decode(frame, received, now)
            if not self._crossings.is_own(reading):
                return
            counter = self._replays.admit(reading, received, now)
        except RejectedError as rejection:
            self.reject(rejection.cause, self._crossings.explain(rejection, frame))
            return
        stamped = Stamped.of(reading, received)
        booking = self._bookkeeper.judge(reading, received.timestamp(), steady)
        self._crossings.remember(booking.merged)
        self._store.commit(
            self.config.name, stamped.json.encode(), booking.values, booking.history, counter
        )
        self._outputs.publish(stamped, booking.merged, self._bookkeeper.totals, now)
        self._note_alive(now)
        self._adviser.advise(reading, received, now, self._bookkeeper.doubts_wall_clock)

    def resume(self, retained: Mapping[str, bytes]) -> None:
        """Continues from the messages that earlier runs left on the broker, given by topic.

        Home Assistant is sent nothing until this has succeeded, because the totals in the store may
        be older than the ones that it has seen.
        """
        self._bookkeeper.inherit(*self._outputs.recall(retained))
        self._outputs.resume(self._bookkeeper.totals, self._now())

    def reject(self, cause: Cause, message: str, count: int = 1) -> None:
        total = self._link.count_rejections(cause, count)
        self._reporter.rejection(self.config.name, cause, message, count, total)

    def note_link(self, report: LinkReport) -> None:
        self._link.note_report(report)
        self._reporter.overview.note_link(self.config.name, report)

    def tick(self, now: float) -> None:
        if self._is_online and now >= self._cadence.overdue_at:
            self._bookkeeper.save()  # A crash must not lose the last counts before a long gap.
            self._set_online(False, now)
        if json := self._link.take_due(now):
            self._outputs.publish_link(json)
        self._outputs.tick(now)

    def close(self) -> None:
        self._bookkeeper.close()
        self._outputs.flush(self._now())

    def _now(self) -> float:
        return self._read_clocks().steady

    def _note_alive(self, now: float) -> None:
        self._cadence.note(now)
        if not self._is_online:
            self._set_online(True, now)
            self._link.note_change()

    def _set_online(self, is_online: bool, now: float) -> None:
        self._is_online = is_online
        self._outputs.publish_availability(is_online, now)
        if is_online:
            self._reporter.info("online: readings arrive", self.config.name)
        else:
            self._reporter.warn("offline: its next reading is overdue", self.config.name)
