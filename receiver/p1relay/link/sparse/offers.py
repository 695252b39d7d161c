"""Tracks which masks a node has, and decides when better ones are worth sending.

A mask tells the node which nibbles to send from frames of one length. The masks in use are called
*standing*. Each yields a packet of a different size, so the gateway can tell which one was applied.

New masks travel in the DONE reply, which acknowledges a frame. The node waits for that reply before
it sends another frame, so the next frame proves that the masks arrived.
"""

import math
from collections.abc import Sequence

from p1link.mask import BETWEEN_MASKS, MOST_NIBBLES, Mask
from p1relay.link.sparse import planner
from p1relay.link.sparse.masks import NO_MASK, pack_mask
from p1relay.link.sparse.planner import PacketBudget, Plan
from p1relay.link.sparse.template import Template

_REVIEW_EVERY_FRAMES = 4

Plans = dict[Template, Plan]


class Offers:
    def __init__(self) -> None:
        self._standing: Plans = {}
        self._offered: Plans | None = None
        self._considered: set[Template] = set()
        self._body_limit = 0  # the packet body limit when the masks were last planned
        self._unreviewed: dict[Template, int] = {}
        self._wasted_us = 0.0

    def take_as_heard(self) -> None:
        if self._offered is not None:
            self._standing, self._offered = self._offered, None

    def standing_for(self, sparse_size: int) -> tuple[Template, Mask] | None:
        for template, (mask, _) in self._standing.items():
            if mask.sparse_size == sparse_size:
                return template, mask
        return None

    def review(self, template: Template, has_asked: bool, budget: PacketBudget) -> None:
        """Adds up the airtime that the node wastes by sending a suboptimal selection of digits.

        Call this after each frame, with `has_asked` set if the gateway had to ask for more digits.
        """
        frames = self._unreviewed[template] = self._unreviewed.get(template, 0) + 1
        standing = self._standing.get(template)
        if standing and (has_asked or frames >= _REVIEW_EVERY_FRAMES):
            self._unreviewed[template] = 0
            taken = {each.mask.sparse_size for each in self._standing.values() if each != standing}
            best = planner.plan(template, budget, taken) or standing
            now_us, best_us = (planner.cost_us(template, each, budget) for each in (standing, best))
            self._wasted_us += frames * max(now_us - best_us, 0)

    def renew(self, template: Template) -> None:
        """Makes the next reply tell the node again which digits to send.

        Call this when a frame of a known layout had to be sent in full.
        """
        if template in self._standing:
            self._wasted_us = math.inf

    def body(self, templates: Sequence[Template], budget: PacketBudget) -> bytes:
        """Returns new masks, which tell the node which digits to send, or b"" to keep the old ones.

        `templates` lists the frame layouts that need a mask, the most urgent first.
        """
        templates = templates if budget.takes_several_masks else templates[:1]
        plans = self._standing if self._offered is None else self._offered
        size = len(_packed(plans))
        largest = max((plan.mask.sparse_size for plan in plans.values()), default=0)
        is_too_large = max(largest, 0 if self._offered is None else size) > budget.body_limit
        may_fit_more = len(plans) < len(templates) and budget.body_limit > self._body_limit
        would_pay = self._wasted_us > budget.airtime_us(size) - budget.airtime_us(0)
        if set(templates) != self._considered or is_too_large or may_fit_more or would_pay:
            self._offered = _plans(templates, budget)
            self._considered, self._body_limit = set(templates), budget.body_limit
            self._wasted_us, self._unreviewed = 0, {}
        return b"" if self._offered is None else _packed(self._offered)


def _plans(templates: Sequence[Template], budget: PacketBudget) -> Plans:
    """Chooses the digits to send for each frame layout, for as many layouts as fit in one reply."""
    plans: Plans = {}
    for template in templates:
        plan = planner.plan(template, budget, {each.mask.sparse_size for each in plans.values()})
        if plan is not None:
            more = plans | {template: plan}
            nibbles = sum(len(each.mask.nibbles) for each in more.values())
            if len(_packed(more)) <= budget.body_limit and nibbles <= MOST_NIBBLES:
                plans = more
    return plans


def _packed(plans: Plans) -> bytes:
    return BETWEEN_MASKS.join(map(pack_mask, [plan.mask for plan in plans.values()] or [NO_MASK]))
