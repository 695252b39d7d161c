"""Which spreading factor the gateway listens at. Its one radio hears only one at a time.

It serves all nodes at `home`, which suits the weakest. While a node is missing it makes visits to
other spreading factors: long ones if nobody else is left, and otherwise short ones between frames.
"""

from collections.abc import Sequence
from itertools import cycle
from typing import NamedTuple

from p1link import packets
from p1link.airtime import airtime_us
from p1link.pacer import Pacer
from p1link.rendezvous import sweep_ms
from p1link.settings import RadioSettings
from p1relay.link.path import Path

# A node that sweeps is heard at any factor that is slow enough, so SF12 finds every one. SF10 comes
# first because meeting there costs a quarter as much. A fixed node is heard only at its own.
_SHORT_TOUR = (10, 12)
_FULL_TOUR = (10, 12, 9, 12, 11, 12, 8, 12, 7, 12)
_SWEEPS_A_VISIT = 2

_SHORT_VISIT_MS = (2500, 8000)  # least and most; a node's backlog holds eight frames
_SHARE_OF_INTERVAL = 0.8
# The stay at home after a short visit, in units of the visit, by what was lost meanwhile. The last
# keeps the loss of frames under 1%.
_STAY_IF_NOTHING, _STAY_IF_PACKETS, _STAY_IF_FRAMES = 1, 9, 250
_EAGER_SWEEPS = 20  # for this long after a node goes missing, lost packets are worth it
_JUST_DONE_MS = 500

_MOVE_MS = (2000, 30_000)  # least and most time for all nodes to hear of a move
_STATUS_SIZE = packets.OVERHEAD + packets.STATUS_SIZE


class Move(NamedTuple):
    spreading_factor: int
    at: int


class _Visit(NamedTuple):
    spreading_factor: int
    began_at: int
    until: int


