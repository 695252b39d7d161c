"""The times that both ends go by when they have lost each other.

The node sweeps: it calls once at each spreading factor. The gateway stays at one for two sweeps.
"""

from p1link import airtime, packets
from p1link.pacer import Pacer
from p1link.session import SALT_SIZE
from p1link.settings import RadioSettings

_SHORTEST_SWEEP_MS = 25_000
_PATIENCE_TRIES, _USUAL_PACKET_SIZE = 6, 40


def sweep_ms(settings: RadioSettings, pacer: Pacer) -> int:
    """The time that it takes to earn one sweep."""
    size = packets.OVERHEAD + SALT_SIZE
    sweep_us = sum([airtime.airtime_us(size, factor) for factor in settings.spreading_factors])
    return max(pacer.earning_time_ms(sweep_us), _SHORTEST_SWEEP_MS)


def patience_ms(settings: RadioSettings, spreading_factor: int, pacer: Pacer) -> int:
    """A shorter silence is put down to lost packets."""
    tries_us = _PATIENCE_TRIES * airtime.airtime_us(_USUAL_PACKET_SIZE, spreading_factor)
    return max(pacer.earning_time_ms(tries_us), sweep_ms(settings, pacer))
