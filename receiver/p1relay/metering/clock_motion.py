"""Compares how the clocks move between readings, to detect a clock that jumps or a recording.

`timekeeper` explains the three clocks, and draws the conclusions.
"""

from typing import NamedTuple

# A clock has jumped if, between two readings, it gains or loses more than 30 seconds and more than
# 2% against the monotonic clock.
STEP_S, _STEP_SHARE = 30, 0.02

# These limits detect a recording that is played fast. Its timestamps get further ahead of real time
# with every reading, whereas a live meter's clock jumps only once, when it is set. Each reading's
# gain is capped, so only repeated gains can add up to the threshold.
_LIVE_PACE = 1.5
_MOST_GAIN_AT_ONCE_S = 300
_GAIN_OF_A_RECORDING_S = 600
_MOST_GAIN_S = 1800
_LONGEST_PAUSE_IN_A_RECORDING_S = 1200


class Interval(NamedTuple):
    """How the clocks moved between two consecutive readings.

    `wall_step_s` and `meter_step_s` are the seconds that the gateway's wall clock and the meter's
    clock gained on the monotonic clock. Both are near zero unless a clock jumped.
    """

    passed_s: float  # by the monotonic clock
    wall_step_s: float
    meter_step_s: float | None  # None unless both readings have a timestamp

    def is_step(self, step_s: float) -> bool:
        return abs(step_s) > max(STEP_S, _STEP_SHARE * self.passed_s)

    @property
    def is_meter_steady(self) -> bool:
        return self.meter_step_s is not None and not self.is_step(self.meter_step_s)

    @property
    def has_wall_stepped(self) -> bool:
        return abs(self.wall_step_s) > STEP_S

    @property
    def elapsed_s(self) -> int:
        """The interval's length, by the meter's clock if that has run steadily."""
        return round(self.passed_s + (self.meter_step_s or 0) * self.is_meter_steady)

    @property
    def may_hide_an_outage(self) -> bool:
        """Whether the wall clock leapt ahead, with no meter's clock to show that no time passed."""
        return self.wall_step_s > STEP_S and not self.is_meter_steady

    @property
    def was_paused(self) -> bool:
        """Whether the monotonic clock stood still, as in a suspended virtual machine.

        The meter's clock and the wall clock then both seem to jump ahead by the same amount.
        """
        step_s = self.meter_step_s
        return step_s is not None and abs(step_s - self.wall_step_s) <= STEP_S < step_s


class RecordingDetector:
    """Detects a replayed recording, by a meter clock that runs faster than real time."""

    def __init__(self, is_live: bool) -> None:
        self.is_recording = not is_live
        # whether the last timestamp went back, or unusually far ahead
        self.has_jumped = False
        self.last_interval_s = 0
        self._is_live = is_live
        self._gain_s = 0.0

    def note(self, by_meter_s: int, passed_s: float) -> None:
        gain_s = by_meter_s - _LIVE_PACE * passed_s if by_meter_s >= 0 else -_MOST_GAIN_AT_ONCE_S
        self._gain_s = min(max(self._gain_s + min(gain_s, _MOST_GAIN_AT_ONCE_S), 0), _MOST_GAIN_S)
        self.is_recording = not self._is_live or self._gain_s >= _GAIN_OF_A_RECORDING_S
        self.has_jumped = (
            not 0 <= by_meter_s <= max(_LONGEST_PAUSE_IN_A_RECORDING_S, 2 * self.last_interval_s)
        )
        self.last_interval_s = by_meter_s
