"""Ways to forecast a number in the meter's next frame, and statistics of the forecast errors.

The forecasts share three arguments. `last` is the number's previous value, and `steps` counts the
frames since then. `basis` is computed from related numbers in the same frame: for total power, it
is the sum of the three phases.
"""

import math
from bisect import bisect_left, bisect_right
from collections import deque

from p1relay.link.sparse.relations import Bond

_GAIN_MEMORY = 0.995

_SIZES = sorted({0, *(round(1.5**power) for power in range(60))})  # 0, 1, 2, 3, 5, 8, 11, 17, …
_MEMORY_FRAMES = 40
_FADING = 2.0  # how quickly observed forecast errors outweigh the initially assumed error
_UNHEARD_OF = 0.003  # the probability given to a forecast error unlike any seen so far


class Forecast:
    """Forecasts that the number keeps its last value."""

    uses_basis = False
    loss = 0.0  # a running mean of log(1 + forecast error); lower is better

    def expect(self, last: int, steps: int, basis: float) -> int:
        return last

    def learn(self, last: int, steps: int, basis: float, value: int) -> None:
        pass


class Trend(Forecast):
    """Forecasts that the number keeps its rate of change, as a clock does."""

    def __init__(self, rise: float) -> None:
        self._rises = deque([rise] * 3, maxlen=3)
        self._rise = rise

    def expect(self, last: int, steps: int, basis: float) -> int:
        return last + round(self._rise * steps)

    def learn(self, last: int, steps: int, basis: float, value: int) -> None:
        self._rises.append((value - last) / steps)
        self._rise = sorted(self._rises)[1]  # the median ignores one jump, as when a clock is set


class Stairs(Forecast):
    """Forecasts that the number rises in equal jumps at even intervals, as a gas reading does."""

    def __init__(self) -> None:
        self._jump = 0
        self._interval = 1
        self._waited = 0

    def expect(self, last: int, steps: int, basis: float) -> int:
        is_due = self._waited < self._interval <= self._waited + steps
        return last + self._jump if is_due else last

    def learn(self, last: int, steps: int, basis: float, value: int) -> None:
        self._waited += steps
        if value != last:
            self._jump, self._interval, self._waited = value - last, self._waited, 0


class Scaled(Forecast):
    """Forecasts that the number is proportional to `basis`, a value computed from related numbers.

    The ratio (the gain) is fitted by least squares if `is_fitted` is True, and is 1 otherwise.
    """

    uses_basis = True

    def __init__(self, is_fitted: bool) -> None:
        self._is_fitted = is_fitted
        self._gain = 1.0
        self._products = self._squares = 0.0

    def expect(self, last: int, steps: int, basis: float) -> int:
        return round(self._gain * basis)

    def learn(self, last: int, steps: int, basis: float, value: int) -> None:
        if self._is_fitted and basis:
            self._products = _GAIN_MEMORY * self._products + basis * value
            self._squares = _GAIN_MEMORY * self._squares + basis * basis
            self._gain = self._products / self._squares


class Shifted(Scaled):
    """Forecasts that the number changes in step with `basis`, as total power does with the sum of
    the phases.
    """

    _basis = 0.0

    def expect(self, last: int, steps: int, basis: float) -> int:
        return last + round(self._gain * (basis - self._basis))

    def learn(self, last: int, steps: int, basis: float, value: int) -> None:
        super().learn(last, steps, basis, value)
        self._basis = basis


class Accrued(Forecast):
    """Forecasts a counter that integrates another value, as energy integrates power.

    `basis` is that other value. The gain, which converts it to the counter's units, is learnt.
    """

    uses_basis = True

    def __init__(self) -> None:
        self._pending = 0.0  # the sum of `basis` over the frames since the counter last changed
        # The meter rounds its counter down to whole units. This estimates the part rounded off.
        self._fraction = 0.5
        self._gain = self._risen = self._accrued = 0.0
        self._was_off = False

    def expect(self, last: int, steps: int, basis: float) -> int:
        pending = self._pending + basis * steps
        return last + math.floor(self._fraction + self._gain * pending)

    def learn(self, last: int, steps: int, basis: float, value: int) -> None:
        flow = basis * steps
        self._pending += flow
        if value == last:
            return
        rise, expected = value - last, self._gain * self._pending
        self._fraction = max(min(self._fraction + expected - rise, self._gain * flow, 0.99), 0)
        # One large error may be due to missed frames or a tariff change. Two in a row mean that
        # `_gain` is wrong, so it is learnt again from scratch.
        is_off = abs(rise - expected) > 1.5 + expected / 2
        if is_off and self._was_off:
            self._risen = self._accrued = 0
        if self._pending > 0 and rise > 0 and not (is_off and self._accrued):
            self._risen = _GAIN_MEMORY * self._risen + rise
            self._accrued = _GAIN_MEMORY * self._accrued + self._pending
            self._gain = self._risen / self._accrued
        self._was_off, self._pending = is_off, 0


def forecasts_by(bond: Bond) -> list[Forecast]:
    if bond is Bond.ACCRUING:
        return [Accrued()]
    return [kind(bond is Bond.PROPORTIONAL) for kind in (Shifted, Scaled)]


class ForecastErrors:
    def __init__(self, usual: int) -> None:
        # _beyond[i] is the probability that a forecast is off by more than _SIZES[i].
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
        """An upper bound on recent forecast errors."""
        return _SIZES[len(self._beyond)]

    def share_beyond(self, size: int) -> float:
        place = bisect_right(_SIZES, size) - 1
        if place >= len(self._beyond):
            return 0.0
        low, high = self._beyond[place], self._at(place + 1)
        return low + (high - low) * (size - _SIZES[place]) / (_SIZES[place + 1] - _SIZES[place])

    def surprise(self, error: int) -> float:
        """Returns the negative log-likelihood of exactly this error."""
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
