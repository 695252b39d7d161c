"""Decides when the totals must be saved, so that a published total never falls.

Saving with every reading would wear out the SD card. So each save also records a *ceiling* for each
total, a few minutes of consumption ahead, and the next save comes when the total is half way there.
If a crash then coincides with a replaced meter, the old meter's last total is lost, but it is known
to lie below the ceiling. The margin also covers the writes that a power cut loses.
"""

import math
from decimal import Decimal
from typing import NamedTuple

from p1relay.metering.registers import Register
from p1relay.metering.timekeeper import HOUR_S
from p1relay.metering.totals import Totals

_SAVED_EVERY_S = 300
_HEADROOM_S = 240
_LEAST_HEADROOM = Decimal("0.1")  # in the register's own unit
# A register that has stood still for this long gets no headroom. It might not count for weeks, and
# after a replacement its total would be withheld until it did.
_IDLE_AFTER_S = HOUR_S


class _Mark(NamedTuple):
    """A total at the first save that held it, and its age as in `Moment.age_s`."""

    total: Decimal
    age_s: int


class SaveSchedule:
    def __init__(self, totals: Totals) -> None:
        self._totals = totals
        self._marks: dict[str, _Mark] = {}
        self._saved_at = -math.inf

    def is_due(self, now: float) -> bool:
        return now - self._saved_at >= _SAVED_EVERY_S or any(
            name not in self._marks or 2 * each.total > self._marks[name].total + each.ceiling
            for name, each in self._current()
        )

    def raise_ceilings(self, now: float) -> None:
        """Call this just before each save that `is_due` or another event has asked for."""
        self._saved_at = now
        for name, register in self._current():
            latest = _Mark(register.total, register.accepted.age_s)
            mark = self._marks.setdefault(name, latest)
            if rise := latest.total - mark.total:
                headroom = round(rise * _HEADROOM_S / max(latest.age_s - mark.age_s, 1), 3)
                register.ceiling = latest.total + max(headroom, _LEAST_HEADROOM)
                self._marks[name] = latest
            elif latest.age_s - mark.age_s >= _IDLE_AFTER_S or register.ceiling < latest.total:
                register.ceiling = latest.total

    def lower_ceilings(self) -> None:
        """Call this before the last save of a run, whose totals are the last to be published."""
        for _, register in self._current():
            register.ceiling = register.total

    def _current(self) -> list[tuple[str, Register]]:
        """Leaves out the registers whose ceiling still bounds what an earlier run has published."""
        return [pair for pair in self._totals.started() if self._totals.is_current(pair[0])]
