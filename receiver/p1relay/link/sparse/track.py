"""One number, followed from frame to frame, through every list that has it."""

import math
from collections.abc import Mapping

from p1relay.link.sparse.forecast_errors import ForecastErrors
from p1relay.link.sparse.forecasts import Forecast, Stairs, Trend, forecasts_by
from p1relay.link.sparse.habits import Habit
from p1relay.link.sparse.relations import Quantity, Relation

WRAPS = 3  # how many values on either side of the likeliest are tried, among those that fit

_LOSS_MEMORY_FRAMES = 16
_WORST_LOSS = 1.5  # beyond the best forecast's, so that one bad spell is soon lived down
_CONSTANT_AFTER_FRAMES = 20  # for a number that is not 0 and has never moved
_ASLEEP_AFTER_FRAMES = 1000

Choice = tuple[float, int]  # minus the log of the odds against the likeliest, and how far from it


class Track:
    def __init__(self, value: int, habit: Habit, now: int) -> None:
        """`now` counts the meter's frames."""
        self.value = value
        self.habit = habit
        self.errors = ForecastErrors(habit.usually if value else 0)
        self.relation: Relation | None = None
        self._seen_at = now
        self._forecasts = [Forecast(), Trend(habit.rise), Stairs()]
        self._best = self._forecasts[bool(habit.rise)]
        self._quiet_frames = 0
        self._moves = 0

    @property
    def inputs(self) -> tuple[Quantity, ...]:
        """What its forecast depends on at present."""
        return self.relation.inputs if self.relation and self._best.uses_basis else ()

    @property
    def reach(self) -> int:
        """How far off its forecast may be when something has happened."""
        patience = (
            _CONSTANT_AFTER_FRAMES if self.value and not self._moves else _ASLEEP_AFTER_FRAMES
        )
        if self._quiet_frames > patience:
            return 0
        if self.inputs and self._moves + self._quiet_frames > _LOSS_MEMORY_FRAMES:
            return max(self.errors.largest, 1)
        return max(self.errors.largest, self.habit.on_an_event)

    def relate(self, relation: Relation, values: Mapping[Quantity, int]) -> None:
        self.relation = relation
        related = forecasts_by(relation.bond)
        for forecast in related:
            forecast.loss = self._best.loss
            forecast.learn(self.value, 1, self._basis(values), self.value)
        self._forecasts, self._best = related + self._forecasts, related[0]

    def expect(self, now: int, values: Mapping[Quantity, int]) -> int:
        """`values` has this frame's quantities, as far as they are of earlier stages."""
        basis = self._basis(values) if self._best.uses_basis else 0
        return self._best.expect(self.value, now - self._seen_at, basis)

    def other_choices(self, expected: int, likeliest: int, modulus: int) -> list[Choice]:
        """Among the values that end in the same digits as `likeliest`."""
        if modulus == 1 and not self._moves:
            return []
        surprise = self.errors.surprise
        shifts = range(-WRAPS * modulus, (WRAPS + 1) * modulus, modulus)
        costs = {shift: surprise(likeliest + shift - expected) for shift in shifts}
        least = costs.pop(0)
        return sorted((max(cost - least, 0), shift) for shift, cost in costs.items())

    def learn(self, value: int, now: int, values: Mapping[Quantity, int]) -> None:
        last, steps = self.value, now - self._seen_at
        self._seen_at = now
        if value == last:
            self._quiet_frames += 1
        else:
            self.value, self._quiet_frames, self._moves = value, 0, self._moves + 1
        if not (self._moves or self.relation or self.habit.rise):
            if self.errors.largest:
                self.errors.add(0)
            return
        basis = self._basis(values)
        errors = [abs(value - each.expect(last, steps, basis)) for each in self._forecasts]
        error = errors[self._forecasts.index(self._best)]
        for forecast in self._forecasts:
            forecast.learn(last, steps, basis, value)
        if any(errors):
            self._rank(errors)
        self.errors.add(error)

    def resume(self, value: int, now: int, values: Mapping[Quantity, int]) -> None:
        """After a gap of unknown length, which says nothing about the forecasts."""
        self.value, self._seen_at = value, now
        for forecast in self._forecasts:
            if forecast.uses_basis:
                forecast.learn(value, 1, self._basis(values), value)

    def _basis(self, values: Mapping[Quantity, int]) -> float:
        if self.relation is None:
            return 0
        return self.relation.formula(*[values.get(each, 0) for each in self.relation.inputs])

    def _rank(self, errors: list[int]) -> None:
        weight = 1 / min(self._moves + 1, _LOSS_MEMORY_FRAMES)
        worst = math.log1p(min(errors)) + _WORST_LOSS
        for forecast, error in zip(self._forecasts, errors, strict=True):
            forecast.loss += weight * (min(math.log1p(error), worst) - forecast.loss)
            if forecast.loss < self._best.loss:
                self._best = forecast
