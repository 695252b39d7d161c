"""Chooses a list's standing mask: how many last digits of each number cost least.

A digit costs airtime in every frame, and leaving it out costs a question whenever it was needed.
LoRa sends bytes in blocks, so digits up to the end of a block are free.
"""

import heapq
from collections.abc import Callable, Container
from typing import NamedTuple

from p1link.mask import WANTS_DIGEST, Mask
from p1link.session import DIGEST_SIZE
from p1relay.link.sparse.masks import fitting_mask
from p1relay.link.sparse.template import Template
from p1relay.link.sparse.tracks import WRAPS, TrackedNumber

_QUESTION_BYTES = 28  # the body of a usual ANSWER
_QUESTION_WEIGHT = 1.4  # the gateway pays for a question too
_CROWDING = 0.25  # the chance that a search fails, for each squared uncertain number
_FAR_WRAP_MISS = 0.3  # how often a search ends before it reaches a value beyond the next
_DIGIT_PRICE = 0.001  # in questions; even a free digit lengthens the mask


class PacketBudget(NamedTuple):
    body_limit: int  # in either direction
    airtime_us: Callable[[int], int]  # of a packet from the node with a body of this size
    takes_several_masks: bool  # a node of release 0.1 keeps only one


class Risk(NamedTuple):
    """Of one number, or summed over all."""

    miss: float  # the chance that no guess has its value
    doubt: float  # the chance that the first guess does not

    @property
    def questions(self) -> float:
        return self.miss + _CROWDING * self.doubt**2


_NO_RISK = Risk(0.0, 0.0)


class Plan(NamedTuple):
    mask: Mask
    digits: list[int]  # for each number


def plan(template: Template, budget: PacketBudget, taken_sizes: Container[int] = ()) -> Plan | None:
    """None if every size of SPARSE that would do is among `taken_sizes`."""
    sealer, numbers = template.sealer, template.numbers
    fixed_bytes = len(sealer.witnesses) + DIGEST_SIZE * bool(sealer.mask_flags & WANTS_DIGEST)
    risks = [_risk(number, 0) for number in numbers]
    miss, doubt = _total(risks)
    digits = [0] * len(numbers)
    gains = [_best_gain(number, index, 0, risks[index]) for index, number in enumerate(numbers)]
    heapq.heapify(gains)
    best: tuple[float, list[int]] | None = None
    count = 0
    while (size := fixed_bytes + (count + 1) // 2) <= budget.body_limit:
        if best and budget.airtime_us(size) >= best[0]:
            break
        cost = _cost_us(budget, size, count, Risk(miss, doubt))
        if size not in taken_sizes and (best is None or cost < best[0]):
            best = cost, digits.copy()
        if not gains:
            break
        _, index, more, risk = heapq.heappop(gains)
        miss, doubt = miss + risk.miss - risks[index].miss, doubt + risk.doubt - risks[index].doubt
        count, digits[index], risks[index] = count + more - digits[index], more, risk
        if more < len(numbers[index].numeral.nibbles):
            heapq.heappush(gains, _best_gain(numbers[index], index, more, risk))
    if best is None:
        return None
    nibbles = [2 * place + half for place in sealer.witnesses for half in (0, 1)]
    for number, wanted in zip(numbers, best[1], strict=True):
        nibbles += template.last_digits(number, wanted)
    mask = fitting_mask(sealer.length, nibbles, budget.body_limit, sealer.mask_flags)
    return None if mask.sparse_size in taken_sizes else Plan(mask, best[1])


def cost_us(template: Template, chosen: Plan, budget: PacketBudget) -> float:
    """What a frame is expected to cost the node under this plan, as the numbers now behave."""
    digits = chosen.digits + [0] * (len(template.numbers) - len(chosen.digits))
    risk = _total(list(map(_risk, template.numbers, digits)))
    return _cost_us(budget, chosen.mask.sparse_size, sum(digits), risk)


def _cost_us(budget: PacketBudget, size: int, digits: int, risk: Risk) -> float:
    questions = _QUESTION_WEIGHT * risk.questions + _DIGIT_PRICE * digits
    return budget.airtime_us(size) + budget.airtime_us(_QUESTION_BYTES) * questions


def _total(risks: list[Risk]) -> Risk:
    return Risk(sum(risk.miss for risk in risks), sum(risk.doubt for risk in risks))


def _risk(number: TrackedNumber, digits: int) -> Risk:
    errors, moduli = number.track.errors, number.numeral.moduli
    modulus = moduli[digits]
    half = modulus // 2
    if half >= errors.largest or modulus == moduli[-1]:
        return _NO_RISK
    beyond_next = errors.share_beyond(modulus + half)
    beyond_all = errors.share_beyond(WRAPS * modulus + half)
    return Risk(beyond_all + _FAR_WRAP_MISS * (beyond_next - beyond_all), errors.share_beyond(half))


def _best_gain(
    number: TrackedNumber, index: int, digits: int, risk: Risk
) -> tuple[float, int, int, Risk]:
    """The count beyond `digits` that lowers the risk most for each digit added, as a heap's
    entry: minus that gain, `index`, the count, and the risk that is left."""
    gains = []
    for more in range(digits + 1, len(number.numeral.moduli)):
        left = _risk(number, more)
        gain = risk.miss - left.miss + _CROWDING * (risk.doubt - left.doubt)
        gains.append((-gain / (more - digits), index, more, left))
        if left is _NO_RISK:
            break
    return min(gains)
