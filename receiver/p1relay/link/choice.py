"""Chooses the spreading factor that all nodes use: the link's adaptive data rate.

A spreading factor's *load* is the share of the lawful airtime that the frames would take there,
retries included, at the busiest transmitter. Above a load of 1, frames are lost in proportion.

1. A node whose load is hopeless at every spreading factor, even between fades, is *beyond reach*.
   Its load is left out, so that it cannot cost the other nodes their frames.
2. The spreading factor with the least load delivers the most, but leaves only a few dB of margin.
   Up to SF10, it is chosen for the deepest fade of the last minutes.
3. Real fades last, and an order to slow down cannot be delivered during one. So the gateway goes
   slower still, up to SF10, for as long as there is room and a node lacks ample margin.

Lost packets raise the load, so a crowded or busy channel leaves no room and keeps the link fast.
"""

from collections.abc import Sequence
from typing import NamedTuple

from p1relay.link.estimate import Outlook
from p1relay.link.path import NodePath

# This reaches 7.5 dB further than SF7. Slower packets would crowd a shared channel.
_SLOWEST_ROOMY_FACTOR = 10
_AMPLE_MARGIN_DB = 18  # A closed door costs about 15 dB, and the link needs 3 dB.
# The deepest fades and some noise at the node go unseen, so a signal may be this much worse.
_UNSEEN_DB = 3
_ROOMY_LOAD = 0.65  # The rest is kept for retries, and for frames that need a question.
# A node is beyond reach above the first load, and is served again below the second. The gap is
# wide, because every attempt at a high spreading factor costs the other nodes frames.
_HOPELESS_LOAD, _HOPEFUL_LOAD = 5, 2.5
# Airtime grows faster than the number of tries, since a node that gets no reply also probes and
# searches for the gateway.
_RETRY_EXPONENT = 1.2
# A node waits longer after each failure. With this many retries a frame, it runs out of time even
# if it has airtime left.
_RETRIES_IN_TIME = 3
# For hysteresis, the spreading factor in use is credited with less load and more margin.
_STAY_RATIO, _STAY_DB = 1.25, 2


class Demand(NamedTuple):
    """What one node asks of one spreading factor. The loads are those without any retry."""

    frames_load: float
    replies_load: float
    outlook: Outlook


def beyond_reach(paths: Sequence[NodePath], factors: Sequence[int]) -> list[NodePath]:
    """Returns the nodes that no spreading factor can serve, unless that is all of them."""
    # A fade must not cost a node its place, nor a few lucky packets win it back.
    gains_db = [p.signal.trough_db if p.is_beyond_reach else p.signal.peak_db for p in paths]
    least_loads = map(min, zip(*(_loads(paths, f, gains_db) for f in factors), strict=True))
    hopeless = [
        path
        for path, load in zip(paths, least_loads, strict=True)
        if load > (_HOPEFUL_LOAD if path.is_beyond_reach else _HOPELESS_LOAD)
    ]
    return hopeless if len(hopeless) < len(paths) else []


def choose_factor(
    served: Sequence[NodePath], factors: Sequence[int], in_use: int, misses_a_node: bool
) -> int:
    """Chooses among `factors`, which are ordered fastest first.

    `misses_a_node` means that some node is not being heard, and may need all the reach there is.
    """

    def loads_at(gains_db: Sequence[float]) -> dict[int, float]:
        return {f: max(_loads(served, f, gains_db)) / _STAY_RATIO ** (f == in_use) for f in factors}

    loads = loads_at([0] * len(served))
    faded_loads = loads_at([path.signal.trough_db - _UNSEEN_DB for path in served])
    slowest = _slowest_with_room(served, factors)
    best_if_faded = min(factors, key=faded_loads.__getitem__)
    chosen = max(min(factors, key=loads.__getitem__), min(best_if_faded, slowest))
    # Room can be judged only once it is known how often the meters send. Until then, a fast link
    # also gets the first whole frames over sooner.
    if not any(path.traffic.is_known for path in served):
        slowest = min(in_use, slowest)
    while chosen < slowest and loads[chosen + 1] <= _ROOMY_LOAD:
        margin_db = min(path.signal.margin_db(chosen) + path.signal.trough_db for path in served)
        if margin_db + _STAY_DB * (chosen >= in_use) >= _AMPLE_MARGIN_DB and not misses_a_node:
            break
        chosen += 1
    return chosen


def loads_of(demands: Sequence[Demand]) -> list[float]:
    """Returns for each node the load on itself or on the gateway, whichever is higher."""
    node_loads, gateway_load = [], 0.0
    for frames_load, replies_load, outlook in demands:
        tries = outlook.tries
        load = max(frames_load * tries**_RETRY_EXPONENT, (tries - 1) / _RETRIES_IN_TIME)
        node_loads.append(load)
        gateway_load += replies_load * tries * outlook.packet_chance / max(load, 1)
    # Overload at the gateway feeds on itself twice over: unanswered packets are sent again, and a
    # frame that follows skipped ones takes more packets.
    return [max(load, gateway_load) * max(gateway_load, 1) ** 2 for load in node_loads]


def _slowest_with_room(served: Sequence[NodePath], factors: Sequence[int]) -> int:
    """Returns the slowest factor, up to SF10, that leaves every node airtime for retries.

    The retries that interference causes, in either direction, have taken their airtime already. A
    crowd may take no more of the channel than two nodes may, since longer packets collide more.
    """
    loads = {
        f: [path.traffic.node_load(f) / path.signal.clear_share(f) ** 2 for path in served]
        for f in factors
    }
    roomy = [f for f in factors if max(*loads[f], sum(loads[f]) / 2) <= _ROOMY_LOAD]
    return min(max(roomy, default=factors[0]), _SLOWEST_ROOMY_FACTOR)


def _loads(paths: Sequence[NodePath], factor: int, gains_db: Sequence[float]) -> list[float]:
    return loads_of(
        [
            Demand(
                path.traffic.node_load(factor),
                path.traffic.gateway_load(factor),
                path.signal.outlook(factor, gain_db),
            )
            for path, gain_db in zip(paths, gains_db, strict=True)
        ]
    )
