"""Ways to tell a number's next value. A track runs them side by side, and trusts the best.

`last` is the number's last value, `steps` the frames since then, and `basis` what its relation to
other numbers gives for this frame.
"""

import math
from collections import deque

from p1relay.link.sparse.relations import Bond

_GAIN_MEMORY = 0.995


class Forecast:
    """It stays where it is."""

    uses_basis = False
    loss = 0.0  # the mean logarithm of its errors

    def expect(self, last: int, steps: int, basis: float) -> int:
        return last

    def learn(self, last: int, steps: int, basis: float, value: int) -> None:
        pass


class Trend(Forecast):
    """It keeps its pace, as a clock does."""

    def __init__(self, rise: float) -> None:
        self._rises = deque([rise] * 3, maxlen=3)
        self._rise = rise

    def expect(self, last: int, steps: int, basis: float) -> int:
        return last + round(self._rise * steps)

    def learn(self, last: int, steps: int, basis: float, value: int) -> None:
        self._rises.append((value - last) / steps)
        self._rise = sorted(self._rises)[1]  # the median shrugs off a clock change


class Stairs(Forecast):
    """It jumps at even intervals, as a gas meter's reading does."""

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
    """It is its basis, times a gain that is 1 or else fitted by least squares."""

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
    """It moves as its basis moves, at whatever distance."""

    _basis = 0.0

    def expect(self, last: int, steps: int, basis: float) -> int:
        return last + round(self._gain * (basis - self._basis))

    def learn(self, last: int, steps: int, basis: float, value: int) -> None:
        super().learn(last, steps, basis, value)
        self._basis = basis


class Accrued(Forecast):
    """It adds up its basis, and shows whole units."""

    uses_basis = True

    def __init__(self) -> None:
        self._pending = 0.0  # basis times steps, since the number last moved
        self._fraction = 0.5  # of a unit, which it did not show then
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
        # Once off, it was a gap or a tariff at rest. Twice off, the gain is wrong.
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
