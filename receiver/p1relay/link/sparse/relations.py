"""Says which quantities can be computed from others, by groups C to E of their OBIS codes.

A real meter obeys these relations only roughly, and uses its own units. A relation is therefore
just one more forecast, which is used for as long as it does better than the others.
"""

import math
import re
from collections.abc import Callable, Iterator
from enum import Enum, auto
from itertools import pairwise
from typing import NamedTuple

Quantity = tuple[int, int, int]

INSTANT, TOTAL = 7, 8  # values of OBIS group D
TIME, TIME_AGAIN = (0, 9, 1), (0, 9, -1)  # a message's first clock, and any other
_PHASES = (20, 40, 60)  # the offsets of L1, L2 and L3 in OBIS group C
_CURRENT, _VOLTAGE = 11, 12
_TARIFFS = range(1, 5)
_ELECTRICITY_CODE = re.compile(r"(?:1-\d:)?(\d{1,3})\.(\d{1,3})\.(\d{1,3})(?:[.*]255)?")


class Bond(Enum):
    EQUAL = auto()
    PROPORTIONAL = auto()
    ACCRUING = auto()  # the quantity is the integral of the formula, as energy is of power


class Relation(NamedTuple):
    bond: Bond
    formula: Callable[..., float]
    # The meter must report the first input. Any other counts as 0 if it is absent.
    inputs: tuple[Quantity, ...]


def quantity_of(code: str) -> Quantity | None:
    """Returns groups C to E of an OBIS code, or None unless it is a current electricity value."""
    match = _ELECTRICITY_CODE.fullmatch(code)
    return (int(match[1]), int(match[2]), int(match[3])) if match else None


def _instant(*groups: int) -> tuple[Quantity, ...]:
    return tuple((group, INSTANT, 0) for group in groups)


def _same(value: float) -> float:
    return value


def _net(*flows: float) -> float:
    """Returns the sum of the first three flows minus that of the last three, but at least 0."""
    return max(sum(flows[:3]) - sum(flows[3:]), 0)


def _apparent(forward: float, back: float, *reactive: float) -> float:
    return math.hypot(forward, sum(reactive)) if forward or not back else 0


def _current(taken: float, given: float, lagging: float, leading: float, volts: float) -> float:
    return math.hypot(taken - given, lagging - leading) / (volts or 1)


def _relations() -> Iterator[tuple[Quantity, Relation]]:
    yield TIME_AGAIN, Relation(Bond.EQUAL, _same, (TIME,))
    for phase, other in pairwise(_PHASES):  # a three-phase inverter exports alike on each
        yield (other + 2, INSTANT, 0), Relation(Bond.EQUAL, _same, _instant(phase + 2))
    for phase in _PHASES:
        inputs = _instant(*(phase + group for group in (1, 2, 3, 4, _VOLTAGE)))
        yield (phase + _CURRENT, INSTANT, 0), Relation(Bond.PROPORTIONAL, _current, inputs)
    for group, opposite in ((1, 2), (2, 1), (3, 4), (4, 3)):
        inputs = _instant(*(phase + each for each in (group, opposite) for phase in _PHASES))
        yield (group, INSTANT, 0), Relation(Bond.EQUAL, _net, inputs)
    yield (9, INSTANT, 0), Relation(Bond.EQUAL, _apparent, _instant(1, 2, 3, 4))
    yield (10, INSTANT, 0), Relation(Bond.EQUAL, _apparent, _instant(2, 1, 3, 4))
    for group in range(1, 11):
        accruing = Relation(Bond.ACCRUING, _same, _instant(group))
        yield (group, TOTAL, 0), accruing
        for tariff in _TARIFFS:
            yield (group, TOTAL, tariff), Relation(Bond.EQUAL, _same, ((group, TOTAL, 0),))
            yield (group, TOTAL, tariff), accruing


_RELATIONS = list(_relations())
_STAGES = {quantity: stage for stage, (quantity, _) in enumerate(_RELATIONS, 1)}


def relation_of(quantity: Quantity | None, present: set[Quantity]) -> Relation | None:
    """Returns the first relation for `quantity` whose required input is among `present`."""
    for each, relation in _RELATIONS:
        if each == quantity and relation.inputs[0] in present:
            return relation
    return None


def stage_of(quantity: Quantity | None) -> int:
    """Returns the quantity's rank in evaluation order. Its inputs all have lower ranks."""
    return _STAGES.get(quantity, 0) if quantity else 0
