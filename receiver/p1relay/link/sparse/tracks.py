"""The tracks of one meter's numbers, which all its lists share."""

from collections.abc import Hashable, Iterable, Sequence
from typing import NamedTuple

from p1relay.link.sparse.numerals import Numeral, Sighting
from p1relay.link.sparse.relations import Quantity, relation_of, stage_of
from p1relay.link.sparse.track import Track


class TrackedNumber(NamedTuple):
    """A number in one list."""

    numeral: Numeral
    track: Track
    quantity: Quantity | None


class Tracks:
    def __init__(self) -> None:
        self.now = 0  # counts the meter's frames, those that the node skipped included
        self.values: dict[Quantity, int] = {}  # the last of each
        self._by_name: dict[Hashable, Track] = {}

    def numbers(self, sightings: Iterable[Sighting], image: bytes) -> list[TrackedNumber]:
        """For a new list, each after those that it may follow from."""
        numbers: dict[Hashable, TrackedNumber] = {}
        namesakes: dict[Hashable, int] = {}
        present: set[Quantity] = set()
        for name, numeral, habit, meaning in sightings:
            namesakes[name] = namesakes.get(name, 0) + 1
            key = (name, namesakes[name], numeral.values)
            if key not in self._by_name:
                self._by_name[key] = Track(numeral.read(image), habit, self.now)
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
        """`is_next` if `now` has counted all frames up to this one."""
        for (_, track, quantity), value in zip(numbers, values, strict=True):
            if quantity:
                self.values[quantity] = value
            (track.learn if is_next else track.resume)(value, self.now, self.values)

    def keep_only(self, numbers: Iterable[TrackedNumber]) -> None:
        kept = list(numbers)
        tracks, quantities = {each.track for each in kept}, {each.quantity for each in kept}
        self._by_name = {key: track for key, track in self._by_name.items() if track in tracks}
        self.values = {key: value for key, value in self.values.items() if key in quantities}
