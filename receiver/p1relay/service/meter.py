"""One meter, from its frames to its readings: check, store, and only then tell anyone."""

import json
import math
from dataclasses import asdict
from datetime import datetime

from p1relay.config import MeterConfig
from p1relay.decoding.reader import MeterReader
from p1relay.decoding.reading.reading import Reading
from p1relay.decoding.rejection import Cause, RejectedError
from p1relay.link.events import LinkReport
from p1relay.service import replay
from p1relay.service.liveness import Liveness
from p1relay.service.mqtt.meter_topics import MeterTopics
from p1relay.service.raw_tcp import TelegramServer
from p1relay.service.reporter import Reporter
from p1relay.service.store.store import Store

# Until the real rate is known. No meter sends more rarely than the first.
_CABLE_GAP_S = 10
_NODE_GAP_S = 60
# The link's state changes with every packet, and each message is a row in someone's database.
_LINK_EVERY_S = 10
_REJECTIONS_EVERY_S = 1
_LINK_DECIMALS = 5


class Meter:
    def __init__(
        self,
        config: MeterConfig,
        store: Store,
        topics: MeterTopics,
        server: TelegramServer | None,
        reporter: Reporter,
    ) -> None:
        self.config = config
        self._store = store
        self._topics = topics
        self._server = server
        self._reporter = reporter
        self._reader = MeterReader(config.keys, config.timezone)
        self._liveness = Liveness(_CABLE_GAP_S if config.node is None else _NODE_GAP_S)
        self._is_online = False
        self._report: LinkReport | None = None
        self._rejections = dict.fromkeys(Cause, 0)
        self._link_sent_at = -math.inf
        self._link_due_at = math.inf

    def read(self, frame: bytes, received: datetime, now: float) -> None:
        try:
            reading = self._reader.read(frame)
            self._refuse_replay(reading)
        except RejectedError as rejection:
            self.reject(rejection.cause, str(rejection))
            return
        text = reading.to_json(received=received.isoformat(timespec="milliseconds"))
        self._store.append(self.config.name, text.encode())
        self._topics.show_reading(reading, text)
        if self._server:
            self._server.send(reading.telegram)
        self._reporter.overview.note_reading(self.config.name, reading)
        self._liveness.note_reading(now)
        if not self._is_online:
            self._set_online(True)
            self._send_link_within(_LINK_EVERY_S)

    def reject(self, cause: Cause, message: str, count: int = 1) -> None:
        self._rejections[cause] += count
        self._reporter.rejection(self.config.name, cause, message, count, self._rejections[cause])
        self._send_link_within(_REJECTIONS_EVERY_S)

    def note_link(self, report: LinkReport) -> None:
        self._report = report
        self._reporter.overview.note_link(self.config.name, report)
        self._send_link_within(_LINK_EVERY_S)

    def tick(self, now: float) -> None:
        if self._is_online and now >= self._liveness.overdue_at:
            self._set_online(False)
        if now >= self._link_due_at:
            self._link_sent_at, self._link_due_at = now, math.inf
            self._topics.show_link(self._link_json())

    def _refuse_replay(self, reading: Reading) -> None:
        key, title, counter = self.config.keys.key, reading.system_title, reading.frame_counter
        if not reading.authenticated or key is None or title is None or counter is None:
            return
        which = self.config.name, replay.counter_id(key, title)
        time = int(reading.meter_time.timestamp()) if reading.meter_time else None
        before = self._store.mark(which)
        self._store.set_mark(which, replay.advance(before, counter, time))
        if before and counter <= before.counter:
            self._reporter.warn("the meter has restarted its frame counter", self.config.name)

    def _set_online(self, is_online: bool) -> None:
        self._is_online = is_online
        if self._server and not is_online:
            self._server.forget_latest()
        self._topics.show_online(is_online)
        self._reporter.overview.set_online(self.config.name, is_online)
        if is_online:
            self._reporter.info("online: readings arrive", self.config.name)
        else:
            self._reporter.warn("offline: its next reading is overdue", self.config.name)

    def _send_link_within(self, interval_s: float) -> None:
        self._link_due_at = min(self._link_due_at, self._link_sent_at + interval_s)

    def _link_json(self) -> str:
        values = {
            name: round(value, _LINK_DECIMALS) if isinstance(value, float) else value
            for name, value in (asdict(self._report) if self._report else {}).items()
        }
        return json.dumps({**values, "rejections": self._rejections})
