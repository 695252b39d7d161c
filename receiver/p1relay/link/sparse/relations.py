"""Says which of a meter's values can be computed from others, such as current from power.

A value is identified by groups C to E of its OBIS code. A real meter obeys these relations only
roughly, and uses its own units. A relation is therefore just one of several ways to forecast a
value, and is used only while it is the most accurate.
"""

import math
import re
from collections.abc import Callable, Iterator
from enum import Enum, auto
from itertools import pairwise
from typing import NamedTuple

Quantity = tuple[int, int, int]

INSTANT, TOTAL = 7, 8  # values of OBIS group D
# A timestamp may lack an OBIS code, so these stand in for one. TIME identifies a message's first
# timestamp, and TIME_AGAIN any later timestamp.
TIME, TIME_AGAIN = (0, 9, 1), (0, 9, -1)
_PHASES = (20, 40, 60)  # the offsets of L1, L2 and L3 in OBIS group C
_CURRENT, _VOLTAGE = 11, 12
_TARIFFS = range(1, 5)
_ELECTRICITY_CODE = re.compile(r"(?:1-\d:)?(\d{1,3})\.(\d{1,3})\.(\d{1,3})(?:[.*]255)?")


class Bond(Enum):
    EQUAL = auto()
    PROPORTIONAL = auto()
    ACCRUING = auto()  # the value is the integral of the formula's result, as energy is of power


class Relation(NamedTuple):
    bond: Bond
    formula: Callable[..., float]
    # The meter values that are passed to `formula`. The first is required. Any other that the meter
    # does not report is passed as 0.
    inputs: tuple[Quantity, ...]


def quantity_of(code: str) -> Quantity | None:
    """Returns groups C to E of an OBIS code, such as (1, 8, 0) for "1-0:1.8.0".

    Returns None if the code is not for electricity, or is for a past billing period.
    """
    match = _ELECTRICITY_CODE.fullmatch(code)
    return (int(match[1]), int(match[2]), int(match[3])) if match else None


def _instant(*groups: int) -> tuple[Quantity, ...]:
    return tuple((group, INSTANT, 0) for group in groups)


def _same(value: float) -> float:
    return value


def _net(*flows: float) -> float:
    """Returns the net power over three phases, or 0 if it is negative.

    `flows` holds the power of L1 to L3 in one direction, then of L1 to L3 in the other.
    """
    return max(sum(flows[:3]) - sum(flows[3:]), 0)


def _apparent(forward: float, back: float, *reactive: float) -> float:
    return math.hypot(forward, sum(reactive)) if forward or not back else 0


def _current(taken: float, given: float, lagging: float, leading: float, volts: float) -> float:
    return math.hypot(taken - given, lagging - leading) / (volts or 1)


def _relations() -> Iterator[tuple[Quantity, Relation]]:
    yield TIME_AGAIN, Relation(Bond.EQUAL, _same, (TIME,))
    # A three-phase solar inverter exports equal power on each phase.
    for phase, other in pairwise(_PHASES):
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
    """Finds a way to compute `quantity` from the quantities `present` in the frame."""
    for each, relation in _RELATIONS:
        if each == quantity and relation.inputs[0] in present:
            return relation
    return None


def stage_of(quantity: Quantity | None) -> int:
    """Returns a sort key that puts a quantity after all the quantities that it is computed from."""
    return _STAGES.get(quantity, 0) if quantity else 0
