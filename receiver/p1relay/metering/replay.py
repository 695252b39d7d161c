"""Replay protection: rejects a frame that was already accepted, or is older than an accepted one.

A frame counter is tracked per key and system title. A new key or a new meter therefore starts
afresh, while the old meter's frames are still rejected. Only values that the meter's GCM tag has
authenticated may be passed to this module.

A meter may restart its frame counter, and then only its timestamps tell new frames from old ones. A
frame with a lower counter is therefore accepted only if its timestamp is later than those of the
accepted frames. A timestamp that is ruled out in this way is called *used*.

When a meter's clock jumps into the future (a *leap*), only the times that the clock showed become
used, and not the times that it skipped. Otherwise one wrong date could block the meter's frames for
years. All times are in seconds since 1970.
"""

import hashlib
from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import NamedTuple, Self

from p1relay.decoding.reading.reading import Reading

_HOUR_S = 3600
_DAY_S = 24 * _HOUR_S
# A timestamp must skip ahead by more than this to suggest that the meter's clock has jumped.
_LEAP_S = 600
_MOST_LEAPS = 8
_AGREEMENT_S = 300  # A correct meter clock differs from the gateway's clock by at most this.
_WIDEST_ZONE_ERROR_S = 14 * _HOUR_S
# Frames whose timestamps disagree with the gateway's clock may be replays. They are trusted once
# the timestamps have kept real-time pace for an hour, or for 20 seconds if the disagreement looks
# like a wrong time zone.
_TRIAL_IN_ANOTHER_ZONE_S = 20
_TRIAL_S = _HOUR_S
_PACE_TOLERANCE_S = 10
_PACE_TOLERANCE_SHARE = 0.1
_JUST_NOW_S = 60


class Leap(NamedTuple):
    """A range of timestamps that a meter showed while its clock was set into the future."""

    first: int
    last: int


@dataclass(frozen=True)
class UsedTimes:
    """The timestamps that a replayed frame could carry.

    A frame whose counter has gone back is rejected if its timestamp is one of these.
    """

    through: int | None = None  # all timestamps up to and including this one
    leaps: tuple[Leap, ...] = ()  # ranges of later timestamps, in ascending order

    @classmethod
    def of_unknown_past(cls, latest: int | None, now: int) -> Self:
        """Converts from store schema 1, which kept only the latest accepted timestamp.

        Normally, every timestamp up to `latest` counts as a replay. But if `latest` is over a day
        in the future, the meter's clock was wrong, and that rule would block the meter once its
        clock is corrected. Two ranges are blocked instead: all past times, and the 24 hours up to
        `latest`.
        """
        if latest is None or latest <= now + _DAY_S:
            return cls(latest)
        return cls(now - _JUST_NOW_S, (Leap(max(latest - _DAY_S, now + _DAY_S), latest),))

    def is_past(self, time: int) -> bool:
        return self.through is not None and time <= self.through

    def is_in_a_leap(self, time: int) -> bool:
        return any(first <= time <= last for first, last in self.leaps)

    def adding(self, time: int, now: int) -> "UsedTimes":
        """Returns a copy that also covers `time`, with nearby ranges merged."""
        through = min(time, now - _JUST_NOW_S) if self.through is None else self.through
        leaps: list[Leap] = []
        for first, last in sorted([*self.leaps, Leap(time, time)]):
            if first <= through + _LEAP_S or first <= min(time, now + _AGREEMENT_S):
                through = max(through, last)
            elif leaps and (first <= leaps[-1].last + _LEAP_S or len(leaps) == _MOST_LEAPS):
                leaps[-1] = Leap(leaps[-1].first, max(leaps[-1].last, last))
            else:
                leaps.append(Leap(first, last))
        return UsedTimes(through, tuple(leaps))


@dataclass(frozen=True)
class CounterState:
    """The highest frame counter accepted, and the timestamps that accepted frames have covered."""

    counter: int
    used: UsedTimes = UsedTimes()
    used_before_restart: UsedTimes = UsedTimes()  # `used` as it was when the counter last restarted
    time: int | None = None  # the timestamp of the frame that had `counter`


class Freshness(Enum):
    NEW = auto()
    OLD = auto()
    # The frame may be a replay. Accept it only once the meter's clock is seen to run in real time.
    NEW_IF_LIVE = auto()


def counter_id(key: bytes, system_title: bytes) -> str:
    """Derives the name under which a frame counter is stored. The hash hides the meter's key."""
    return hashlib.sha256(b"p1relay counter" + key + system_title).hexdigest()[:32]


