"""Decides which spreading factor the gateway listens at, since its radio hears only one at a time.

All nodes use one spreading factor, called `home`. `choice` picks it again as packets arrive, unless
a node is configured with a fixed one. When `home` changes, the gateway tells each node in a MOVE
reply. `lookout` says when and where to listen for missing nodes.

    state      event                                       next state
    ---------  ------------------------------------------  ------------------------------
    SERVING    another factor is chosen                    MOVING
               every node is missing                       SEARCHING
               some nodes are missing, and a visit is due  VISITING
               the last visit heard a HELLO                RETURNING
    MOVING     the time named in the MOVE has come         SERVING, at the new home
    SEARCHING  a node is heard; this factor becomes home   SERVING or MOVING
               two sweeps have passed (three at most)      SEARCHING, at the next factor
    VISITING,  their time is up                            SERVING
    RETURNING  the missing node is heard, and gets a MOVE  SERVING or MOVING

VISITING and RETURNING start right after a frame is acknowledged, with a reply that tells its sender
to pause, or when all nodes have been quiet for a sweep. While it waits for a node with a fixed
factor, the gateway only visits and never searches.
"""

from collections.abc import Sequence
from enum import Enum, auto
from typing import NamedTuple

from p1link import packets
from p1link.airtime import airtime_us
from p1link.pacer import Pacer
from p1link.rendezvous import sweep_ms
from p1link.settings import RadioSettings
from p1relay.link.choice import beyond_reach, choose_factor
from p1relay.link.lookout import Lookout
from p1relay.link.path import NodePath

_SWEEPS_A_STOP = 2
# A node discards a queued frame after a minute, so the gateway must not leave the active nodes for
# that long, even to complete another node's handshake.
_LONGEST_RETURN_MS = 50_000
# The gateway waits this long before it looks again for a node that was beyond reach.
_LEFT_ALONE_MS = 900_000
# A change of spreading factor is announced to the nodes between 2 and 30 s in advance.
_MOVE_MS = (2000, 30_000)


class TuningState(Enum):
    SERVING = auto()  # at home
    MOVING = auto()  # still at home, answering every packet with a MOVE
    SEARCHING = auto()  # away, while no node is heard
    VISITING = auto()  # away for a few seconds, between the active nodes' frames
    RETURNING = auto()  # back where a visit heard a HELLO, to complete that handshake


_AT_HOME = (TuningState.SERVING, TuningState.MOVING)


