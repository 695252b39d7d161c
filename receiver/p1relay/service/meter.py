"""One meter in the service: decodes its frames, rejects replays, and tracks whether it is online.

Each accepted reading goes to the meter's `Outputs`, which store and publish it.
"""

import json
from contextlib import suppress
from datetime import datetime

from p1relay.config import MeterConfig
from p1relay.decoding.reader import MeterReader
from p1relay.decoding.reading.clock_check import ClockCheck
from p1relay.decoding.reading.reading import Reading
from p1relay.decoding.rejection import Cause, RejectedError
from p1relay.decoding.telegram.trailer import find_trailer
from p1relay.health import faults
from p1relay.link.events import LinkReport
from p1relay.metering import replay
from p1relay.metering.liveness import Liveness
from p1relay.metering.replay import FrameStamp, Freshness, stamp_of, why_refused
from p1relay.service.inbox import Arrival
from p1relay.service.mqtt.meter_topics import LinkTopic
from p1relay.service.outputs import Outputs
from p1relay.service.reporter import Reporter
from p1relay.service.store.database import LOCK_OUT
from p1relay.service.store.store import MeterValues, Store

# These intervals between readings are assumed until a meter's real interval has been measured. A
# meter that is read by cable sends at least every 10 seconds.
_CABLE_GAP_S = 10
_NODE_GAP_S = 60
# After this many frames in a row are rejected as replays, the user is told that the meter is locked
# out. One rejection is normal, since a node may repeat its last frame after a restart.
_REFUSALS_OF_A_LOCK_OUT = 3
_TELEGRAM_KEY = "last telegram"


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
        self._last_telegram = LastTelegram(MeterValues(store, config.name))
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


class ReplayGuard:
    """Rejects replayed frames, and reports a problem if a meter's frames keep being rejected."""

    def __init__(self, meter: str, key: bytes | None, store: Store, reporter: Reporter) -> None:
        self._meter = meter
        self._key = key
        self._store = store
        self._reporter = reporter
        self._trial = replay.ReplayTrial()
        self._refusals = 0

    def check(self, reading: Reading, received: datetime, steady_s: float) -> None:
        """Raises RejectedError for a replayed frame, and otherwise records the frame's counter.

        The caller must store the reading next, since the counter reaches the disk together with the
        reading.
        """
        stamp = stamp_of(reading, self._key)
        if stamp is None:
            return
        counter_id, counter, time = stamp
        now = int(received.timestamp())
        state = self._store.counter((self._meter, counter_id))
        freshness = replay.freshness_of(state, counter, time, now)
        if freshness is Freshness.NEW:
            # The counter is still advancing, so any recent frames with lower counters were replays.
            # They must not count as evidence that the meter has restarted its counter.
            self._trial = replay.ReplayTrial()
        elif state and not self._passes_trial(freshness, stamp, now, steady_s):
            raise self._refusal(why_refused(state, counter))
        self._store.set_counter(
            (self._meter, counter_id), replay.state_after(state, counter, time, now)
        )
        self._refusals = 0
        self._store.remember(self._meter, LOCK_OUT, None)
        self._reporter.solved("lock-out", "its frames are accepted again", self._meter)
        if state and counter <= state.counter:
            self._reporter.warn("the meter has restarted its frame counter", self._meter)

    def _passes_trial(
        self, freshness: Freshness, stamp: FrameStamp, now: int, steady_s: float
    ) -> bool:
        if freshness is Freshness.OLD or stamp.time is None:
            return False
        return self._trial.is_live(stamp.counter, stamp.time, now, steady_s)

    def _refusal(self, why: str) -> RejectedError:
        self._refusals += 1
        if self._refusals >= _REFUSALS_OF_A_LOCK_OUT:
            message = faults.LOCKED_OUT.explain(
                f"every frame is refused, as {why}", name=self._meter
            )
            self._reporter.problem("lock-out", message, self._meter)
            self._store.remember(self._meter, LOCK_OUT, why.encode())
        return RejectedError(
            Cause.REPLAY,
            f"{why}, so it is a replay; if the meter has restarted its counter, it is accepted "
            "again once its clock shows a new time, which can take up to an hour longer if that "
            "clock disagrees with the gateway's",
        )


class LastTelegram:
    """Saves the last telegram of a meter that sends no checksum, for use after a restart.

    Without a checksum, damage is detected by comparing each telegram with the previous telegram. If
    none were saved, the first telegram after a restart would always be accepted.
    """

    def __init__(self, memory: MeterValues) -> None:
        self._memory = memory
        self._earlier = memory.recall(_TELEGRAM_KEY, _frame_from_json)

    def show_to(self, reader: MeterReader, received: datetime, now: float) -> None:
        """Gives the reader the telegram saved before the restart, to compare the next one with.

        Only the first call has an effect. `received` is the current time by the wall clock, and
        `now` by the monotonic clock.
        """
        if self._earlier:
            (frame, received_s), self._earlier = self._earlier, None
            # The reader may reject the saved telegram if the configuration has changed since.
            with suppress(RejectedError):
                reader.read(frame, now - max(received.timestamp() - received_s, 0))

    def note(self, frame: bytes, reading: Reading, received: datetime) -> None:
        trailer = None if reading.is_binary else find_trailer(reading.telegram)
        if trailer and not trailer.written and not reading.authenticated:
            self._memory.remember(_TELEGRAM_KEY, json.dumps([frame.hex(), received.timestamp()]))


def _frame_from_json(text: str) -> tuple[bytes, float]:
    frame, received_s = json.loads(text)
    return bytes.fromhex(frame), received_s
