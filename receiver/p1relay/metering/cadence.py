"""Learns how often something recurs, and so when its next occurrence is overdue."""

import math
from collections import deque

# These intervals between readings are assumed until a meter's real interval has been measured. A
# meter that is read by cable sends at least every 10 seconds.
CABLE_GAP_S = 10
NODE_GAP_S = 60
# However slow the link, a reading must not pass for live for much over half an hour.
LONGEST_READING_GAP_S = 600

_REMEMBERED_GAPS = 16
_GAPS_FOR_AN_ESTIMATE = 2
_MISSED_OCCURRENCES = 3
_GRACE_S = 10


class Cadence:
    """The usual interval of a meter's readings, of one field, or of anything else that recurs.

    `assumed_s` applies until two intervals have been measured. No interval counts as longer than
    `longest_s`, and only the latest few count at all. Times may come from any one clock.
    """

    def __init__(self, assumed_s: float, longest_s: float) -> None:
        self.usual_s = assumed_s
        self.noted_at = -math.inf
        self._longest_s = longest_s
        self._gaps_s = deque([assumed_s], maxlen=_REMEMBERED_GAPS)

    @property
    def patience_s(self) -> float:
        return _MISSED_OCCURRENCES * self.usual_s + _GRACE_S

    @property
    def overdue_at(self) -> float:
        return self.noted_at + self.patience_s

    def note(self, now: float) -> None:
        if self.noted_at > -math.inf:
            self.note_gap(now - self.noted_at)
        self.noted_at = now

    def note_gap(self, gap_s: float) -> None:
        self._gaps_s.append(min(gap_s, self._longest_s))
        if (count := len(self._gaps_s)) > _GAPS_FOR_AN_ESTIMATE:
            # Unlike the median, the upper quartile allows for a radio link that often skips frames.
            # It is never the longest interval, however few there are, as that may be an outage.
            self.usual_s = sorted(self._gaps_s)[min(count * 3 // 4, count - 2)]