class Move(NamedTuple):
    spreading_factor: int
    at: int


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
        self.lookout = Lookout(settings, pacer, self.home, now)
        self.state = TuningState.SERVING
        # Every other state lasts from `_since` to `_until`, and listens at or moves to `_target`.
        self._target, self._since, self._until = self.home, now, now
        self._return_to: int | None = None  # where a visit has heard a HELLO
        self._planned_ms = 0  # how long to be away once the queued reply is sent

    @property
    def listening(self) -> int:
        return self.home if self.state in _AT_HOME else self._target

    @property
    def due_at(self) -> int | None:
        """The time of the radio's next scheduled change of spreading factor, or None."""
        return None if self.state is TuningState.SERVING else self._until

    def next_change_at(self, now: int) -> int | None:
        """Returns when `advance` must next be called, or None if nothing is scheduled.

        Visits are not scheduled: they start right after a reply, or can wait for the next periodic
        call.
        """
        if self.due_at is not None or not self._settings.is_auto:
            return self.due_at
        return min((path.missing_at for path in self._present(now)), default=None)

    def is_free_to_choose(self, now: int) -> bool:
        return self._settings.is_auto and not self._fixed(now)

    def count_present(self, now: int) -> int:
        return len(self._present(now))

    def advance(self, now: int) -> None:
        """Ends a state whose time is up, and starts any search or visit that is due.

        Call this only while no reply is queued. Afterwards, tune the radio to `self.listening`.
        """
        if self.state is TuningState.MOVING and now >= self._until:
            self._arrive(now)
        elif self.state not in _AT_HOME and now >= self._until:
            self._come_home(now)
        if self.state is TuningState.SERVING and self._settings.is_auto:
            self._look_for_missing_nodes(now)
        self._planned_ms = 0

    def note_welcome(self, now: int) -> None:
        """Arranges to hear the STATUS that answers a WELCOME, which the duty cycle may delay."""
        if self.state is TuningState.SEARCHING:
            latest = self._since + (_SWEEPS_A_STOP + 1) * self._sweep_ms
            self._until = max(self._until, min(now + self._retry_ms(self._target), latest))
        elif self.state is TuningState.VISITING:
            self._return_to = self._target

    def plan_visit(self, now: int) -> int:
        """Plans a visit, to start once the next reply is sent. Returns its ms, or 0 if none is due.

        The node that gets the reply should pause for that long, because its strong signal would
        drown a weak one even at another spreading factor.
        """
        if self.state is TuningState.SERVING and self._settings.is_auto:
            self._planned_ms = self._visit_ms(now)
        return self._planned_ms

    def direct(self, path: NodePath, heard_at_factor: int, now: int) -> Move | None:
        """Reconsiders the spreading factor after a packet from the node that `path` describes.

        Returns the change that this node must make, or None.
        """
        others = [each for each in self._present(now) if each is not path]
        is_away = self.state not in _AT_HOME
        if is_away:
            self._come_home(now)
            self._return_to = None
        if self.state is TuningState.SERVING:
            wanted = self._wanted(now)
            if is_away and not others:
                self.home = heard_at_factor
            if wanted != self.home:
                waits_ms = [2 * each.traffic.interval_ms for each in others if not each.is_fixed]
                tries = path.signal.outlook(heard_at_factor).tries
                waits_ms.append(round(tries * self._retry_ms(heard_at_factor)))
                self._enter(TuningState.MOVING, wanted, min(max(waits_ms), _MOVE_MS[1]), now)
        if path.is_fixed:
            return None
        if self.state is TuningState.MOVING:
            return Move(self._target, self._until)
        return None if heard_at_factor == self.home else Move(self.home, now + _MOVE_MS[0])

    def _enter(self, state: TuningState, target: int, length_ms: int, now: int) -> None:
        self.state, self._target, self._since, self._until = state, target, now, now + length_ms

    def _arrive(self, now: int) -> None:
        for path in self._present(now):
            path.expect(self._target, now)
        self.state, self.home = TuningState.SERVING, self._target

    def _come_home(self, now: int) -> None:
        self.lookout.note_visit(self._target, now - self._since, now)
        self.state = TuningState.SERVING

    def _look_for_missing_nodes(self, now: int) -> None:
        missing, waited_for = self._missing(now), self._waited_for(now)
        if not missing:
            self._return_to = None
        elif not waited_for:
            stop = self.lookout.next_search_stop(missing, self.home, now)
            self._enter(TuningState.SEARCHING, stop, _SWEEPS_A_STOP * self._sweep_ms, now)
        else:
            is_quiet = all(now - (path.heard_at or 0) >= self._sweep_ms for path in waited_for)
            if length_ms := self._visit_ms(now) if is_quiet else self._planned_ms:
                state = TuningState.RETURNING if self._return_to else TuningState.VISITING
                stop = self._return_to or self.lookout.next_stop(missing, self.home, now)
                self._enter(state, stop, length_ms, now)
                self._return_to = None

    def _visit_ms(self, now: int) -> int:
        waited_for = self._waited_for(now)
        if not waited_for or not self._missing(now):
            return 0
        if self._return_to is not None:
            return min(2 * self._retry_ms(self._return_to), _LONGEST_RETURN_MS)
        return self.lookout.visit_ms(waited_for, self.home, now)

    def _wanted(self, now: int) -> int:
        """Returns the best spreading factor for the nodes, and marks those beyond reach."""
        paths = [path for path in self._paths if not path.is_gone(now)]
        heard = [path for path in paths if path.heard_at is not None]
        # After a restart, the gateway may not have heard every node yet. Such a node might be out
        # of range below the spreading factor that it last used, so the gateway goes no lower.
        remembered = [
            path.last_factor
            for path in paths
            if path.last_factor and path.heard_at is None and not path.is_beyond_reach
        ]
        held = self._held_factor(now)
        is_free = held is None and self._settings.is_auto
        factors = [f for f in self._settings.spreading_factors if f >= max(remembered, default=0)]
        hopeless = beyond_reach(heard, factors) if is_free else []
        for path in heard:
            path.is_beyond_reach = path in hopeless
        if not (is_free and heard):
            return held or max(remembered, default=self.home)
        served = [path for path in heard if path not in hopeless]
        return choose_factor(served, factors, self.home, any(p.is_missing(now) for p in paths))

    def _held_factor(self, now: int) -> int | None:
        """Returns the spreading factor that a node's fixed setting forces on everyone, or None."""
        fixed = self._fixed(now)
        present = [path for path in fixed if not path.is_missing(now)]
        held = [path.last_factor for path in present or fixed if path.last_factor]
        return self.home if self.home in held else max(held, default=None)

    def _fixed(self, now: int) -> list[NodePath]:
        """Returns the nodes whose fixed spreading factor the gateway must keep to.

        The gateway gives up on such a node after a long silence, but only if it also knows a node
        that can change its spreading factor.
        """
        has_others = any(path.last_factor and not path.is_fixed for path in self._paths)
        fixed = [path for path in self._paths if path.is_fixed]
        return [path for path in fixed if not (has_others and path.is_gone(now))]

    def _present(self, now: int) -> list[NodePath]:
        return [path for path in self._paths if not path.is_missing(now)]

    def _missing(self, now: int) -> list[NodePath]:
        """Returns the nodes that have fallen silent and are worth looking for now."""
        missing = [path for path in self._paths if path.is_missing(now)]
        if len(missing) == len(self._paths):
            return missing
        return [path for path in missing if not _is_left_alone(path, now)]

    def _waited_for(self, now: int) -> list[NodePath]:
        """Returns the active nodes, and silent ones whose fixed spreading factor still applies."""
        fixed = self._fixed(now)
        return [path for path in self._paths if path in fixed or not path.is_missing(now)]

    def _retry_ms(self, spreading_factor: int) -> int:
        """Returns the ms to allow for two STATUS packets from a node that has no airtime left."""
        status_us = airtime_us(packets.OVERHEAD + packets.STATUS_SIZE, spreading_factor)
        return _MOVE_MS[0] + 2 * self._pacer.earning_time_ms(status_us)


def _is_left_alone(path: NodePath, now: int) -> bool:
    heard_at = path.heard_at
    return path.is_beyond_reach and heard_at is not None and now < heard_at + _LEFT_ALONE_MS
