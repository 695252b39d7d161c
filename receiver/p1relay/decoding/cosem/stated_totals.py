"""Keeps a sum of tariffs from standing in for a total that the meter sends in another list.

A Swiss E450 updates its tariff registers later than its totals, and sends the two in separate
lists. With the sums published between the totals, the energy would fall at every other list.
"""

import math

from p1relay.decoding.reading.reading import Fields
from p1relay.decoding.reading.totals import ENERGY_TOTALS, UnreadParts, add_totals

# A meter that has not stated a total for this long has been set up not to. The rarest lists are
# hourly, and a few in a row may be lost.
_FORGOTTEN_AFTER_S = 4 * 3600
# A live reader starts anywhere in the meter's round of lists, which takes up to a minute.
_ROUND_S = 65
_POWERS = {"power_import_w", "power_w"}


class StatedTotals:
    """Remembers which energy totals one meter states itself."""

    def __init__(self) -> None:
        self._stated_at: dict[str, float] = {}
        self._first_heard_at = math.inf

    def add_totals(self, fields: Fields, unread: UnreadParts, now: float | None) -> None:
        """Derives what `fields` lacks, except for the totals that another list holds or may hold.

        `now` is the arrival time in seconds, or None in a capture.
        """
        time = now or 0
        self._first_heard_at = min(self._first_heard_at, time)
        self._stated_at |= dict.fromkeys(ENERGY_TOTALS & fields.keys(), time)
        elsewhere = {name for name, at in self._stated_at.items() if time - at < _FORGOTTEN_AFTER_S}
        # A list without a power is only one of several. Until the others have had their turn, any
        # of them may hold the totals.
        is_first_round = now is not None and now - self._first_heard_at < _ROUND_S
        if is_first_round and _POWERS.isdisjoint(fields):
            elsewhere |= ENERGY_TOTALS
        elsewhere -= fields.keys()
        add_totals(fields, unread)
        for name in elsewhere:
            fields.pop(name, None)
