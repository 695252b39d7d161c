"""Models interference from other LoRa networks.

The interferers use Meshtastic's default modulation for Europe, and transmit without first checking
that the channel is free.
"""

import random

from p1sim.air import Air, Transmission
from p1sim.clock import Timeline
from p1sim.modulation import Modulation

STRANGER = "stranger"
_BANDWIDTH_HZ, _SPREADING_FACTOR, _SYNC_WORD = 250_000, 11, 0x2B
_SHORTEST_US, _LONGEST_US = 400_000, 2_000_000


class Strangers:
    """An interferer that transmits for the fraction `share` of the time, with random gaps."""

    def __init__(
        self,
        timeline: Timeline,
        air: Air,
        share: float,
        frequency_hz: float,
        power_dbm: float,
        seed: int,
    ) -> None:
        self._timeline, self._air, self._power_dbm = timeline, air, power_dbm
        self._modulation = Modulation(
            frequency_hz, _BANDWIDTH_HZ, _SPREADING_FACTOR, sync_word=_SYNC_WORD
        )
        self._mean_gap_us = (_SHORTEST_US + _LONGEST_US) / 2 * (1 - share) / share
        self._rng = random.Random(f"{seed} {STRANGER}")
        self._rest(timeline.now_us)

    def _rest(self, from_us: int) -> None:
        self._timeline.at(from_us + round(self._mean_gap_us * self._rng.expovariate(1)), self._talk)

    def _talk(self) -> None:
        start_us = self._timeline.now_us
        end_us = start_us + self._rng.randint(_SHORTEST_US, _LONGEST_US)
        self._air.transmit(
            Transmission(STRANGER, b"", self._modulation, self._power_dbm, start_us, end_us)
        )
        self._rest(end_us)