class FrameStamp(NamedTuple):
    """A frame's authenticated counter and timestamp, which show whether the frame is a replay."""

    counter_id: str
    counter: int
    time: int | None


def stamp_of(reading: Reading, key: bytes | None) -> FrameStamp | None:
    title, counter, time = reading.system_title, reading.frame_counter, reading.meter_time
    if not reading.authenticated or key is None or title is None or counter is None:
        return None
    return FrameStamp(counter_id(key, title), counter, int(time.timestamp()) if time else None)


def why_refused(state: CounterState, counter: int) -> str:
    if counter <= state.counter:
        return f"frame counter {counter:,} does not advance past {state.counter:,}"
    return f"frame {counter:,} dates from before the meter's counter restarted"


def freshness_of(state: CounterState | None, counter: int, time: int | None, now: int) -> Freshness:
    """Classifies a frame by its counter and timestamp. `now` is the gateway's wall clock."""
    if state is None:
        return Freshness.NEW
    if counter > state.counter:
        # A high counter may belong to a frame that was recorded before the counter restarted.
        if time is not None and state.used_before_restart.is_past(time):
            return Freshness.OLD
        if time is not None and state.used_before_restart.is_in_a_leap(time):
            # The meter showed this timestamp once before, while its clock was wrongly set into the
            # future. The corrected clock may by now have really reached that time.
            return (
                Freshness.NEW_IF_LIVE
                if state.time is not None and time >= state.time
                else Freshness.OLD
            )
        return Freshness.NEW
    used = state.used
    if time is None or used.through is None or used.is_past(time) or used.is_in_a_leap(time):
        return Freshness.OLD
    # The counter seems to have restarted. This frame is suspect if we have already accepted a later
    # timestamp. But if that later timestamp is still in the future, it came from a wrong clock, and
    # this frame may come from the same clock after its correction.
    next_leap = next((leap for leap in used.leaps if leap.first > time), None)
    if next_leap is None:
        return Freshness.NEW
    return Freshness.NEW_IF_LIVE if next_leap.first > now else Freshness.OLD


def state_after(
    state: CounterState | None, counter: int, time: int | None, now: int
) -> CounterState:
    """Returns the counter's state after a frame has been accepted."""
    if state is None:
        used, used_before_restart = UsedTimes(), UsedTimes()
    elif counter > state.counter:
        used, used_before_restart = state.used, state.used_before_restart
    else:
        used = used_before_restart = state.used
        if time is not None and used.through is not None and time <= now + _WIDEST_ZONE_ERROR_S:
            # Before its counter restarted, the meter may have sent frames that the gateway never
            # received. Rule out all timestamps up to shortly before this frame's, so that those
            # frames cannot be replayed.
            through = max(used.through, min(time, now) - _LEAP_S)
            used_before_restart = replace(used, through=through)
    if time is not None:
        used = used.adding(time, now)
    return CounterState(counter, used, used_before_restart, time)


class _TrialStart(NamedTuple):
    counter: int
    time: int
    steady_s: float


class ReplayTrial:
    """Tests whether frames come from a live meter, and not from a replayed recording.

    The meter's clock must either agree with the gateway's clock, or run at real-time speed for a
    trial period. That speed is measured by a monotonic clock, since a Raspberry Pi's date can be
    wrong after a boot.
    """

    def __init__(self) -> None:
        self._first: _TrialStart | None = None
        self._counter = -1

    def is_live(self, counter: int, time: int, now: int, steady_s: float) -> bool:
        first = self._first
        if first is None or counter <= self._counter or not _keeps_pace(first, time, steady_s):
            first = self._first = _TrialStart(counter, time, steady_s)
        self._counter = counter
        return steady_s - first.steady_s >= trial_s(time, now)


def trial_s(time: int, now: int) -> int:
    """The seconds for which a meter's clock must run at real-time speed to prove that it is live.

    The period depends on how far the frame's timestamp `time` is from the gateway's time `now`.
    """
    error_s = abs(time - now)
    if error_s <= _AGREEMENT_S:
        return 0
    is_whole_hours = (error_s + _AGREEMENT_S) % _HOUR_S <= 2 * _AGREEMENT_S
    if is_whole_hours and error_s <= _WIDEST_ZONE_ERROR_S + _AGREEMENT_S:
        return _TRIAL_IN_ANOTHER_ZONE_S
    return _TRIAL_S


def _keeps_pace(first: _TrialStart, time: int, steady_s: float) -> bool:
    elapsed_s = steady_s - first.steady_s
    tolerance_s = _PACE_TOLERANCE_S + _PACE_TOLERANCE_SHARE * elapsed_s
    return abs(time - first.time - elapsed_s) <= tolerance_s
