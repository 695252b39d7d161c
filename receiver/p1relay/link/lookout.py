"""Decides when and where the gateway listens for nodes that have fallen silent.

A node that has lost the gateway sends one HELLO at every spreading factor. That is a *sweep*, and
`sweep_ms` is the time between sweeps. To find such a node, the gateway listens at other spreading
factors in turn. The order of those factors is a *tour*, and each stay is a *visit*.
"""

from collections.abc import Sequence
from itertools import cycle

from p1link.pacer import Pacer
from p1link.rendezvous import sweep_ms
from p1link.settings import RadioSettings
from p1relay.link.path import NodePath

# A lost node calls at every factor, so SF12 finds any node in range, but SF10 takes a quarter of
# the airtime. The full tour also finds nodes that are configured with one fixed factor.
_SHORT_TOUR = (10, 12)
_FULL_TOUR = (10, 12, 9, 12, 11, 12, 8, 12, 7, 12)

# A visit should fit between two frames of the active nodes, which can queue only eight.
_VISIT_MS = (4000, 8000)
_SHARE_OF_INTERVAL = 0.8
# After a visit, the gateway stays with the active nodes for 1, 9 or 250 times as long as it was
# away, depending on whether its absence was harmless, delayed frames or lost frames. Visits thus
# cost under 1% of the frames.
_STAY_IF_FREE, _STAY_IF_DELAYED, _STAY_IF_LOST = 1, 9, 250
# A loss this soon after a visit is blamed on it.
_BLAMED_ON_A_VISIT_MS = 30_000


class Lookout:
    def __init__(self, settings: RadioSettings, pacer: Pacer, home: int, now: int) -> None:
        self._slowest = settings.spreading_factors[-1]
        self._pacer = pacer
        self._sweep_ms = sweep_ms(settings, pacer)
        self._short_tour, self._full_tour = cycle(_SHORT_TOUR), cycle(_FULL_TOUR)
        # The last visit: its spreading factor, its end, its length and what it cost.
        self._last_stop, self._back_at, self._away_ms = home, now, 0
        self._stay = _STAY_IF_FREE

    def note_visit(self, factor: int, away_ms: int, now: int) -> None:
        self._last_stop, self._back_at, self._away_ms = factor, now, min(away_ms, self._sweep_ms)
        self._stay = _STAY_IF_FREE

    def note_packet(self, lost: int, steps: int, now: int) -> None:
        """Notes whether the last visit delayed or lost an active node's frames.

        `lost` is the number of packets missed before this one. `steps` is above 1 if this packet
        completed a frame and earlier frames were skipped.
        """
        if now < self._back_at + _BLAMED_ON_A_VISIT_MS:
            stay = _STAY_IF_LOST if steps > 1 else _STAY_IF_DELAYED if lost else _STAY_IF_FREE
            self._stay = max(self._stay, stay)

    def visit_ms(self, waited_for: Sequence[NodePath], home: int, now: int) -> int:
        """Returns for how many ms to leave the nodes in `waited_for`, or 0 if it is not time."""
        # Answering a newly found node costs airtime. When the gateway runs low, it saves what is
        # left for the active nodes.
        if 2 * self._pacer.credit_us(now) < self._pacer.reserve_us:
            return 0
        # From SF9 up, the missing node may well be heard at home. And a silent node with a fixed
        # spreading factor can be heard nowhere else.
        is_urgent = home < _SHORT_TOUR[0] - 1 and not all(p.is_missing(now) for p in waited_for)
        stay = max(self._stay, _STAY_IF_FREE if is_urgent else _STAY_IF_DELAYED)
        if now < self._back_at + stay * self._away_ms:
            return 0
        between_ms = _SHARE_OF_INTERVAL * min(path.traffic.interval_ms for path in waited_for)
        return min(max(round(between_ms), _VISIT_MS[0]), _VISIT_MS[1])

    def next_search_stop(self, missing: Sequence[NodePath], home: int, now: int) -> int:
        """Like `next_stop`, but while no node is heard, so that nobody listens at home otherwise.

        Every second stop is at home if that is slow, since the silence is then most likely a fade.
        The same goes after a long silence, when a node seldom calls anywhere else.
        """
        is_home_likely = home >= _SHORT_TOUR[0] or all(path.is_gone(now) for path in missing)
        if is_home_likely and (self._last_stop, self._back_at) != (home, now):
            return home
        return self.next_stop(missing, home, now)

    def next_stop(self, missing: Sequence[NodePath], home: int, now: int) -> int:
        """Returns the next spreading factor at which to listen for the `missing` nodes.

        The gateway tries them all only if a missing node has a fixed factor, has never been heard,
        or has been silent for a long time.
        """
        if all(
            path.last_factor and not path.is_fixed and not path.is_gone(now) for path in missing
        ):
            stop = next(self._short_tour)
            return min(stop if stop > home else _SHORT_TOUR[-1], self._slowest)
        left = max([path.last_factor or 0 for path in missing if path.is_fixed], default=0)
        if left and left not in (home, self._last_stop):
            return left  # every second visit is to a silent node's fixed spreading factor
        return min(next(self._full_tour), self._slowest)
