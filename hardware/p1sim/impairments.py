"""Models what spoils a radio path for a while: lasting fades, and bursts of loss.

Both depend only on the time and the seed, and not on the traffic. Two runs with the same seed thus
meet the same fades and bursts, whatever their spreading factors. Times must not go backwards.
"""

import math
import random

_FADE_LASTS_US = 120_000_000  # After this time, a fade's autocorrelation has fallen to 1/e.
_FADE_STEP_US = 2_000_000


class SlowFade:
    """The shadowing of one path by doors, cars or people, as a Gauss-Markov process in dB."""

    def __init__(self, deviation_db: float, rng: random.Random) -> None:
        self._rng = rng
        self._kept = math.exp(-_FADE_STEP_US / _FADE_LASTS_US)
        self._step_db = deviation_db * math.sqrt(1 - self._kept**2)
        self._fade_db = rng.gauss(0, deviation_db)
        self._until_us = _FADE_STEP_US

    def db_at(self, time_us: int) -> float:
        while time_us >= self._until_us:
            self._fade_db = self._kept * self._fade_db + self._rng.gauss(0, self._step_db)
            self._until_us += _FADE_STEP_US
        return self._fade_db


class Loss:
    """Drops the fraction `share` of one sender's packets.

    If `burst_s` is 1 or less, the losses are independent. Otherwise they come in bursts that last
    `burst_s` seconds on average, and every packet that starts within a burst is lost.
    """

    def __init__(self, share: float, burst_s: float, rng: random.Random) -> None:
        self._share = share
        self._burst_s = burst_s
        self._rng = rng
        self._is_in_burst = rng.random() < share
        self._until_us: float | None = None

    def drops_at(self, time_us: int) -> bool:
        if self._burst_s <= 1 or self._share in (0, 1):
            return self._rng.random() < self._share
        if self._until_us is None:
            self._until_us = self._spell_us()
        while time_us >= self._until_us:
            self._is_in_burst = not self._is_in_burst
            self._until_us += self._spell_us()
        return self._is_in_burst

    def _spell_us(self) -> float:
        """Draws the length of the burst, or of the calm, that has just begun."""
        bursts = 1 if self._is_in_burst else (1 - self._share) / self._share
        return 1e6 * self._burst_s * bursts * self._rng.expovariate(1)
