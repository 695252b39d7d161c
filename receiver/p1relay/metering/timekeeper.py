"""Decides which clock dates a meter's readings.

The meter's comes first, since the bill follows it and a frame can be late. It can be absent, stuck
or set wrong. The gateway's can be wrong too: a Raspberry Pi has no battery, so until it reaches a
time server it carries on from when it stopped. While the two disagree, readings get the gateway's
time for now, and are held until their pace shows which clock to believe.
"""

from collections import deque
from enum import Enum, auto
from typing import Generic, NamedTuple, TypeVar

DAY_S, QUARTER_S = 86_400, 900
T = TypeVar("T")

AGREEMENT_S = 1200  # more than a meter drifts, or a frame waits in a node

_NEVER_SET_BEFORE = 1_262_304_000  # 2010; such a clock counts from 1970 or 2000
_FURTHEST_AHEAD_S = 366 * DAY_S
_RECKONING_S = 2 * 3600  # a meter's time is unknown in the hour that autumn repeats
_DOUBT_S = 60
_MOST_HELD = 64

# A recording, or a demo at speed, gains on real time at every reading. A clock that is set gains
# once, so one reading's gain counts only up to a limit.
_LIVE_PACE = 1.5
_MOST_GAIN_AT_ONCE_S = 300
_GAIN_OF_A_RECORDING_S = 600
_MOST_GAIN_S = 1800


class Clocks(NamedTuple):
    """At one reading."""

    meter: int | None
    gateway: int
    now: float  # monotonic


class Basis(Enum):
    METER = auto()
    GATEWAY = auto()
    PROVISIONAL = auto()  # the gateway's, until the item comes again under the meter's


class Dated(NamedTuple, Generic[T]):
    item: T
    time: int
    basis: Basis


class Timekeeper(Generic[T]):
    def __init__(self, was_meter_timed: bool) -> None:
        """`was_meter_timed` tells of the newest quarter hour that an earlier run has left."""
        self.do_clocks_agree = False
        self._may_gateway_lag = was_meter_timed
        self._previous: tuple[int, float] | None = None  # the meter's time, and when
        self._believed: tuple[int, float] | None = None
        self._has_jumped = False
        self._step_s = 0  # between the meter's times, jumps aside
        self._gain_s = 0.0
        self._doubted_since: float | None = None
        self._held: deque[Dated[T]] = deque(maxlen=_MOST_HELD)

    @property
    def is_recording(self) -> bool:
        """The meter's time runs faster than real time."""
        return self._gain_s >= _GAIN_OF_A_RECORDING_S

    def note_gateway_set(self) -> None:
        """Its clock has just been stepped, so it has found a time server."""
        self._may_gateway_lag = False
        self._held.clear()

    def date(self, item: T, clocks: Clocks, newest: int) -> list[Dated[T]]:
        """What can be dated by now, oldest first. `newest` is the last quarter hour stored.
        An empty item is not held."""
        meter, gateway, now = clocks
        self.do_clocks_agree = False
        is_gateway_set = gateway >= max(_NEVER_SET_BEFORE, newest - AGREEMENT_S)
        if meter is None or meter < _NEVER_SET_BEFORE:
            if self._believed and now - self._believed[1] < _RECKONING_S:
                return [Dated(item, self._believed[0] + int(now - self._believed[1]), Basis.METER)]
            return [Dated(item, gateway, Basis.GATEWAY)] if is_gateway_set else []

        is_steady = self._follow(meter, now)
        if abs(meter - gateway) < AGREEMENT_S:
            self.do_clocks_agree, self._may_gateway_lag = True, False
            return self._by_meter(item, meter, now)
        is_far_ahead = _is_far_ahead(meter, max(gateway, newest))
        may_lag = self._may_gateway_lag and meter > gateway and not is_far_ahead
        is_gateway_in_doubt = not is_gateway_set or may_lag
        if is_steady and (self.is_recording or (is_gateway_in_doubt and not is_far_ahead)):
            return self._by_meter(item, meter, now)

        if self._doubted_since is None:
            self._doubted_since = now
        is_live = now - self._doubted_since >= _DOUBT_S and self._gain_s == 0
        if is_live and not is_gateway_in_doubt:
            self._held.clear()
            self._believed = None
            return [Dated(item, gateway, Basis.GATEWAY)]
        if item and not (self._held and self._held[-1].time // QUARTER_S == meter // QUARTER_S):
            self._held.append(Dated(item, meter, Basis.METER))
        return [] if is_gateway_in_doubt else [Dated(item, gateway, Basis.PROVISIONAL)]

    def _follow(self, meter: int, now: float) -> bool:
        """Whether the meter's time follows from its last. A jump ahead needs a second reading."""
        previous, self._previous = self._previous, (meter, now)
        if previous is None:
            return False
        step_s = meter - previous[0]
        gain_s = min(step_s - _LIVE_PACE * (now - previous[1]), _MOST_GAIN_AT_ONCE_S)
        self._gain_s = min(max(self._gain_s + gain_s, 0), _MOST_GAIN_S)
        is_jump = step_s - (now - previous[1]) > max(AGREEMENT_S, 2 * self._step_s)
        had_jumped, self._has_jumped = self._has_jumped, is_jump
        self._step_s = self._step_s if is_jump and not had_jumped else max(step_s, 0)
        return step_s >= 0 and (had_jumped or not self._has_jumped)

    def _by_meter(self, item: T, time: int, now: float) -> list[Dated[T]]:
        # A held time that is later than this one was wrong. So was an earlier one, if the meter's
        # clock has since been set right, or has gone on from the last time believed.
        earliest = self._believed[0] if self._believed and self._believed[0] <= time else 0
        if self.do_clocks_agree and not self.is_recording:
            earliest = time - AGREEMENT_S
        held = [each for each in self._held if earliest <= each.time <= time]
        self._held.clear()
        self._believed, self._doubted_since = (time, now), None
        return [*held, Dated(item, time, Basis.METER)]


def _is_far_ahead(meter: int, known: int) -> bool:
    """`known` is the latest time that anything else vouches for."""
    return known >= _NEVER_SET_BEFORE and meter > known + _FURTHEST_AHEAD_S
