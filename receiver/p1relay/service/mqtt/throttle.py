"""At most one message for each interval on average, and none held back for longer than one."""

import math

_EARLY = 0.1  # of the interval


class Throttle:
    """Keeps a timetable, so a meter that sends at just this interval loses nothing to jitter."""

    def __init__(self, interval_s: float) -> None:
        self._interval_s = interval_s
        self._next_at = -math.inf

    def is_due(self, now: float) -> bool:
        return now >= self._next_at - _EARLY * self._interval_s

    def note_sent(self, now: float) -> None:
        on_time = max(self._next_at, now) if self.is_due(now) else now
        self._next_at = on_time + self._interval_s
