"""How far off a number's forecasts have been of late."""

import math
from bisect import bisect_left, bisect_right

_SIZES = sorted({0, *(round(1.5**power) for power in range(60))})  # 0, 1, 2, 3, 5, 8, 11, 17, …
_MEMORY_FRAMES = 40
_FADING = 2.0  # what was assumed at first weighs n^-2 after n frames
_UNHEARD_OF = 0.003  # how often an error of a size comes that has not come before


class ForecastErrors:
    def __init__(self, usual: int) -> None:
        # For each size, how often the error was larger. Never, for sizes beyond the list.
        self._beyond = [0.5] * bisect_left(_SIZES, usual)
        self._frames = 0

    def add(self, error: int) -> None:
        self._frames += 1
        weight = max(_FADING / (self._frames + _FADING + 1), 1 / _MEMORY_FRAMES)
        beyond = [share * (1 - weight) for share in self._beyond]
        exceeded = min(bisect_left(_SIZES, abs(error)), len(_SIZES) - 1)
        beyond += [0.0] * (exceeded - len(beyond))
        for place in range(exceeded):
            beyond[place] += weight
        if beyond and beyond[-1] < _UNHEARD_OF / 10:
            beyond.pop()
        self._beyond = beyond

    @property
    def largest(self) -> int:
        """Of those that are still remembered."""
        return _SIZES[len(self._beyond)]

    def share_beyond(self, size: int) -> float:
        place = bisect_right(_SIZES, size) - 1
        if place >= len(self._beyond):
            return 0.0
        low, high = self._beyond[place], self._at(place + 1)
        return low + (high - low) * (size - _SIZES[place]) / (_SIZES[place + 1] - _SIZES[place])

    def surprise(self, error: int) -> float:
        """Minus the logarithm of the chance of exactly this error."""
        size = abs(error)
        place = bisect_left(_SIZES, size)
        if not place:
            chance = 1 - self._at(0)
        elif place > len(self._beyond):
            chance = 0.0
        else:
            share = self._beyond[place - 1] - self._at(place)
            chance = share / (2 * (_SIZES[place] - _SIZES[place - 1]))
        return -math.log(chance + (_UNHEARD_OF + self._at(0) / 10) / (1 + size) ** 1.5)

    def _at(self, place: int) -> float:
        return self._beyond[place] if place < len(self._beyond) else 0.0
