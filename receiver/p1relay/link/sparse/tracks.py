"""Follows each of a meter's numbers from frame to frame.

A `Track` holds one number's forecasts. `Tracks` holds all the tracks by name, so a number that
appears in several kinds of frame has a single history.
"""

import math
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import NamedTuple

from p1relay.link.sparse.forecasts import Forecast, ForecastErrors, Stairs, Trend, forecasts_by
from p1relay.link.sparse.numerals import FoundNumber, Numeral
from p1relay.link.sparse.priors import Prior
from p1relay.link.sparse.relations import Quantity, Relation, relation_of, stage_of

# If the forecast is 540 and the node sends the last digits "42", the gateway tries 542 first. It
# then tries this many values on each side: 442, 342, 242 and 642, 742, 842.
WRAPS = 3

_LOSS_MEMORY_FRAMES = 16
# Forecasting methods are ranked by their mean loss, log(1 + error). In each frame, a method's loss
# is capped at the lowest loss plus this margin, so that one outlier cannot ruin its rank.
_WORST_LOSS = 1.5
# A non-zero number that has never changed is taken to be constant after this many frames.
_CONSTANT_AFTER_FRAMES = 20
_ASLEEP_AFTER_FRAMES = 1000

# An alternative guess at a number, as (penalty, offset). The guess is the likeliest value plus the
# offset. The penalty is log(P(likeliest value) / P(this guess)).
Choice = tuple[float, int]


class Track:
    def __init__(self, value: int, prior: Prior, now: int) -> None:
        """`now` is the time, counted in frames from the meter."""
        self.value = value
        self.prior = prior
        self.errors = ForecastErrors(prior.usually if value else 0)
        self.relation: Relation | None = None
        self._seen_at = now
        self._forecasts = [Forecast(), Trend(prior.rise), Stairs()]
        self._best = self._forecasts[bool(prior.rise)]
        self._quiet_frames = 0
        self._moves = 0

    @property
    def inputs(self) -> tuple[Quantity, ...]:
        """The other values in the frame from which this number is currently forecast, if any."""
        return self.relation.inputs if self.relation and self._best.uses_basis else ()

    @property
    def reach(self) -> int:
        """The largest forecast error to expect after an event such as an appliance starting."""
        patience = (
            _CONSTANT_AFTER_FRAMES if self.value and not self._moves else _ASLEEP_AFTER_FRAMES
        )
        if self._quiet_frames > patience:
            return 0
        if self.inputs and self._moves + self._quiet_frames > _LOSS_MEMORY_FRAMES:
            return max(self.errors.largest, 1)
        return max(self.errors.largest, self.prior.on_an_event)

    def relate(self, relation: Relation, values: Mapping[Quantity, int]) -> None:
        self.relation = relation
        related = forecasts_by(relation.bond)
        for forecast in related:
            forecast.loss = self._best.loss
            forecast.learn(self.value, 1, self._basis(values), self.value)
        self._forecasts, self._best = related + self._forecasts, related[0]

    def expect(self, now: int, values: Mapping[Quantity, int]) -> int:
        """Forecasts this number for frame `now`, given the other `values` in that frame."""
        basis = self._basis(values) if self._best.uses_basis else 0
        return self._best.expect(self.value, now - self._seen_at, basis)

    def other_choices(self, expected: int, likeliest: int, modulus: int) -> list[Choice]:
        """Returns other values that end in the same digits as `likeliest`, best first."""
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
        if not (self._moves or self.relation or self.prior.rise):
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
        """Records a value that follows an unknown number of missed frames.

        A forecast needs to know how many frames have passed, so no forecast error is counted.
        """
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


class TrackedNumber(NamedTuple):
    """One number in a meter's frame: where it is written, its history, and what it measures."""

    numeral: Numeral
    track: Track
    quantity: Quantity | None


class Tracks:
    def __init__(self) -> None:
        self.now = 0  # the count of the meter's frames, including those that the node skipped
        self.now_by_node = 0  # the same count by the node's frame numbers, which a thief can forge
        self.values: dict[Quantity, int] = {}  # the latest value of each quantity
        self._by_name: dict[Hashable, Track] = {}

    def numbers(self, found_numbers: Iterable[FoundNumber], image: bytes) -> list[TrackedNumber]:
        """Pairs each number found in a frame with its history, starting one if needed.

        The result is in dependency order. For example, energy is forecast from power, so power
        comes first.
        """
        numbers: dict[Hashable, TrackedNumber] = {}
        namesakes: dict[Hashable, int] = {}
        present: set[Quantity] = set()
        for name, numeral, prior, meaning in found_numbers:
            namesakes[name] = namesakes.get(name, 0) + 1
            key = (name, namesakes[name], numeral.values)
            if key not in self._by_name:
                self._by_name[key] = Track(numeral.read(image), prior, self._now_for(prior))
            quantity = None if meaning in present else meaning
            present |= {quantity} if quantity else set()
            numbers[key] = TrackedNumber(numeral, self._by_name[key], quantity)
        in_order = sorted(numbers.values(), key=lambda number: stage_of(number.quantity))
        self.learn(in_order, [number.numeral.read(image) for number in in_order], is_next=False)
        for _, track, quantity in in_order:
            if track.relation is None and (relation := relation_of(quantity, present)):
                track.relate(relation, self.values)
        return in_order

    def learn(self, numbers: Sequence[TrackedNumber], values: Sequence[int], is_next: bool) -> None:
        """Records one frame's values.

        `is_next` is False if an unknown number of frames was missed just before this one.
        """
        for (_, track, quantity), value in zip(numbers, values, strict=True):
            if quantity:
                self.values[quantity] = value
            now = self._now_for(track.prior)
            (track.learn if is_next else track.resume)(value, now, self.values)

    def keep_only(self, numbers: Iterable[TrackedNumber]) -> None:
        kept = list(numbers)
        tracks, quantities = {each.track for each in kept}, {each.quantity for each in kept}
        self._by_name = {key: track for key, track in self._by_name.items() if track in tracks}
        self.values = {key: value for key, value in self.values.items() if key in quantities}

    def _now_for(self, prior: Prior) -> int:
        return self.now_by_node if prior.is_public else self.now
