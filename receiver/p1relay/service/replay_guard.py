"""Keeps one meter's replays out, and notices when it is the meter itself that is kept out."""

from datetime import datetime

from p1relay.decoding.reading.reading import Reading
from p1relay.decoding.rejection import Cause, RejectedError
from p1relay.health import faults
from p1relay.metering import replay
from p1relay.metering.replay import Age, Stamp, stamp_of, why_refused
from p1relay.service.reporter import Reporter
from p1relay.service.store.database import LOCK_OUT
from p1relay.service.store.store import Store

# In a row. One is no sign, since after a restart a node may send its last frame again.
_REFUSALS_OF_A_LOCK_OUT = 3


class ReplayGuard:
    def __init__(self, meter: str, key: bytes | None, store: Store, reporter: Reporter) -> None:
        self._meter = meter
        self._key = key
        self._store = store
        self._reporter = reporter
        self._trial = replay.ReplayTrial()
        self._refusals = 0

    def check(self, reading: Reading, received: datetime, steady_s: float) -> None:
        """Raises RejectedError for a replay. Otherwise the reading must be appended next."""
        stamp = stamp_of(reading, self._key)
        if stamp is None:
            return
        counter_id, counter, time = stamp
        now = int(received.timestamp())
        state = self._store.mark((self._meter, counter_id))
        age = replay.age_of(state, counter, time, now)
        if age is Age.NEW:
            self._trial = replay.ReplayTrial()  # A source that was on trial cannot be the meter.
        elif state and not self._passes_trial(age, stamp, now, steady_s):
            raise self._refusal(why_refused(state, counter))
        self._store.set_mark(
            (self._meter, counter_id), replay.state_after(state, counter, time, now)
        )
        self._refusals = 0
        self._store.remember(self._meter, LOCK_OUT, None)
        self._reporter.solved("lock-out", "its frames are accepted again", self._meter)
        if state and counter <= state.counter:
            self._reporter.warn("the meter has restarted its frame counter", self._meter)

    def _passes_trial(self, age: Age, stamp: Stamp, now: int, steady_s: float) -> bool:
        if age is Age.OLD or stamp.time is None:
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
            f"{why}, so it is a replay; a meter that restarted its counter is accepted again once "
            "its clock shows a time that it has not shown before, after up to an hour on trial if "
            "that is not the gateway's time",
        )
