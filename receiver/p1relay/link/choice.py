"""Chooses the spreading factor ("rate") that all nodes use: the link's adaptive data rate.

The best rate is the one at which the worst node is expected to deliver the largest share of its
frames. Where several rates deliver nearly all frames, the fastest one with a good signal margin
wins. A node is *beyond reach* if every rate loses more than about four fifths of its frames. The
choice ignores such a node, unless serving it costs the other nodes nothing.
"""

from collections.abc import Sequence

from p1relay.link.path import NodePath

# Delivery ratios are compared as odds: frames delivered per frame lost. Multiplying the odds by one
# of the biases below has a similar effect at 20% delivery as at 95%. Odds of 49 mean 98% delivery.
_NEARLY_ALL_ODDS = 49
_STAY_BIAS = 1.3  # Changing the spreading factor can lose frames, so the current one is favoured.
# An untried spreading factor is favoured. Its delivery ratio may be underestimated, and only trying
# it can show that.
_UNTRIED_BIAS = 1.4

_GOOD_MARGIN_DB = 4.5
# With this much signal margin, a higher spreading factor would prevent no further packet loss.
_AMPLE_MARGIN_DB = 9
# For hysteresis, the signal margin counts as _STAY_DB higher at the current spreading factor, and
# as _FASTER_DB lower at a faster one.
_STAY_DB, _FASTER_DB = 1, 1.5
# One packet measures the signal poorly, so the margin at the current spreading factor then counts
# as this much higher. The bonus shrinks as more packets are heard.
_STAY_ON_ONE_PACKET_DB = 3

# A node is worth serving if at least a fifth of its frames arrive. The threshold is set slightly
# higher, to allow for the frames that a distant node skips during the minutes in which it sends its
# first frame in full.
_WITHIN_REACH_SHARE = 0.23
_BACK_IN_REACH_SHARE = 0.26
# A delivery ratio that is estimated from few packets can be far too low. Before the gateway gives
# up on a node, it therefore multiplies the estimate by 1 + _BENEFIT_OF_DOUBT / packets_heard**1.5.
_BENEFIT_OF_DOUBT = 8

# This maps each node to its expected delivery ratio at each spreading factor.
_Shares = dict[NodePath, dict[int, float]]


def choose_rate(
    paths: Sequence[NodePath], factors: Sequence[int], home: int
) -> tuple[int, list[NodePath]]:
    """Returns the best spreading factor, and the nodes that were ignored as too weak to serve.

    `home` is the spreading factor in use, and `factors` are the candidates, fastest first.
    """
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
        # A load is the share of the gateway's allowed airtime that its replies to one node need. It
        # is capped at 1, since the gateway never sends more than is allowed.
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
