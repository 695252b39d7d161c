"""Tells a new frame from one that has been seen before, or that is older than one that has.

A counter belongs to a key and a system title, so a new key or a new meter starts afresh, and the
old one's frames stay refused. Only what the meter's tag vouches for may come here.

A meter may restart its counter, and then only its clock tells new from old: after a frame is
accepted, a lower counter is accepted only with a later timestamp. The timestamps that no longer
qualify are called used. When a clock leaps ahead, only the times that it showed become used, and
not those that it skipped. All times are in seconds since 1970.
"""

import hashlib
from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import NamedTuple, Self

from p1relay.decoding.reading.reading import Reading

_HOUR_S = 3600
_DAY_S = 24 * _HOUR_S
_LEAP_S = 600  # a shorter step is taken for a pause in the readings
_MOST_LEAPS = 8
_AGREEMENT_S = 300  # how far the clock of a sound meter strays from the gateway's
_WIDEST_ZONE_ERROR_S = 14 * _HOUR_S
# How long a meter must keep pace with the gateway before a clock that disagrees is believed.
_TRIAL_IN_ANOTHER_ZONE_S = 20
_TRIAL_S = _HOUR_S
_PACE_TOLERANCE_S = 10
_PACE_TOLERANCE_SHARE = 0.1
_JUST_NOW_S = 60


class Leap(NamedTuple):
    """A stretch of the meter's time that lay ahead of the gateway's, and apart from the rest."""

    first: int
    last: int


@dataclass(frozen=True)
class UsedTimes:
    through: int | None = None  # every time up to this one
    leaps: tuple[Leap, ...] = ()  # in order

    @classmethod
    def of_unknown_past(cls, latest: int | None, now: int) -> Self:
        """Where only the latest time was kept. No wrong time zone puts that a day ahead."""
        if latest is None or latest <= now + _DAY_S:
            return cls(latest)
        return cls(now - _JUST_NOW_S, (Leap(max(latest - _DAY_S, now + _DAY_S), latest),))

    def is_past(self, time: int) -> bool:
        return self.through is not None and time <= self.through

    def is_in_a_leap(self, time: int) -> bool:
        return any(first <= time <= last for first, last in self.leaps)

    def adding(self, time: int, now: int) -> "UsedTimes":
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
    """The highest frame counter accepted, and the meter's times that accepted frames have used."""

    counter: int
    used: UsedTimes = UsedTimes()
    used_before_restart: UsedTimes = UsedTimes()  # when the counter last restarted
    time: int | None = None  # of the frame that has this counter


class Age(Enum):
    NEW = auto()
    OLD = auto()
    NEW_IF_LIVE = auto()  # old only by comparison with a leap


def counter_id(key: bytes, system_title: bytes) -> str:
    """Names a counter in the store, without giving the key away."""
    return hashlib.sha256(b"p1relay counter" + key + system_title).hexdigest()[:32]


class Stamp(NamedTuple):
    """What the meter's tag vouches for about a frame's place in the sequence."""

    counter_id: str
    counter: int
    time: int | None


def stamp_of(reading: Reading, key: bytes | None) -> Stamp | None:
    title, counter, time = reading.system_title, reading.frame_counter, reading.meter_time
    if not reading.authenticated or key is None or title is None or counter is None:
        return None
    return Stamp(counter_id(key, title), counter, int(time.timestamp()) if time else None)


def why_refused(state: CounterState, counter: int) -> str:
    if counter <= state.counter:
        return f"frame counter {counter:,} does not advance past {state.counter:,}"
    return f"frame {counter:,} dates from before the meter's counter restarted"


def age_of(state: CounterState | None, counter: int, time: int | None, now: int) -> Age:
    if state is None:
        return Age.NEW
    if counter > state.counter:
        if time is not None and state.used_before_restart.is_past(time):
            return Age.OLD
        if time is not None and state.used_before_restart.is_in_a_leap(time):
            # The meter may be reaching those times in earnest.
            return Age.NEW_IF_LIVE if state.time is not None and time >= state.time else Age.OLD
        return Age.NEW
    used = state.used
    if time is None or used.through is None or used.is_past(time) or used.is_in_a_leap(time):
        return Age.OLD
    next_leap = next((leap for leap in used.leaps if leap.first > time), None)
    if next_leap is None:
        return Age.NEW
    return Age.NEW_IF_LIVE if next_leap.first > now else Age.OLD


def state_after(
    state: CounterState | None, counter: int, time: int | None, now: int
) -> CounterState:
    """The state after a frame that has been accepted."""
    if state is None:
        used, used_before_restart = UsedTimes(), UsedTimes()
    elif counter > state.counter:
        used, used_before_restart = state.used, state.used_before_restart
    else:
        used = used_before_restart = state.used
        if time is not None and used.through is not None and time <= now + _WIDEST_ZONE_ERROR_S:
            # The old count may have gone on while the gateway was away.
            through = max(used.through, min(time, now) - _LEAP_S)
            used_before_restart = replace(used, through=through)
    if time is not None:
        used = used.adding(time, now)
    return CounterState(counter, used, used_before_restart, time)


class _Frame(NamedTuple):
    counter: int
    time: int
    steady_s: float


class ReplayTrial:
    """Whether frames come from a live meter, whose clock agrees with the gateway's or keeps pace.

    Pace is judged by a steady clock, since a Pi's own date can be wrong for long after a boot.
    """

    def __init__(self) -> None:
        self._first: _Frame | None = None
        self._counter = -1

    def is_live(self, counter: int, time: int, now: int, steady_s: float) -> bool:
        first = self._first
        if first is None or counter <= self._counter or not _keeps_pace(first, time, steady_s):
            first = self._first = _Frame(counter, time, steady_s)
        self._counter = counter
        return steady_s - first.steady_s >= trial_s(time, now)


def trial_s(time: int, now: int) -> int:
    error_s = abs(time - now)
    if error_s <= _AGREEMENT_S:
        return 0
    is_whole_hours = (error_s + _AGREEMENT_S) % _HOUR_S <= 2 * _AGREEMENT_S
    if is_whole_hours and error_s <= _WIDEST_ZONE_ERROR_S + _AGREEMENT_S:
        return _TRIAL_IN_ANOTHER_ZONE_S
    return _TRIAL_S


def _keeps_pace(first: _Frame, time: int, steady_s: float) -> bool:
    elapsed_s = steady_s - first.steady_s
    tolerance_s = _PACE_TOLERANCE_S + _PACE_TOLERANCE_SHARE * elapsed_s
    return abs(time - first.time - elapsed_s) <= tolerance_s
