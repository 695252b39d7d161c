"""Chooses the spreading factor that all nodes use: the link's adaptive data rate.

The best spreading factor is the one at which the worst node delivers the most frames. If several
are about equal, the fastest one with a good signal margin wins.

Each change costs frames, and a few packets measure a signal poorly. So the gateway changes only as
far as its cautious, best and hopeful estimates of the signals all agree.

A node that would lose about four frames in five at every spreading factor is ignored, so that it
cannot slow the others down for nothing.
"""

from collections.abc import Sequence
from typing import NamedTuple

from p1relay.link.estimate import Guess
from p1relay.link.path import NodePath

# A node that has lost the gateway is most likely to be found at this spreading factor. It reaches
# 7.5 dB further than SF7, and is the slowest that leaves a typical meter airtime for retries.
SEARCH_FACTOR = 10

_ABOUT_EQUAL = 0.98  # as a share of the best delivery ratio
_GOOD_MARGIN_DB = 4
_AMPLE_MARGIN_DB = 9  # With this margin, a higher spreading factor would prevent no further loss.
# For hysteresis, the spreading factor in use gets a bonus of 1 dB of margin and 2 percentage points
# of delivery ratio. The 2 points grow to 4 at a ratio of 50%, where estimates vary most.
_STAY_SHARE, _STAY_SHARE_AT_HALF, _STAY_DB = 0.02, 0.02, 1

# A node is ignored once it would deliver under 23% of its frames, and counts again from 40%. The
# gap is wide because every retry of a high spreading factor costs the other nodes frames.
_STILL_SERVED_SHARE, _SERVED_AGAIN_SHARE = 0.23, 0.4
# The gateway still goes up to SF10 for a very weak node, if the node would deliver this share of
# its frames and the other nodes would lose none.
_WORTH_HEARING_SHARE = 0.08


class Choice(NamedTuple):
    spreading_factor: int
    ignored: Sequence[NodePath] = ()  # the nodes too weak to count in the choice
    beyond_reach: Sequence[NodePath] = ()  # ignored, and too weak even on a hopeful estimate


class _Prospect(NamedTuple):
    share: float  # of the node's frames that would be delivered
    margin_db: float


_Prospects = dict[NodePath, dict[int, _Prospect]]  # by node, then by spreading factor


def choose_factor(
    paths: Sequence[NodePath], factors: Sequence[int], favoured: int | None, awaits_a_node: bool
) -> Choice:
    """Chooses among `factors`, which are ordered fastest first.

    `favoured`, usually the spreading factor in use, is kept unless another is clearly better.
    `awaits_a_node` means that a configured node has never been heard, and may be far away.
    """
    prospects = {guess: _prospects(paths, factors, guess) for guess in Guess}
    served = [path for path in paths if _can_be_served(path, prospects[Guess.BEST])] or list(paths)
    ignored = [path for path in paths if path not in served]
    beyond_reach = [path for path in ignored if not _can_be_served(path, prospects[Guess.HOPEFUL])]
    listens_far = awaits_a_node or any(
        path not in beyond_reach or _gains_from_sf10(prospects[Guess.HOPEFUL][path])
        for path in ignored
    )

    def best_of(candidates: Sequence[int], guess: Guess) -> int:
        nodes = [prospects[guess][path] for path in served]
        return _best_factor(nodes, candidates, favoured, listens_far)

    best = best_of(factors, Guess.BEST)
    if favoured is None or favoured not in factors:
        return Choice(best, ignored, beyond_reach)
    if any(best_of(sorted({best, favoured}), guess) != best for guess in Guess):
        # The estimates disagree, so take the smallest change that all of them support. From SF7,
        # picks of SF8, SF9 and SF10 give SF8.
        picks = [best_of(factors, guess) for guess in Guess]
        best = min(max(favoured, min(picks)), max(picks))
    return Choice(best, ignored, beyond_reach)


def _prospects(paths: Sequence[NodePath], factors: Sequence[int], guess: Guess) -> _Prospects:
    prospects: _Prospects = {path: {} for path in paths}
    for factor in factors:
        outlooks = {path: path.signal.outlook(factor, guess) for path in paths}
        gateway_load = sum(path.delivery.gateway_load(factor, outlooks[path]) for path in paths)
        for path, outlook in outlooks.items():
            share = path.delivery.share(factor, outlook, gateway_load)
            prospects[path][factor] = _Prospect(share, outlook.margin_db)
    return prospects


def _can_be_served(path: NodePath, prospects: _Prospects) -> bool:
    needed = _SERVED_AGAIN_SHARE if path.is_ignored else _STILL_SERVED_SHARE
    return any(prospect.share >= needed for prospect in prospects[path].values())


def _gains_from_sf10(prospects: dict[int, _Prospect]) -> bool:
    return any(
        each.share >= _WORTH_HEARING_SHARE
        for factor, each in prospects.items()
        if factor <= SEARCH_FACTOR
    )


def _best_factor(
    nodes: list[dict[int, _Prospect]],
    factors: Sequence[int],
    favoured: int | None,
    listens_far: bool,
) -> int:
    """Returns the spreading factor at which the worst of `nodes` delivers the most frames.

    Among near ties, the fastest with a good margin wins. With `listens_far`, the slowest up to SF10
    wins instead, so that a distant node can be heard.
    """
    shares, merits = {}, {}
    for factor in factors:
        share = min(node[factor].share for node in nodes)
        margin_db = min(node[factor].margin_db for node in nodes)
        if factor == favoured:
            share += _STAY_SHARE + 4 * _STAY_SHARE_AT_HALF * share * (1 - share)
            margin_db += _STAY_DB
        reach = factor if listens_far else 0
        shares[factor] = min(share, 1)
        # SF11 and SF12 take so much airtime that they win only by delivering more frames.
        is_frugal = factor <= SEARCH_FACTOR
        merits[factor] = is_frugal, reach, min(margin_db, _GOOD_MARGIN_DB), -factor
        slowest_needed = max(favoured or 0, SEARCH_FACTOR if listens_far else 0)
        if factor >= slowest_needed and margin_db >= _AMPLE_MARGIN_DB:
            break
    enough = _ABOUT_EQUAL * max(shares.values())
    return max((factor for factor in shares if shares[factor] >= enough), key=merits.__getitem__)
