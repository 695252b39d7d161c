"""Refuses replayed frames, and reports a problem if a meter's frames keep being refused."""

from datetime import datetime

from p1relay.decoding.reading.reading import Reading
from p1relay.decoding.rejection import Cause, RejectedError
from p1relay.health import faults
from p1relay.metering import replay
from p1relay.metering.replay import CounterState, FrameStamp, Freshness, stamp_of, why_refused
from p1relay.service.reporter import Reporter
from p1relay.service.store.database import LOCK_OUT
from p1relay.service.store.store import FrameCounter, Store

# After this many frames in a row are rejected as replays, the user is told that the meter is locked
# out. One rejection is normal, since a node may repeat its last frame after a restart.
_REFUSALS_OF_A_LOCK_OUT = 3
_MAY_BE_OLD = (
    "the frame is dated in the past, and its counter cannot be checked until the store can be "
    "read; see the message about the store"
)


class ReplayGuard:
    def __init__(self, meter: str, key: bytes | None, store: Store, reporter: Reporter) -> None:
        self._meter = meter
        self._key = key
        self._store = store
        self._reporter = reporter
        self._trial = replay.ReplayTrial()
        self._refusals = 0
        # the newest frame that was admitted while the store could not be read
        self._unsaved: FrameCounter | None = None

    def admit(self, reading: Reading, received: datetime, steady_s: float) -> FrameCounter | None:
        """Returns the frame counter to commit with the reading, or raises RejectedError.

        A frame that is not authenticated has no counter that could be trusted.
        """
        stamp = stamp_of(reading, self._key)
        if stamp is None:
            return None
        counter_id, counter, time = stamp
        now = int(received.timestamp())
        is_read = self._store.is_read
        state = self._state_of(counter_id, now)
        freshness = replay.freshness_of(state, counter, time, now)
        if not is_read and state is None and not self._is_surely_new(stamp, now, steady_s):
            raise RejectedError(Cause.REPLAY, _MAY_BE_OLD)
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
        admitted = FrameCounter(counter_id, replay.state_after(state, counter, time, now))
        # A counter that was committed now would replace the stored one, which may be higher.
        self._unsaved = None if is_read else admitted
        return admitted if is_read else None

    def _state_of(self, counter_id: str, now: int) -> CounterState | None:
        """The stored counter, brought up to date with what was admitted before it was read."""
        stored = self._store.counter((self._meter, counter_id))
        if self._unsaved is None or self._unsaved.counter_id != counter_id:
            return stored
        unsaved = self._unsaved.state
        if stored is None:
            return unsaved
        if replay.freshness_of(stored, unsaved.counter, unsaved.time, now) is Freshness.NEW:
            return replay.state_after(stored, unsaved.counter, unsaved.time, now)
        return stored

    def _is_surely_new(self, stamp: FrameStamp, now: int, steady_s: float) -> bool:
        """Judges a frame by its time alone. One without a time must be taken on trust."""
        if stamp.time is None or stamp.time >= now:
            return True
        return self._trial.is_live(stamp.counter, stamp.time, now, steady_s)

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
