"""The timing by which a node and a gateway on different spreading factors find each other.

The node sweeps: it sends one HELLO at each spreading factor. The gateway listens at one spreading
factor for the length of two sweeps.
"""

from p1link import airtime, packets
from p1link.pacer import Pacer
from p1link.session import SALT_SIZE
from p1link.settings import RadioSettings

_SHORTEST_SWEEP_MS = 25_000
_PATIENCE_TRIES, _USUAL_PACKET_SIZE = 6, 40


def sweep_ms(settings: RadioSettings, pacer: Pacer) -> int:
    """Returns the time between sweeps that the duty cycle allows."""
    size = packets.OVERHEAD + SALT_SIZE
    sweep_us = sum([airtime.airtime_us(size, factor) for factor in settings.spreading_factors])
    return max(pacer.earning_time_ms(sweep_us), _SHORTEST_SWEEP_MS)


def patience_ms(settings: RadioSettings, spreading_factor: int, pacer: Pacer) -> int:
    """Returns how long a node goes without replies before it sweeps.

    A shorter silence is more likely due to lost packets than to a gateway that has changed its
    rate.
    """
    tries_us = _PATIENCE_TRIES * airtime.airtime_us(_USUAL_PACKET_SIZE, spreading_factor)
    return max(pacer.earning_time_ms(tries_us), sweep_ms(settings, pacer))
