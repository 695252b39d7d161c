"""Decides when a meter's next reading is overdue, from the intervals between recent readings."""

import math
from collections import deque

_REMEMBERED_GAPS = 16
_MISSED_READINGS = 3
_GRACE_S = 10


class Liveness:
    def __init__(self, assumed_gap_s: float) -> None:
        self.overdue_at = -math.inf
        self._gaps_s = deque([assumed_gap_s], maxlen=_REMEMBERED_GAPS)
        self._read_at: float | None = None

    def note_reading(self, now: float) -> None:
        if self._read_at is not None:
            self._gaps_s.append(now - self._read_at)
        self._read_at = now
        # Take the upper quartile of the intervals. Unlike the median, it allows for a radio link
        # that often skips frames. Unlike the maximum, it is not inflated by one outage.
        usual_gap_s = sorted(self._gaps_s)[len(self._gaps_s) * 3 // 4]
        self.overdue_at = now + _MISSED_READINGS * usual_gap_s + _GRACE_S
