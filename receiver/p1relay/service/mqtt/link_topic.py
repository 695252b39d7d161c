"""What a meter's `link` topic says, and when."""

import json
import math
from dataclasses import asdict

from p1relay.decoding.rejection import Cause
from p1relay.link.events import LinkReport

# The link's state changes with every packet, and each message is a row in someone's database.
_EVERY_S = 10
_REJECTIONS_EVERY_S = 1
_DECIMALS = 5


class LinkTopic:
    def __init__(self) -> None:
        self._report: LinkReport | None = None
        self._rejections = dict.fromkeys(Cause, 0)
        self._sent_at = -math.inf
        self._due_at = math.inf

    def note_change(self, gap_s: float = _EVERY_S) -> None:
        self._due_at = min(self._due_at, self._sent_at + gap_s)

    def note_report(self, report: LinkReport) -> None:
        self._report = report
        self.note_change()

    def count_rejections(self, cause: Cause, count: int) -> int:
        """Returns how many there have been of this cause."""
        self._rejections[cause] += count
        self.note_change(_REJECTIONS_EVERY_S)
        return self._rejections[cause]

    def take_due(self, now: float) -> str | None:
        if now < self._due_at:
            return None
        self._sent_at, self._due_at = now, math.inf
        values = {
            name: round(value, _DECIMALS) if isinstance(value, float) else value
            for name, value in (asdict(self._report) if self._report else {}).items()
        }
        return json.dumps({**values, "rejections": self._rejections})
