"""Chooses the mask for one kind of frame: how many trailing digits of each number the node sends.

Sending a digit costs airtime in every frame. Leaving the digit out costs an extra exchange (a
*question*) whenever the gateway cannot guess it and has to ask. LoRa encodes bytes in blocks, so
digits that fill up the last block cost no airtime.
"""

import heapq
from collections.abc import Callable, Container
from typing import NamedTuple

from p1link.mask import WANTS_DIGEST, Mask
from p1link.session import DIGEST_SIZE
from p1relay.link.sparse.masks import fitting_mask
from p1relay.link.sparse.template import Template
from p1relay.link.sparse.tracks import WRAPS, TrackedNumber

_QUESTION_BYTES = 28  # the typical body size of the node's answer to a request for more digits
# Asking the node for more digits costs the airtime of its answer, plus 40% for the request.
_QUESTION_WEIGHT = 1.4
# The gateway makes only a limited number of guesses at a frame. If it forecast n of the frame's
# numbers wrongly, the chance that it runs out of guesses is modelled as _CROWDING * n**2.
_CROWDING = 0.25
# The chance that the gateway runs out of guesses before it tries a value far from its forecast.
# With a forecast of 540 and received last digits "42", 442 to 642 are near, and 342 or 742 is far.
_FAR_WRAP_MISS = 0.3
# Each digit that the node sends is given a small cost, so that no useless digits are requested just
# because they would add no airtime.
_DIGIT_PRICE = 0.001


class PacketBudget(NamedTuple):
    body_limit: int  # the largest packet body, in bytes, in either direction
    airtime_us: Callable[[int], int]  # maps a body size to the airtime of the node's packet
    # Whether the node can store a mask (a list of digits to send) for each of several frame
    # layouts. Nodes of release 0.1 store only one.
    takes_several_masks: bool


class Risk(NamedTuple):
    """The chances of a wrong guess, for one number or summed over a frame's numbers."""

    miss: float  # the chance that every guess is wrong
    doubt: float  # the chance that the first guess is wrong

    @property
    def questions(self) -> float:
        return self.miss + _CROWDING * self.doubt**2


_NO_RISK = Risk(0.0, 0.0)


class Plan(NamedTuple):
    mask: Mask
    digits: list[int]  # for each number in the frame, how many trailing digits the node sends


def plan(template: Template, budget: PacketBudget, taken_sizes: Container[int] = ()) -> Plan | None:
    """Greedily chooses which digits the node should send, for the least expected airtime.

    The gateway tells frame layouts apart by the size of the node's packet, so the packet must not
    have one of the `taken_sizes`. Returns None if no size is free.
    """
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
    """Returns the expected airtime per frame if the node sends the digits in `chosen`."""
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
    """Finds the digit count above `digits` that lowers the risk most per added digit.

    Returns a min-heap entry: (-gain per digit, index, new digit count, remaining risk).
    """
    gains = []
    for more in range(digits + 1, len(number.numeral.moduli)):
        left = _risk(number, more)
        gain = risk.miss - left.miss + _CROWDING * (risk.doubt - left.doubt)
        gains.append((-gain / (more - digits), index, more, left))
        if left is _NO_RISK:
            break
    return min(gains)
