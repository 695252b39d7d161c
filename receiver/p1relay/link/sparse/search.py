"""Enumerates the values that the numbers in a frame may have, the likeliest first."""

import heapq
from collections.abc import Iterator, Mapping, Sequence

from p1relay.link.sparse.relations import Quantity
from p1relay.link.sparse.tracks import Choice, TrackedNumber

# A clue is what a number's received trailing digits reveal, as (modulus, remainder). A decimal
# number that ends in 42 gives (100, 42).
Clue = tuple[int, int]
NO_CLUE = (1, 0)


def nearest(expected: int, clue: Clue, values: range) -> int:
    modulus, residue = clue
    expected = min(max(expected, values.start), values.stop - 1)
    value = expected + (residue - expected + modulus // 2) % modulus - modulus // 2
    if value < values.start:
        return value + modulus
    return value if value < values.stop else value - modulus


def candidates(
    numbers: Sequence[TrackedNumber], clues: Sequence[Clue], now: int, last: Mapping[Quantity, int]
) -> Iterator[dict[int, int]]:
    """Yields guesses at a frame's numbers, the likeliest guess first.

    A guess maps an index in `numbers` to a value. The first guess holds every number. Each later
    guess holds only the numbers that differ from the first guess.
    """
    quantities = dict(last)
    forecasts, likeliest = [], []
    for (numeral, track, quantity), clue in zip(numbers, clues, strict=True):
        forecasts.append(track.expect(now, quantities))
        likeliest.append(nearest(forecasts[-1], clue, numeral.values))
        if quantity:
            quantities[quantity] = likeliest[-1]
    yield dict(enumerate(likeliest))

    choices = [
        [
            choice
            for choice in track.other_choices(expected, value, modulus)
            if value + choice[1] in numeral.values
        ]
        for (numeral, track, _), expected, value, (modulus, _) in zip(
            numbers, forecasts, likeliest, clues, strict=True
        )
    ]
    followers = _followers(numbers)
    for shifts in combinations(choices):
        changes: dict[int, int] = {}
        changed = dict(quantities)
        moved = {follower for index in shifts for follower in followers[index]}
        for index in sorted({*shifts, *moved}):
            numeral, track, quantity = numbers[index]
            value = likeliest[index]
            if index in moved:
                value = nearest(track.expect(now, changed), clues[index], numeral.values)
            value += shifts.get(index, 0)
            if value != likeliest[index]:
                changes[index] = value
                if quantity:
                    changed[quantity] = value
        yield changes


def _followers(numbers: Sequence[TrackedNumber]) -> list[set[int]]:
    """For each number, returns the indexes of all numbers whose forecasts depend on it."""
    indexes = {number.quantity: index for index, number in enumerate(numbers)}
    followers: list[set[int]] = [set() for _ in numbers]
    for index in reversed(range(len(numbers))):
        for quantity in numbers[index].track.inputs:
            if quantity in indexes:
                followers[indexes[quantity]] |= {index, *followers[index]}
    return followers


def combinations(choices: Sequence[Sequence[Choice]]) -> Iterator[dict[int, int]]:
    """Yields every non-empty selection of at most one choice per list, lowest total penalty first.

    Each choice is a (penalty, offset) pair, and each list must be sorted by penalty. A selection
    maps a list's index to the offset chosen from that list.
    """
    # Each selection popped from the heap is replaced by selections with an equal or higher penalty,
    # so they come out in order. That requires the lists to be ordered by their lowest penalty.
    order = sorted(
        (index for index, options in enumerate(choices) if options),
        key=lambda index: choices[index][0][0],
    )
    lists = [choices[index] for index in order]
    heap: list[tuple[float, tuple[tuple[int, int], ...]]] = []

    def push(kept: tuple[tuple[int, int], ...], penalty: float, place: int, rank: int) -> None:
        if place < len(lists) and rank < len(lists[place]):
            heapq.heappush(heap, (penalty + lists[place][rank][0], (*kept, (place, rank))))

    push((), 0, 0, 0)
    while heap:
        penalty, taken = heapq.heappop(heap)
        yield {order[place]: lists[place][rank][1] for place, rank in taken}
        place, rank = taken[-1]
        without_last = penalty - lists[place][rank][0]
        push(taken[:-1], without_last, place, rank + 1)
        push(taken, penalty, place + 1, 0)
        if rank == 0:
            push(taken[:-1], without_last, place + 1, 0)
