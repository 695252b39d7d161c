"""Chooses the spreading factor that all nodes share: the link's adaptive data rate.

The best rate is the one that maximises the expected delivery ratio (here called *share*) of the
worst node. Where several rates deliver nearly all frames, the fastest one with a good margin wins.
If no rate delivers about a fifth of a node's frames, that node is *beyond reach* and is left out of
the choice, unless serving it costs the other nodes nothing.
"""

from collections.abc import Sequence

from p1relay.link.path import NodePath

# Delivery ratios are compared as odds (delivered to lost), so that the same bias factor has a
# similar effect at 20% as at 95%. Odds of 49 are a ratio of 98%.
_NEARLY_ALL_ODDS = 49
_STAY_BIAS = 1.3  # Changing the rate can lose frames, so the current rate is favoured.
# An untried rate is favoured, since only trying it can correct too low a forecast.
_UNTRIED_BIAS = 1.4

_GOOD_MARGIN_DB = 4.5
_AMPLE_MARGIN_DB = 9  # Above this margin, a slower rate would not prevent any losses.
# For hysteresis, the current rate's margin gets a bonus and a faster rate's gets a penalty.
_STAY_DB, _FASTER_DB = 1, 1.5
# The current rate gets this further bonus after one packet, and less as more are heard.
_STAY_ON_ONE_PACKET_DB = 3

# The threshold is slightly over a fifth, because a node also loses the frames of the minutes that
# its first whole frame takes to send.
_WITHIN_REACH_SHARE = 0.23
_BACK_IN_REACH_SHARE = 0.26
# A forecast from few packets can be far too low. It is therefore raised by this multiple of itself
# after one packet, and by much less as more are heard.
_BENEFIT_OF_DOUBT = 8

# This maps each node to its expected delivery ratio at each spreading factor.
_Shares = dict[NodePath, dict[int, float]]


def choose_rate(
    paths: Sequence[NodePath], factors: Sequence[int], home: int
) -> tuple[int, list[NodePath]]:
    """Returns the best spreading factor, and the nodes that are beyond reach at it.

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
