"""The gateway's end of sparse frames for one node: the bodies of its packets go in and out."""

from collections.abc import Callable

from p1relay.decoding.transport.keys import Keys
from p1relay.link.sparse.memory import pack_memory, unpack_memory
from p1relay.link.sparse.offers import Offers
from p1relay.link.sparse.predictor import Predictor
from p1relay.link.sparse.rebuild import Rebuild
from p1relay.link.sparse.room import Room
from p1relay.link.sparse.savings import Savings
from p1relay.link.sparse.template import Template

# The memory is handed over this often. Up to a burst, it is also handed over at once when a list
# is new or a stray byte has changed, since no question would make up for those.
_MEMORY_EVERY_FRAMES = 1000
_MEMORY_BURST = 8


class SparseReceiver:
    def __init__(self, keys: Keys | None, memory: bytes | None = None) -> None:
        """Without `keys`, every frame comes whole. `memory` is from `memory_to_keep`."""
        self._predictor = Predictor(keys or Keys())
        self._is_on = keys is not None
        self._savings = Savings()
        self._offers = Offers()
        self._rebuild: Rebuild | None = None
        self._steps: int | None = None
        self._unreviewed: Template | None = None
        for frame in unpack_memory(memory) if memory and self._is_on else []:
            self._predictor.learn(frame, None)
        self._kept = self._outline()
        self._memory_credit = _MEMORY_BURST * _MEMORY_EVERY_FRAMES

    def begin_session(self) -> None:
        """The node has no masks."""
        self._offers, self._rebuild = Offers(), None

    def begin_frame(self, steps: int | None) -> None:
        """The node has heard the last DONE. It has read `steps` frames since the last one
        delivered; None if that is unknown."""
        self._offers.take_as_heard()
        self._steps, self._rebuild = steps or None, None

    def take_sample(self, body: bytes, digest: Callable[[bytes], bytes]) -> bytes | None:
        """The frame, if the body of a SPARSE is enough to find it."""
        standing = self._offers.standing_for(len(body))
        if standing is None or self._rebuild is not None:
            return None
        template, mask = standing
        now = self._predictor.now + (self._steps or 1)
        self._rebuild = Rebuild(template, now, self._steps is not None, digest)
        return self._rebuild.start(mask, body)

    def take_answer(self, body: bytes) -> bytes | None:
        """The frame, if the body of an ANSWER is enough to find it."""
        return self._rebuild.answer(body) if self._rebuild else None

    def question(self, room: Room) -> bytes | None:
        """The body of an ASK; None if only chunks can help."""
        return self._rebuild.question(room.body_limit) if self._rebuild else None

    def learn(self, frame: bytes) -> None:
        """From each new frame, however it came."""
        if not self._is_on:
            return
        followed = self._unreviewed = self._predictor.learn(frame, self._steps)
        self._memory_credit += 1
        rebuild = self._rebuild
        if followed and not (rebuild and rebuild.has_succeeded):
            self._offers.renew(followed)
        if rebuild:
            self._savings.book_sparse(len(frame), rebuild.body_sizes, rebuild.has_succeeded)
        else:
            self._savings.book_whole(len(frame), followed.moved_digits if followed else None)

    def offer(self, room: Room) -> bytes:
        """The masks for a DONE; empty if the node is to keep those that it has."""
        if self._unreviewed:
            has_asked = self._rebuild is not None and len(self._rebuild.body_sizes) > 1
            self._offers.review(self._unreviewed, has_asked, room)
            self._unreviewed = None
        wanted = [] if self._savings.is_in_debt else self._predictor.expected_first
        return self._offers.body(wanted, room)

    def memory_to_keep(self) -> bytes | None:
        """Now and then, what a restarted gateway should begin with."""
        outline, allowed = self._outline(), self._memory_credit // _MEMORY_EVERY_FRAMES
        is_due = allowed > (_MEMORY_BURST if outline == self._kept else 0)
        if not (outline and is_due):
            return None
        self._memory_credit -= _MEMORY_EVERY_FRAMES
        self._kept = outline
        return pack_memory(template.frame for template in reversed(self._predictor.templates))

    def _outline(self) -> dict[Template, list[int]]:
        return {template: template.stray_values for template in self._predictor.templates}
