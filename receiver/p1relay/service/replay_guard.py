"""Refuses replayed frames, and reports a problem if a meter's frames keep being refused."""

from datetime import datetime

from p1relay.decoding.reading.reading import Reading
from p1relay.decoding.rejection import Cause, RejectedError
from p1relay.health import faults
from p1relay.metering import replay
from p1relay.metering.replay import FrameStamp, Freshness, stamp_of, why_refused
from p1relay.service.reporter import Reporter
from p1relay.service.store.database import LOCK_OUT
from p1relay.service.store.store import FrameCounter, Store

# After this many frames in a row are rejected as replays, the user is told that the meter is locked
# out. One rejection is normal, since a node may repeat its last frame after a restart.
_REFUSALS_OF_A_LOCK_OUT = 3


class ReplayGuard:
    def __init__(self, meter: str, key: bytes | None, store: Store, reporter: Reporter) -> None:
        self._meter = meter
        self._key = key
        self._store = store
        self._reporter = reporter
        self._trial = replay.ReplayTrial()
        self._refusals = 0

    def admit(self, reading: Reading, received: datetime, steady_s: float) -> FrameCounter | None:
        """Returns the frame counter to commit with the reading, or raises RejectedError.

        A frame that is not authenticated has no counter that could be trusted.
        """
        stamp = stamp_of(reading, self._key)
        if stamp is None:
            return None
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
        self._refusals = 0
        self._store.remember(self._meter, LOCK_OUT, None)
        self._reporter.solved("lock-out", "its frames are accepted again", self._meter)
        if state and counter <= state.counter:
            self._reporter.warn("the meter has restarted its frame counter", self._meter)
        return FrameCounter(counter_id, replay.state_after(state, counter, time, now))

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
