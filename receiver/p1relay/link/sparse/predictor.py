"""All that the gateway remembers of one meter's frames, and whether guessing at them pays.

The account of airtime saved bounds what an unpredictable meter can lose: in debt, frames come
whole, and each earns back only a little towards the next try.
"""

from collections.abc import Callable

from p1link.mask import Mask
from p1relay.decoding.rejection import RejectedError
from p1relay.decoding.telegram.trailer import find_trailer
from p1relay.decoding.transport.envelope import open_frame
from p1relay.decoding.transport.keys import Keys
from p1relay.link.sparse.masks import NO_MASK, pack_mask
from p1relay.link.sparse.planner import Planner
from p1relay.link.sparse.rebuild import Rebuild
from p1relay.link.sparse.template import Template

_PACKET_COST_BYTES = 24  # preamble, header and MAC take as long as this much body
# In units of what a whole frame costs.
_FIRST_SAVINGS = 0.25
_MOST_SAVINGS = 3.0
_TRIAL_ALLOWANCE = 0.015


class Predictor:
    def __init__(self, keys: Keys | None, body_limit: int) -> None:
        """Without `keys` it learns nothing, and so never offers a mask."""
        self._keys = keys
        self._body_limit = body_limit
        self._template: Template | None = None
        self._planner: Planner | None = None
        self._savings = _FIRST_SAVINGS

    def rebuild(self, steps: int, digest: Callable[[bytes], bytes]) -> Rebuild | None:
        if self._template is None:
            return None
        return Rebuild(self._template, steps, digest, self._body_limit)

    def learn(self, frame: bytes, steps: int, rebuild: Rebuild | None) -> None:
        """From a frame that has arrived, by `rebuild` if it started sparse."""
        followed = self._follow(frame, steps)
        whole_cost = _cost([len(frame)])
        if rebuild is not None:
            saved = rebuild.has_succeeded - _cost(rebuild.body_sizes) / whole_cost
        elif followed is not None:  # at the very worst, every digit would have been asked for
            digits = sum(len(field.nibbles) for field in followed.fields)
            saved = max(1 - _cost([digits // 2, digits // 2, 0, 0, 0]) / whole_cost, 0)
        else:
            saved = 0
        self._savings = min(self._savings + saved + _TRIAL_ALLOWANCE, _MOST_SAVINGS)

    def better_mask(self, current: Mask) -> Mask | None:
        """The mask that the node should have instead of `current`, if any."""
        if self._template is None or self._planner is None or self._savings <= 0:
            return None if current is NO_MASK else NO_MASK
        if current is not NO_MASK and not self._planner.is_outdated:
            return None
        mask = self._planner.plan()
        self._savings -= len(pack_mask(mask)) / _cost([self._template.length])
        return mask

    def _follow(self, frame: bytes, steps: int) -> Template | None:
        """The template, if it was good for this frame too."""
        if self._keys is None:
            return None
        try:
            opened = open_frame(frame, self._keys)
        except RejectedError:
            return None  # the service says why; a damaged frame must not become the template
        trailer = find_trailer(opened.telegram)
        if trailer is None or (trailer.written and not trailer.crc_holds):
            return None
        if self._template and self._planner and self._template.follow(frame, opened, steps):
            self._planner.review()
            return self._template
        self._template = Template(frame, opened, self._keys, self._template)
        self._planner = Planner(self._template, self._body_limit)
        return None


def _cost(body_sizes: list[int]) -> int:
    return sum(body_sizes) + _PACKET_COST_BYTES * len(body_sizes)
