"""Timing that lets a node and a gateway on different spreading factors find each other.

The node repeats a "sweep": one HELLO at each spreading factor. The gateway stays on each spreading
factor for two sweeps. A node that has been unanswered for long seldom sweeps, but calls at its last
spreading factor once within every `patience_ms`, so the gateway must listen there for that long.
"""

from p1link import airtime, packets
from p1link.pacer import Pacer
from p1link.session import SALT_SIZE
from p1link.settings import RadioSettings

_SHORTEST_SWEEP_MS = 25_000
_PATIENCE_TRIES, _USUAL_PACKET_SIZE = 6, 40


def hello_us(spreading_factors: list[int]) -> int:
    """Returns the airtime of one HELLO at each of these spreading factors."""
    size = packets.OVERHEAD + SALT_SIZE
    return sum([airtime.airtime_us(size, factor) for factor in spreading_factors])


def sweep_ms(settings: RadioSettings, pacer: Pacer) -> int:
    """Returns how often a node may try all spreading factors."""
    return max(pacer.earning_time_ms(hello_us(settings.spreading_factors)), _SHORTEST_SWEEP_MS)


def patience_ms(settings: RadioSettings, spreading_factor: int, pacer: Pacer) -> int:
    """Returns how long a node goes unanswered before it tries other spreading factors.

    A shorter silence is probably just packet loss.
    """
    tries_us = _PATIENCE_TRIES * airtime.airtime_us(_USUAL_PACKET_SIZE, spreading_factor)
    return max(pacer.earning_time_ms(tries_us), sweep_ms(settings, pacer))
