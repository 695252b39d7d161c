"""Tracks which masks a node has, and decides when better ones are worth sending.

A mask tells the node which nibbles of a frame to send. The node keeps its *standing* masks, and
applies each to every frame of the matching length. Each mask gives a SPARSE packet of a different
size, so the size tells the gateway which mask was used.

New masks travel in the DONE reply that acknowledges a frame, and in every repeat of that reply. The
node starts its next frame only after it has heard a DONE. The first packet of the next frame
therefore proves that the node has the new masks.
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
    """Tracks a node's masks, which say which digits of each frame to send.

    It holds the masks that the node is using, and any new ones that the node has yet to confirm.
    """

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
        """Adds up the airtime that the node wastes by not sending the best selection of digits.

        Call this after each frame. `has_asked` is True if the gateway had to ask for more digits of
        that frame.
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
        """Makes the next reply tell the node again which digits to send (its masks).

        Call this when the node sent a frame in full although the gateway knew its layout. The node
        may then lack the right mask.
        """
        if template in self._standing:
            self._wasted_us = math.inf

    def body(self, templates: Sequence[Template], budget: PacketBudget) -> bytes:
        """Returns new masks to put in the DONE reply, or empty bytes if the node's are good enough.

        A mask tells the node which digits of one kind of frame to send. `templates` are the kinds
        of frame that should have a mask, the most urgent first.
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
    """Chooses the digits that the node should send for each kind of frame in `templates`.

    A kind of frame is left out if its selection (its mask) no longer fits in the same reply packet.
    """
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
