"""Chooses the spreading factor that all nodes share: the link's adaptive data rate.

The best rate is the one at which the worst node is expected to get most of its frames delivered.
Where several rates deliver nearly all, the fastest one that leaves a good margin wins. A node that
no rate gives one frame in five is *beyond reach*, unless serving it costs the others nothing.
"""

from collections.abc import Sequence

from p1relay.link.path import NodePath

# Shares are compared as odds, delivered to lost, so that one bias suits a share of 20% and of 95%.
_NEARLY_ALL_ODDS = 49
_STAY_BIAS = 1.3  # a move can cost frames, so it must promise a gain
_UNTRIED_BIAS = 1.4  # only a trial can correct a forecast that is too low

_GOOD_MARGIN_DB = 4.5
_AMPLE_MARGIN_DB = 9  # with this much, losses have a cause that no slower rate cures
_STAY_DB, _FASTER_DB = 1, 1.5  # the hysteresis
_STAY_ON_ONE_PACKET_DB = 3  # more hysteresis while few packets have been heard

# Slightly over a fifth, since the minutes until the first whole frame are lost too.
_WITHIN_REACH_SHARE = 0.23
_BACK_IN_REACH_SHARE = 0.26
# A forecast from few packets can be far too low. This factor is for one, and falls quickly.
_BENEFIT_OF_DOUBT = 8

_Shares = dict[NodePath, dict[int, float]]  # for each node, by spreading factor


def choose_rate(
    paths: Sequence[NodePath], factors: Sequence[int], home: int
) -> tuple[int, list[NodePath]]:
    """Returns the spreading factor, and the nodes that it leaves beyond reach."""
    shares = _shares(paths, factors)
    for_all = _best(shares, factors, home)
    hopeless = [path for path in paths if _is_hopeless(path, max(shares[path].values()))]
    others = [path for path in paths if path not in hopeless]
    if not hopeless or all(_odds(shares[path][for_all]) >= _NEARLY_ALL_ODDS for path in others):
        return for_all, []
    for_others = _best(_shares(others, factors), factors, home)
    return for_others, [] if for_others == for_all else hopeless


def _shares(paths: Sequence[NodePath], factors: Sequence[int]) -> _Shares:
    shares: _Shares = {path: {} for path in paths}
    for factor in factors:
        # A fast meter's node cannot take more than the whole of the gateway's duty cycle.
        loads = [min(path.delivery.gateway_load[factor], 1) for path in paths]
        total = sum(loads)
        for path, load in zip(paths, loads, strict=True):
            shares[path][factor] = path.delivery.share(factor, total - load)
    return shares


def _is_hopeless(path: NodePath, best_share: float) -> bool:
    doubt: float = 1 + _BENEFIT_OF_DOUBT / path.signal.packets_heard**1.5
    needed = _BACK_IN_REACH_SHARE if path.is_beyond_reach else _WITHIN_REACH_SHARE
    return best_share * doubt < needed


def _best(shares: _Shares, factors: Sequence[int], home: int) -> int:
    fewest_packets = min(path.signal.packets_heard for path in shares)
    merits = {}
    for factor in factors:
        odds = min(
            _odds(by_factor[factor]) * _UNTRIED_BIAS ** path.delivery.forecast_weight(factor)
            for path, by_factor in shares.items()
        )
        margin_db = min(path.signal.margin_db(factor) for path in shares)
        if factor == home:
            odds *= _STAY_BIAS
            margin_db += _STAY_DB + 2 * _STAY_ON_ONE_PACKET_DB / (fewest_packets + 1)
        elif factor < home:
            margin_db -= _FASTER_DB
        merits[factor] = min(odds, _NEARLY_ALL_ODDS), min(margin_db, _GOOD_MARGIN_DB), -factor
        if factor >= home and margin_db >= _AMPLE_MARGIN_DB:
            break
    return max(merits, key=merits.__getitem__)


def _odds(share: float) -> float:
    return share / max(1 - share, 1e-6)
