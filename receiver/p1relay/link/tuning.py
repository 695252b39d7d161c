"""Decides which spreading factor the gateway listens at, since its radio hears only one at a time.

All nodes are served at `home`, which `choice.choose_rate` picks after every packet. A node with a
fixed rate overrules that choice. This module moves all nodes to that rate. It searches for missing
nodes by *visiting* other rates, which are the stops of a *tour*. In a *sweep*, a node that has lost
the gateway *calls* (sends a HELLO) once at every rate. `sweep_ms` is the time between sweeps.

    state      listens at      event                                        next state
    ---------  --------------  -------------------------------------------  ---------------------
    serving    home            another rate is chosen                       moving
                               every node is missing                        searching
                               some are missing, and a frame has arrived    visiting
                               a visit has heard a call                     returning
    moving     the old home    a packet arrives: it is answered with MOVE   moving
                               the time named in the MOVE has come          serving, at new home
    searching  a tour's stop   a node is heard                              serving, at that stop
                               two sweeps have passed                       searching, next stop
    visiting   a tour's stop   a node calls: it is welcomed                 visiting
                               4 to 8 s have passed                         serving
    returning  where it called the node has had time to try twice           serving
    either of the last two     the node is heard: it is told the rate       serving, or moving

The last three states are a `_Visit`. Before a short one, the node that was just served is told to
rest, so that it loses no packet meanwhile.
"""

from collections.abc import Sequence
from itertools import cycle
from typing import NamedTuple

from p1link import packets
from p1link.airtime import airtime_us
from p1link.pacer import Pacer
from p1link.rendezvous import sweep_ms
from p1link.settings import RadioSettings
from p1relay.link.choice import choose_rate
from p1relay.link.path import NodePath

# A tour lists the spreading factors at which the gateway listens for missing nodes. A node that has
# lost the gateway tries every factor in turn (a sweep), so SF12 finds any node in range. SF10 comes
# first because it costs a quarter of the airtime. The full tour also covers fixed nodes, which are
# heard only at their own factor.
_SHORT_TOUR = (10, 12)
_FULL_TOUR = (10, 12, 9, 12, 11, 12, 8, 12, 7, 12)
_SWEEPS_A_VISIT = 2

# These are the minimum and maximum. A visit is short because a node queues only eight frames.
_SHORT_VISIT_MS = (4000, 8000)
_SHARE_OF_INTERVAL = 0.8
_LONGEST_RETURN_MS = 50_000  # a node keeps its queued frames for only a minute
# After a short visit to another rate, the gateway stays at the home rate for this multiple of the
# visit's length. The multiple depends on whether the visit was harmless, delayed the other nodes'
# frames or lost some. The longest stay keeps their loss under 1%.
_STAY_IF_FREE, _STAY_IF_DELAYED, _STAY_IF_LOST = 1, 9, 250
# For this many sweeps after a node goes missing, the search may delay the other nodes.
_EAGER_SWEEPS = 20

# Packet losses within this time after a visit are attributed to that visit.
_BLAMED_ON_A_VISIT_MS = 30_000
_LONGEST_LEFT_ALONE_MS = 3_600_000

_MOVE_MS = (2000, 30_000)  # the minimum and maximum notice that nodes get of a move
_STATUS_SIZE = packets.OVERHEAD + packets.STATUS_SIZE


class Move(NamedTuple):
    spreading_factor: int
    at: int


class _Visit(NamedTuple):
    spreading_factor: int
    began_at: int
    until: int
    is_return: bool = False  # True if the gateway returns to a rate at which it heard a HELLO


