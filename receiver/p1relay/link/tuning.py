"""Decides which spreading factor the gateway listens at, since its radio hears only one at a time.

All nodes use one spreading factor, called `home`. `choice.choose_factor` picks it again as packets
arrive, unless a node is configured with a fixed spreading factor. When `home` changes, the gateway
tells each node in a MOVE reply.

A node that has lost the gateway sends one HELLO at every spreading factor. That is a *sweep*, and
`sweep_ms` is the time between sweeps. To find such a *missing* node, the gateway listens at other
spreading factors in turn. The order of those factors is a *tour*, and each stay is a *visit*.

    state      listens at       event                                       next state
    ---------  ---------------  ------------------------------------------  ----------------------
    serving    home             another factor is chosen                    moving
                                every node is missing                       searching
                                some nodes are missing, and a visit is due  visiting
                                the last visit heard a HELLO                returning
    moving     the old home     a packet arrives, and gets a MOVE reply     moving
                                the time named in the MOVE has come         serving, at new home
    searching  a tour's factor  a HELLO arrives, and gets a WELCOME reply   searching
                                a node is heard; this factor becomes home   serving, or moving
                                two sweeps have passed (three at most)      searching, next factor
    visiting   a tour's factor  a HELLO arrives, and gets a WELCOME reply   visiting
                                4 to 8 s have passed                        serving
                                the missing node is heard, and gets a MOVE  serving, or moving
    returning  HELLO's factor   the node has had time to send its STATUS    serving
                                the missing node is heard, and gets a MOVE  serving, or moving

A `_Visit` represents searching, visiting or returning. The last two start right after a frame is
acknowledged, with a reply that tells its sender to pause, or when all nodes have been quiet for a
sweep. While it waits for a node with a fixed factor, the gateway only visits and never searches.
"""

from collections.abc import Sequence
from itertools import cycle
from typing import NamedTuple

from p1link import packets
from p1link.airtime import airtime_us
from p1link.pacer import Pacer
from p1link.rendezvous import sweep_ms
from p1link.settings import RadioSettings
from p1relay.link.choice import SEARCH_FACTOR, Choice, choose_factor
from p1relay.link.path import NodePath

# The order in which the gateway tries spreading factors when it looks for silent nodes. A lost node
# calls at every factor, so SF12 finds any node in range, but SF10 takes a quarter of the airtime.
# The full tour also finds nodes that are configured with one fixed factor.
_SHORT_TOUR = (SEARCH_FACTOR, 12)
_FULL_TOUR = (10, 12, 9, 12, 11, 12, 8, 12, 7, 12)
_SWEEPS_A_VISIT = 2

# The shortest and longest time for which the gateway leaves the active nodes to look for a silent
# one. An active node can queue only eight frames meanwhile.
_SHORT_VISIT_MS = (4000, 8000)
_SHARE_OF_INTERVAL = 0.8
# A node discards a queued frame after a minute, so the gateway must not leave the active nodes for
# that long, even to complete another node's handshake.
_LONGEST_RETURN_MS = 50_000
# Looking for a silent node takes the gateway away from the active ones. It then stays with them for
# 1, 9 or 250 times as long as it was away, depending on whether its absence was harmless, delayed
# frames or lost frames. Searching thus costs under 1% of the frames.
_STAY_IF_FREE, _STAY_IF_DELAYED, _STAY_IF_LOST = 1, 9, 250
# When a node has just fallen silent, the gateway looks for it often, even if that delays other
# nodes' frames. It keeps this up while the node makes this many attempts to reconnect.
_EAGER_SWEEPS = 20

# A loss this soon after the gateway listened at another spreading factor is blamed on its absence.
_BLAMED_ON_A_VISIT_MS = 30_000
# The shortest and longest wait before the gateway looks again for a node that was too weak to use.
_LEFT_ALONE_MS = (600_000, 3_600_000)

# The gateway raises the spreading factor to listen for a node that it has never heard. It waits
# with that until each active node has delivered this many frames, because only then can it tell
# how often they send, and so whether they could afford the slower rate.
_FRAMES_BEFORE_SLOWING = 6
# The signal estimates change slowly, so the spreading factor is not chosen anew for every packet.
_CHOOSE_EVERY_MS = 20_000
# A change of spreading factor is announced to the nodes between 2 and 30 s in advance.
_MOVE_MS = (2000, 30_000)
_STATUS_SIZE = packets.OVERHEAD + packets.STATUS_SIZE


class Move(NamedTuple):
    spreading_factor: int
    at: int


