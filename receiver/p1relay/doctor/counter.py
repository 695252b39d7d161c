"""Checks whether the gateway would accept the frames that arrive, or reject them as replays."""

from contextlib import closing, suppress
from datetime import datetime
from pathlib import Path

from p1relay.config import MeterConfig
from p1relay.decoding.reading.reading import Reading
from p1relay.doctor.check import Verdict
from p1relay.health.faults import LOCKED_OUT
from p1relay.metering import replay
from p1relay.metering.replay import CounterState, Freshness, stamp_of, why_refused
from p1relay.service.store.database import FAULTS, FILE_NAME, CounterKey, Database

_SHORT_TRIAL_S = 60


class CounterCheck:
    def __init__(self, meter: MeterConfig, state_dir: Path) -> None:
        """Loads the gateway's stored frame counters. Create this object before listening starts.

        If we loaded them later, a running gateway could already have stored the counters of the
        frames that we receive, and those frames would look like replays.
        """
        self.finding: tuple[Verdict, str] | None = None
        self.wants_another_frame = False
        self._meter = meter
        self._counters: dict[CounterKey, CounterState] = {}
        file = state_dir / FILE_NAME
        # Errors are ignored here, because a separate check reports an unreadable database.
        with suppress(*FAULTS), closing(Database(file, is_read_only=True)) as database:
            self._counters = database.counters()

    def observe(self, reading: Reading, received: datetime) -> None:
        stamp = stamp_of(reading, self._meter.keys.key)
        state = self._counters.get((self._meter.name, stamp.counter_id)) if stamp else None
        if stamp is None or state is None:
            return
        now, is_first = int(received.timestamp()), self.finding is None
        freshness = replay.freshness_of(state, stamp.counter, stamp.time, now)
        gets_in = freshness is Freshness.NEW or (
            freshness is Freshness.NEW_IF_LIVE
            and replay.trial_s(stamp.time or 0, now) <= _SHORT_TRIAL_S
        )
        # A node resends its last frame if the gateway stopped before acknowledging it. That frame
        # looks like a replay but is harmless, so we wait for another frame before we judge.
        self.wants_another_frame = is_first and not gets_in and stamp.counter == state.counter
        if gets_in:
            self.finding = Verdict.OK, "the gateway will take its frames as new"
        else:
            why = f"it is locked out: {why_refused(state, stamp.counter)}"
            self.finding = Verdict.FAIL, LOCKED_OUT.explain(why, name=self._meter.name)