class Tuning:
    def __init__(
        self, settings: RadioSettings, pacer: Pacer, paths: Sequence[NodePath], now: int
    ) -> None:
        self._settings = settings
        self._pacer = pacer
        self._paths = paths
        self._sweep_ms = sweep_ms(settings, pacer)
        self.home = settings.spreading_factor
        self.home = self._wanted(now)
        self._move: Move | None = None
        self._visit: _Visit | None = None
        self._last_visit = _Visit(self.home, now, now)
        self._has_delayed = self._has_lost_frames = False  # since the last short visit began
        self._return_to: int | None = None
        self._planned_ms = 0  # the length of a visit that starts once the reply is sent
        self._short_tour, self._full_tour = cycle(_SHORT_TOUR), cycle(_FULL_TOUR)

    @property
    def listening(self) -> int:
        return self.home if self._visit is None else self._visit.spreading_factor

    @property
    def due_at(self) -> int | None:
        """The time at which the pending move takes effect or the current visit ends, if any."""
        return self._move.at if self._move else self._visit.until if self._visit else None

    def next_change_at(self, now: int) -> int | None:
        """Returns when `advance` must next be called, or None if nothing is scheduled.

        The start of a short visit is not scheduled, since it follows a reply or can wait some
        seconds.
        """
        if self.due_at is not None or not self._settings.is_auto:
            return self.due_at
        return min((path.missing_at for path in self._present(now)), default=None)

    def is_free_to_choose(self, now: int) -> bool:
        return self._settings.is_auto and not self._fixed(now)

    def count_present(self, now: int) -> int:
        return len(self._present(now))

    def advance(self, now: int) -> None:
        """Completes any move or visit that is due, and starts the next visit.

        Call this only while no reply is queued, and afterwards tune the radio to `listening`.
        """
        if self._visit is not None and (self._move or now >= self._visit.until):
            self._last_visit, self._visit = self._visit._replace(until=now), None
        if self._move is not None and now >= self._move.at:
            self._arrive(self._move.spreading_factor, now)
        if self._settings.is_auto and self._move is None and self._visit is None:
            self._visit = self._next_visit(now)
        self._planned_ms = 0

    def note_welcome(self, now: int) -> None:
        """Allows time for the STATUS of a node that was sent a WELCOME during a visit.

        The node's duty cycle may delay that STATUS. If no other node needs the gateway, the visit
        is extended. Otherwise the gateway goes back to the home rate, tells the node that it serves
        there to rest, and then returns to this rate.
        """
        visit = self._visit
        if visit is None:
            return
        if not self._waited_for(now):
            latest = visit.began_at + (_SWEEPS_A_VISIT + 1) * self._sweep_ms
            until = min(now + self._retry_ms(visit.spreading_factor), latest)
            self._visit = visit._replace(until=max(visit.until, until))
        elif not visit.is_return:
            self._return_to = visit.spreading_factor

    def note_packet(self, lost: int, steps: int, now: int) -> None:
        """Notes whether the last visit delayed packets or lost frames.

        `lost` is the number of packets missed before this one. `steps` is 0 unless the packet
        completed a frame, and above 1 if the node skipped frames.
        """
        if now < self._last_visit.until + _BLAMED_ON_A_VISIT_MS:
            self._has_delayed |= lost > 0
            self._has_lost_frames |= steps > 1

    def plan_visit(self, now: int) -> int:
        """Plans a visit to another rate after the next reply, and returns its length in ms, or 0.

        The node that gets the reply should rest for that long, because a strong signal drowns a
        weak one even at another spreading factor.
        """
        if self._settings.is_auto and self._move is None and self._visit is None:
            self._planned_ms = self._short_visit_ms(now)
        return self._planned_ms

    def direct(self, path: NodePath, now: int) -> Move | None:
        """Reconsiders the rate after a packet from this node. Returns the spreading factor that the
        node must change to and when, or None if it stays.
        """
        others = [each for each in self._present(now) if each is not path]
        if self._visit is not None and not others:
            self.home, self._visit, self._return_to = self.listening, None, None
        wanted = self._wanted(now)
        if self._move is None and wanted != self.home:
            waits_ms = [2 * each.delivery.interval_ms for each in others if not each.is_fixed]
            waits_ms.append(round(path.tries_per_packet * self._retry_ms(self.listening)))
            wait_ms = min(max(waits_ms), _MOVE_MS[1])
            self._move = Move(wanted, now + wait_ms)
        move = self._move
        if self._visit is not None and self.listening != self.home:
            self._visit, self._return_to = self._visit._replace(until=now), None
            move = move or Move(self.home, now + _MOVE_MS[0])
        return None if path.is_fixed else move

    def _wanted(self, now: int) -> int:
        """Returns the best spreading factor for the nodes, and marks those beyond reach."""
        paths = [path for path in self._paths if not path.is_gone(now)]
        heard = [path for path in paths if path.heard_at is not None]
        # After a restart, a node that has yet to be heard keeps the rate from getting faster.
        remembered = [
            path.last_factor
            for path in paths
            if path.last_factor and path.heard_at is None and not path.is_beyond_reach
        ]
        wanted, beyond_reach = self._held_rate(now), list[NodePath]()
        if wanted is None and heard and self._settings.is_auto:
            for path in heard:
                path.record_if_missing(self.home, now)
            fastest = max(remembered, default=0)
            factors = [each for each in self._settings.spreading_factors if each >= fastest]
            wanted, beyond_reach = choose_rate(heard, factors, self.home)
        for path in heard:
            path.is_beyond_reach = path in beyond_reach
        return wanted or max(remembered, default=self.home)

    def _held_rate(self, now: int) -> int | None:
        """Returns the spreading factor that fixed-rate nodes impose, or None if there are none."""
        fixed = self._fixed(now)
        present = [path for path in fixed if not path.is_missing(now)]
        held = [path.last_factor for path in present or fixed if path.last_factor]
        return self.home if self.home in held else max(held, default=None)

    def _fixed(self, now: int) -> list[NodePath]:
        """Returns the fixed-rate nodes, which dictate the rate since they are heard at no other.

        A fixed node that is long gone is left out, but only if a node that can change rate is
        known.
        """
        has_others = any(path.last_factor and not path.is_fixed for path in self._paths)
        fixed = [path for path in self._paths if path.is_fixed]
        return [path for path in fixed if not (has_others and path.is_gone(now))]

    def _arrive(self, spreading_factor: int, now: int) -> None:
        for path in self._present(now):
            path.expect(spreading_factor, now)
        self.home, self._move = spreading_factor, None
        self._has_lost_frames = False

    def _present(self, now: int) -> list[NodePath]:
        return [path for path in self._paths if not path.is_missing(now)]

    def _missing(self, now: int) -> list[NodePath]:
        """Returns the missing nodes that are worth searching for now."""
        missing = [path for path in self._paths if path.is_missing(now)]
        if len(missing) == len(self._paths):
            return missing
        return [path for path in missing if not _is_left_alone(path, now)]

    def _waited_for(self, now: int) -> list[NodePath]:
        """Returns the nodes that may transmit at the home rate at any moment."""
        fixed = self._fixed(now)
        return [path for path in self._paths if path in fixed or not path.is_missing(now)]

    def _next_visit(self, now: int) -> _Visit | None:
        missing, waited_for = self._missing(now), self._waited_for(now)
        if not missing:
            self._return_to = None
            return None
        if not waited_for:
            until = now + _SWEEPS_A_VISIT * self._sweep_ms
            return _Visit(self._next_stop(missing, now), now, until)
        is_quiet = all(now - (path.heard_at or 0) >= self._sweep_ms for path in waited_for)
        length_ms = self._short_visit_ms(now) if is_quiet else self._planned_ms
        if not length_ms:
            return None
        self._has_lost_frames = False
        self._has_delayed = length_ms > min(path.delivery.interval_ms for path in waited_for)
        stop, self._return_to = self._return_to, None
        return _Visit(stop or self._next_stop(missing, now), now, now + length_ms, stop is not None)

    def _short_visit_ms(self, now: int) -> int:
        """The length of the next short visit, or 0 if none is due."""
        missing, waited_for, last = self._missing(now), self._waited_for(now), self._last_visit
        if not missing or not waited_for:
            return 0
        if self._return_to is not None:
            return min(2 * self._retry_ms(self._return_to), _LONGEST_RETURN_MS)
        # With less than half of its airtime credit left, the gateway keeps the rest for the nodes
        # that it already serves.
        if 2 * self._pacer.credit_us(now) < self._pacer.reserve_us:
            return 0
        away_ms = min(last.until - last.began_at, self._sweep_ms)
        if now < last.until + self._stay(missing, waited_for, now) * away_ms:
            return 0
        between_ms = round(
            _SHARE_OF_INTERVAL * min(path.delivery.interval_ms for path in waited_for)
        )
        return min(max(between_ms, _SHORT_VISIT_MS[0]), _SHORT_VISIT_MS[1])

    def _stay(self, missing: list[NodePath], waited_for: list[NodePath], now: int) -> int:
        if self._has_lost_frames:
            return _STAY_IF_LOST
        # Only silent fixed-rate nodes are waited for, and those seldom transmit.
        if all(path.is_missing(now) for path in waited_for):
            return _STAY_IF_DELAYED
        is_new = now - max(path.missing_at for path in missing) < _EAGER_SWEEPS * self._sweep_ms
        return _STAY_IF_DELAYED if self._has_delayed and not is_new else _STAY_IF_FREE

    def _next_stop(self, missing: list[NodePath], now: int) -> int:
        """Returns the next spreading factor at which to listen for the missing nodes.

        The short tour is enough if they all went missing recently and can change rate.
        """
        factors = self._settings.spreading_factors
        if all(
            path.last_factor and not path.is_fixed and not path.is_gone(now) for path in missing
        ):
            stop = next(self._short_tour)
            return min(stop if stop > self.home else _SHORT_TOUR[-1], factors[-1])
        left = max([path.last_factor or 0 for path in missing if path.is_fixed], default=0)
        if left and left not in (self.home, self._last_visit.spreading_factor):
            return left  # every second visit goes to the rate of a missing fixed node
        return min(next(self._full_tour), factors[-1])

    def _retry_ms(self, spreading_factor: int) -> int:
        """Returns the time that a node with no airtime credit needs to send a STATUS twice."""
        status_us = airtime_us(_STATUS_SIZE, spreading_factor)
        return _MOVE_MS[0] + 2 * self._pacer.earning_time_ms(status_us)


def _is_left_alone(path: NodePath, now: int) -> bool:
    """Whether the search skips this node for now because it is beyond reach. The more packets have
    confirmed its weak signal, the longer it is skipped.
    """
    if not path.is_beyond_reach or path.heard_at is None:
        return False
    return now < path.heard_at + min(1000 * path.signal.packets_heard**2, _LONGEST_LEFT_ALONE_MS)
