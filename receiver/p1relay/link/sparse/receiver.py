"""The gateway's end of sparse frames for one node: the bodies of its packets go in and out.

`SparseReceiver` joins the predictor, the rebuilding of one frame and the offers of masks. `Savings`
turns guessing off for a meter that cannot be predicted.

Over a restart, the gateway keeps the last frame of each list, as the meter sent it:

    version (1) | for each frame: its length (2), the frame | CRC-32 of all that (4)

An encrypted frame stays encrypted, so no key is stored, and under another key it does not open.
"""

from collections.abc import Callable, Iterable
from zlib import crc32

from p1link.session import DIGEST_SIZE
from p1relay.decoding.transport.keys import Keys
from p1relay.link.sparse.offers import Offers
from p1relay.link.sparse.planner import PacketBudget
from p1relay.link.sparse.predictor import Predictor
from p1relay.link.sparse.rebuild import Rebuild
from p1relay.link.sparse.template import Template

# The memory is saved once in this many frames. A token bucket also allows a few saves at once when
# a list is new or a stray byte has changed, since after a restart no question could make up for
# those.
_MEMORY_EVERY_FRAMES = 1000
_MEMORY_BURST = 8

_PACKET_BYTES = 24  # preamble, header and MAC take as long as this much body
_LEAST_FIRST_BYTES = 150  # a question or two, while the first frames teach
# In whole frames.
_FIRST_SAVINGS = 0.25
_MOST_SAVINGS = 3
_TRIAL_ALLOWANCE = 0.015

_MEMORY_VERSION = b"\x01"
_LENGTH_SIZE, _CRC_SIZE = 2, 4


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

    def question(self, budget: PacketBudget) -> bytes | None:
        """The body of an ASK; None if only chunks can help."""
        return self._rebuild.question(budget.body_limit) if self._rebuild else None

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

    def offer(self, budget: PacketBudget) -> bytes:
        """The masks for a DONE; empty if the node is to keep those that it has."""
        if self._unreviewed:
            has_asked = self._rebuild is not None and len(self._rebuild.body_sizes) > 1
            self._offers.review(self._unreviewed, has_asked, budget)
            self._unreviewed = None
        wanted = [] if self._savings.is_in_debt else self._predictor.expected_first
        return self._offers.body(wanted, budget)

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


class Savings:
    """Counts the airtime that guessing has saved, in bytes, to bound what it can ever cost.

    In debt, frames come whole, and each earns back only a little towards the next try.
    """

    def __init__(self) -> None:
        self._balance: float | None = None
        self._longest = 0

    @property
    def is_in_debt(self) -> bool:
        return self._balance is not None and self._balance <= 0

    def book_sparse(self, length: int, body_sizes: list[int], has_succeeded: bool) -> None:
        """A frame that started sparse, with the bodies of its packets in both directions."""
        self._book(length, has_succeeded * _cost([length]) - _cost(body_sizes))

    def book_whole(self, length: int, digits: int | None) -> None:
        """`digits` is how many have moved, if nothing else in the frame has."""
        if digits is None:
            self._book(length, 0)
        else:  # what a cautious mask would have saved, with a byte for each digit
            self._book(length, max(length - digits - DIGEST_SIZE, 0))

    def _book(self, length: int, saved: float) -> None:
        whole = _cost([length])
        self._longest = max(self._longest, whole, _LEAST_FIRST_BYTES)
        if self._balance is None:
            self._balance = max(_FIRST_SAVINGS * whole, _LEAST_FIRST_BYTES)
        self._balance += saved + _TRIAL_ALLOWANCE * whole
        self._balance = min(self._balance, _MOST_SAVINGS * self._longest)


def _cost(body_sizes: list[int]) -> int:
    return sum(body_sizes) + _PACKET_BYTES * len(body_sizes)


def pack_memory(frames: Iterable[bytes]) -> bytes:
    content = _MEMORY_VERSION + b"".join(
        len(frame).to_bytes(_LENGTH_SIZE) + frame for frame in frames
    )
    return content + crc32(content).to_bytes(_CRC_SIZE)


def unpack_memory(memory: bytes) -> list[bytes]:
    """No frames if it is damaged, or of another version."""
    content, crc = memory[:-_CRC_SIZE], memory[-_CRC_SIZE:]
    if not content.startswith(_MEMORY_VERSION) or crc32(content) != int.from_bytes(crc):
        return []
    frames, end = [], len(_MEMORY_VERSION)
    while end < len(content):
        start = end + _LENGTH_SIZE
        end = start + int.from_bytes(content[end:start])
        frames.append(content[start:end])
    return frames