class _Visit(NamedTuple):
    spreading_factor: int
    began_at: int
    until: int
    # True if the gateway has come back to this spreading factor to complete a node's handshake.
    is_return: bool = False


class Tuning:
    def __init__(
        self, settings: RadioSettings, pacer: Pacer, paths: Sequence[NodePath], now: int
    ) -> None:
        self._settings = settings
        self._pacer = pacer
        self._paths = paths
        self._sweep_ms = sweep_ms(settings, pacer)
        self.home = settings.spreading_factor
        self.home = self._wanted(self.home, now)
        self._next_choice_at = now
        self._move: Move | None = None
        self._visit: _Visit | None = None
        self._last_visit = _Visit(self.home, now, now)
        # Whether the last search for a silent node delayed or lost the active nodes' frames.
        self._has_delayed = self._has_lost_frames = False
        self._return_to: int | None = None
        # How long to look for silent nodes once the queued reply is sent.
        self._planned_ms = 0
        self._short_tour, self._full_tour = cycle(_SHORT_TOUR), cycle(_FULL_TOUR)

    @property
    def listening(self) -> int:
        return self.home if self._visit is None else self._visit.spreading_factor

    @property
    def due_at(self) -> int | None:
        """The time of the radio's next scheduled change of spreading factor, or None."""
        return self._move.at if self._move else self._visit.until if self._visit else None

    def next_change_at(self, now: int) -> int | None:
        """Returns when `advance` must next be called, or None if nothing is scheduled.

        Short searches between the active nodes' packets are not scheduled: they start right after a
        reply, or can wait for the next periodic call.
        """
        if self.due_at is not None or not self._settings.is_auto:
            return self.due_at
        return min((path.missing_at for path in self._present(now)), default=None)

    def is_free_to_choose(self, now: int) -> bool:
        return self._settings.is_auto and not self._fixed(now)

    def count_present(self, now: int) -> int:
        return len(self._present(now))

    def advance(self, now: int) -> None:
        """Carries out any change of spreading factor that is due, and starts or ends searches.

        Call this only while no reply is queued. Afterwards, tune the radio to `self.listening`.
        """
        if self._visit is not None and (self._move or now >= self._visit.until):
            self._last_visit, self._visit = self._visit._replace(until=now), None
        if self._move is not None and now >= self._move.at:
            self._arrive(self._move.spreading_factor, now)
        if self._settings.is_auto and self._move is None and self._visit is None:
            self._visit = self._next_visit(now)
        self._planned_ms = 0

    def note_welcome(self, now: int) -> None:
        """Arranges to hear the rest of the handshake when a search has found a node.

        The node answers the gateway's WELCOME with a STATUS, which its duty cycle may delay. If no
        other node is active, the gateway extends the search. Otherwise it goes back to the active
        nodes first, and returns to this spreading factor later.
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
        """Notes whether the last search for a silent node delayed or lost another node's frames.

        `lost` is the number of packets missed before this one. `steps` is above 1 if this packet
        completed a frame and earlier frames were skipped.
        """
        if now < self._last_visit.until + _BLAMED_ON_A_VISIT_MS:
            self._has_delayed |= lost > 0
            self._has_lost_frames |= steps > 1

    def plan_visit(self, now: int) -> int:
        """Plans a search for silent nodes, to start once the next reply is sent.

        Returns its length in ms, or 0 if none is due. The node that gets the reply should pause for
        that long, because its strong signal would drown a weak one even at another spreading
        factor.
        """
        if self._settings.is_auto and self._move is None and self._visit is None:
            self._planned_ms = self._short_visit_ms(now)
        return self._planned_ms

    def direct(self, path: NodePath, now: int) -> Move | None:
        """Reconsiders the spreading factor after a packet from the node that `path` describes.

        Returns the change that this node must make, or None.
        """
        others = [each for each in self._present(now) if each is not path]
        favoured = self.home if self.listening == self.home else None
        if self._visit is not None and not others:
            # A node that is found at SF12 may not need SF12, and its first frame would take ten
            # minutes there, against two at SF10. So the choice leans towards SF10, or towards the
            # previous spreading factor if that was higher.
            favoured = min(self.listening, max(self.home, SEARCH_FACTOR))
            self.home, self._visit, self._return_to = self.listening, None, None
        wanted = self.home
        if path.calls_for_a_choice or now >= self._next_choice_at:
            wanted, self._next_choice_at = self._wanted(favoured, now), now + _CHOOSE_EVERY_MS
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

    def _wanted(self, favoured: int | None, now: int) -> int:
        """Returns the best spreading factor for the nodes, and marks those too weak to serve."""
        paths = [path for path in self._paths if not path.is_gone(now)]
        heard = [path for path in paths if path.heard_at is not None]
        # After a restart, the gateway may not have heard every node yet. Such a node might be out
        # of range below the spreading factor that it last used, so the gateway goes no lower.
        remembered = [
            path.last_factor
            for path in paths
            if path.last_factor and path.heard_at is None and not path.is_ignored
        ]
        held = self._held_factor(now)
        choice = Choice(held or max(remembered, default=self.home))
        if held is None and heard and self._settings.is_auto:
            for path in heard:
                path.count_silence(self.home, now)
            fastest = max(remembered, default=0)
            factors = [each for each in self._settings.spreading_factors if each >= fastest]
            awaits_a_node = any(path.last_factor is None for path in paths) and all(
                path.frames_delivered >= _FRAMES_BEFORE_SLOWING for path in heard
            )
            choice = choose_factor(heard, factors, favoured, awaits_a_node)
        for path in heard:
            path.is_ignored = path in choice.ignored
            path.is_beyond_reach = path in choice.beyond_reach
        return choice.spreading_factor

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

    def _arrive(self, spreading_factor: int, now: int) -> None:
        for path in self._present(now):
            path.expect(spreading_factor, now)
        self.home, self._move = spreading_factor, None
        self._has_lost_frames = False

    def _present(self, now: int) -> list[NodePath]:
        return [path for path in self._paths if not path.is_missing(now)]

    def _missing(self, now: int) -> list[NodePath]:
        """Returns the nodes that have fallen silent and are worth searching for now."""
        missing = [path for path in self._paths if path.is_missing(now)]
        if len(missing) == len(self._paths):
            return missing
        return [path for path in missing if not _is_left_alone(path, now)]

    def _waited_for(self, now: int) -> list[NodePath]:
        """Returns the active nodes, and silent ones whose fixed spreading factor still applies."""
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
        """Returns for how many ms to leave the active nodes and search, or 0 if it is not time."""
        missing, waited_for, last = self._missing(now), self._waited_for(now), self._last_visit
        if not missing or not waited_for:
            return 0
        if self._return_to is not None:
            return min(2 * self._retry_ms(self._return_to), _LONGEST_RETURN_MS)
        # Answering a newly found node costs airtime. When the gateway runs low, it saves what is
        # left for the active nodes.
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
        # The gateway is only waiting for silent nodes with a fixed spreading factor. They seldom
        # transmit, so it can search elsewhere fairly often.
        if all(path.is_missing(now) for path in waited_for):
            return _STAY_IF_DELAYED
        # From SF9 up, the missing node may well reach the gateway at the spreading factor in use,
        # so searching elsewhere is less urgent.
        if self.home >= SEARCH_FACTOR - 1:
            return _STAY_IF_DELAYED
        is_new = now - max(path.missing_at for path in missing) < _EAGER_SWEEPS * self._sweep_ms
        return _STAY_IF_DELAYED if self._has_delayed and not is_new else _STAY_IF_FREE

    def _next_stop(self, missing: list[NodePath], now: int) -> int:
        """Returns the next spreading factor at which to listen for silent nodes.

        A lost node normally calls at every factor, so listening at SF10 and SF12 is enough. The
        gateway tries them all only if a silent node has a fixed factor, has never been heard, or
        has been silent for a long time.
        """
        factors = self._settings.spreading_factors
        if all(
            path.last_factor and not path.is_fixed and not path.is_gone(now) for path in missing
        ):
            stop = next(self._short_tour)
            return min(stop if stop > self.home else _SHORT_TOUR[-1], factors[-1])
        left = max([path.last_factor or 0 for path in missing if path.is_fixed], default=0)
        if left and left not in (self.home, self._last_visit.spreading_factor):
            return left  # every second search uses a silent node's fixed spreading factor
        return min(next(self._full_tour), factors[-1])

    def _retry_ms(self, spreading_factor: int) -> int:
        """Returns the ms to allow for two STATUS packets from a node that has no airtime left."""
        status_us = airtime_us(_STATUS_SIZE, spreading_factor)
        return _MOVE_MS[0] + 2 * self._pacer.earning_time_ms(status_us)


def _is_left_alone(path: NodePath, now: int) -> bool:
    """Whether the gateway should not search for this node yet, because it is too weak to serve.

    The more packets have confirmed the weak signal, the longer the gateway waits.
    """
    if not path.is_beyond_reach or path.heard_at is None:
        return False
    wait_ms = _LEFT_ALONE_MS[0] + 1000 * path.signal.packets_heard**2
    return now < path.heard_at + min(wait_ms, _LEFT_ALONE_MS[1])