class Tuning:
    def __init__(
        self, settings: RadioSettings, pacer: Pacer, paths: Sequence[Path], now: int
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
        self._has_lost_packets = self._has_lost_frames = False  # since the last short visit began
        self._done_at = now
        self._short_tour, self._full_tour = cycle(_SHORT_TOUR), cycle(_FULL_TOUR)

    @property
    def listening(self) -> int:
        return self.home if self._visit is None else self._visit.spreading_factor

    @property
    def due_at(self) -> int | None:
        """When a move or the end of a visit is due."""
        return self._move.at if self._move else self._visit.until if self._visit else None

    def next_change_at(self, now: int) -> int | None:
        """The start of a short visit is left out: it follows a reply, or can wait some seconds."""
        if self.due_at is not None or not self._settings.is_auto:
            return self.due_at
        return min((path.missing_at for path in self._present(now)), default=None)

    def count_present(self, now: int) -> int:
        return len(self._present(now))

    def advance(self, now: int) -> None:
        """Call only while no reply waits. Afterwards, tune to `listening`."""
        if self._visit is not None and (self._move or now >= self._visit.until):
            self._last_visit, self._visit = self._visit._replace(until=now), None
        if self._move is not None and now >= self._move.at:
            self._arrive(self._move.spreading_factor, now)
        if self._settings.is_auto and self._move is None and self._visit is None:
            self._visit = self._next_visit(now)

    def note_welcome(self, now: int) -> None:
        """The node may have to earn the airtime for its STATUS."""
        if self._visit is not None:
            until = max(self._visit.until, now + self._retry_ms())
            longest_ms = (_SWEEPS_A_VISIT + 1) * self._sweep_ms + self._retry_ms()
            self._visit = self._visit._replace(until=min(until, self._visit.began_at + longest_ms))

    def note_packet(self, lost: int, steps: int, now: int) -> None:
        """`steps` is 0 unless the packet completed a frame."""
        self._has_lost_packets |= lost > 0
        self._has_lost_frames |= steps > 1
        if steps:
            self._done_at = now

    def direct(self, path: Path, now: int) -> Move | None:
        """After a packet from this node: where it must go, and when, if it cannot stay."""
        others = [each for each in self._present(now) if each is not path]
        if self._visit is not None and not others:
            self.home, self._visit = self.listening, None
        wanted = self._wanted(now)
        if self._move is None and wanted != self.home:
            waits_ms = [2 * each.interval_ms for each in others if not each.is_fixed]
            wait_ms = min(max([self._retry_ms(), *waits_ms]), _MOVE_MS[1])
            self._move = Move(wanted, now + wait_ms)
        move = self._move
        if self._visit is not None:
            self._visit = self._visit._replace(until=now)
            move = move or Move(self.home, now + _MOVE_MS[0])
        return None if path.is_fixed else move

    def _wanted(self, now: int) -> int:
        """A fixed node decides, even while it is missing: it has no other way to be heard."""
        fixed = [path for path in self._paths if path.is_fixed and path.need]
        present = [path for path in fixed if not path.is_missing(now)]
        needs = [path.need for path in present or fixed if path.need]
        if needs:
            return self.home if self.home in needs else max(needs)
        needs = [path.need for path in self._paths if path.need and not path.is_gone(now)]
        return max(needs, default=self.home)

    def _arrive(self, spreading_factor: int, now: int) -> None:
        for path in self._present(now):
            path.note_move(self.home, spreading_factor, now)
            path.expect(spreading_factor, now)
        self.home, self._move = spreading_factor, None

    def _present(self, now: int) -> list[Path]:
        return [path for path in self._paths if not path.is_missing(now)]

    def _next_visit(self, now: int) -> _Visit | None:
        missing = [path for path in self._paths if path.is_missing(now)]
        if not missing:
            return None
        waiting = [path for path in self._paths if path.is_fixed or not path.is_missing(now)]
        if not waiting:
            length_ms = _SWEEPS_A_VISIT * self._sweep_ms
        elif self._may_leave(missing, waiting, now):
            shortest, longest = _SHORT_VISIT_MS
            between_ms = round(_SHARE_OF_INTERVAL * min(path.interval_ms for path in waiting))
            length_ms = min(max(between_ms, shortest), longest)
            self._has_lost_packets = self._has_lost_frames = False
        else:
            return None
        return _Visit(self._next_stop(missing, now), now, now + length_ms)

    def _stay(self, missing: list[Path], waiting: list[Path], now: int) -> int:
        if self._has_lost_frames:
            return _STAY_IF_FRAMES
        if all(path.is_missing(now) for path in waiting):  # fixed nodes, which call but seldom
            return _STAY_IF_PACKETS
        is_new = now - max(path.missing_at for path in missing) < _EAGER_SWEEPS * self._sweep_ms
        return _STAY_IF_PACKETS if self._has_lost_packets and not is_new else _STAY_IF_NOTHING

    def _may_leave(self, missing: list[Path], waiting: list[Path], now: int) -> bool:
        stay = self._stay(missing, waiting, now)
        last = self._last_visit
        heard_at = max(path.heard_at or 0 for path in waiting)
        return (
            now >= last.until + stay * min(last.until - last.began_at, self._sweep_ms)
            and (now - self._done_at < _JUST_DONE_MS or now - heard_at >= self._sweep_ms)
            # Short of credit, the gateway has enough to do at home, and could not answer anyway.
            and 2 * self._pacer.credit_us(now) >= self._pacer.reserve_us
        )

    def _next_stop(self, missing: list[Path], now: int) -> int:
        """The short tour is enough for a node that was sweeping only just now."""
        factors = self._settings.spreading_factors
        if all(path.need and not path.is_fixed and not path.is_gone(now) for path in missing):
            stop = next(self._short_tour)
            return min(stop if stop > self.home else next(self._short_tour), factors[-1])
        return min(next(self._full_tour), factors[-1])

    def _retry_ms(self) -> int:
        """Time for a node without credit to try twice."""
        status_us = airtime_us(_STATUS_SIZE, self.listening)
        return _MOVE_MS[0] + 2 * self._pacer.earning_time_ms(status_us)
