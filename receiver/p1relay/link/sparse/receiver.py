"""The gateway's end of sparse frames for one node. It takes and returns packet bodies.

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

# The last frames are saved once in this many frames. A token bucket also allows a few immediate
# saves when a list is new or a byte outside the known numbers has changed, because after a restart
# the gateway could not recover such a change by asking for digits.
_MEMORY_EVERY_FRAMES = 1000
_MEMORY_BURST = 8

_PACKET_BYTES = 24  # a packet's preamble, header and MAC take the airtime of this many bytes
# The opening balance pays for at least a question or two while the forecasts are untrained.
_LEAST_FIRST_BYTES = 150
# These are the opening balance, the largest balance and the allowance added for each frame, all in
# units of the cost of one whole frame.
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
        """Forgets the masks, since a node begins each session without any."""
        self._offers, self._rebuild = Offers(), None

    def begin_frame(self, steps: int | None) -> None:
        """Starts a new frame, which proves that the node heard the last DONE and any masks in it.

        The node has read `steps` frames since the last one delivered, or an unknown number if None.
        """
        self._offers.take_as_heard()
        self._steps, self._rebuild = steps or None, None

    def take_sample(self, body: bytes, digest: Callable[[bytes], bytes]) -> bytes | None:
        """Takes the body of a SPARSE packet, and returns the frame if a guess is confirmed."""
        standing = self._offers.standing_for(len(body))
        if standing is None or self._rebuild is not None:
            return None
        template, mask = standing
        now = self._predictor.now + (self._steps or 1)
        self._rebuild = Rebuild(template, now, self._steps is not None, digest)
        return self._rebuild.start(mask, body)

    def take_answer(self, body: bytes) -> bytes | None:
        """Takes the body of an ANSWER packet, and returns the frame if a guess is confirmed."""
        return self._rebuild.answer(body) if self._rebuild else None

    def question(self, budget: PacketBudget) -> bytes | None:
        """Returns the body of an ASK reply, or None if the node must send the whole frame."""
        return self._rebuild.question(budget.body_limit) if self._rebuild else None

    def learn(self, frame: bytes) -> None:
        """Updates the forecasts and the savings with a new frame, sparse or whole."""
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
        """Returns the state to store for a restart if a save is due, and otherwise None."""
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
    """Keeps a balance of the airtime that guessing has saved, in bytes, to limit what it can waste.

    While the balance is not positive, frames are sent whole. Each one adds to the balance, so that
    guessing is eventually tried again.
    """

    def __init__(self) -> None:
        self._balance: float | None = None
        self._longest = 0

    @property
    def is_in_debt(self) -> bool:
        return self._balance is not None and self._balance <= 0

    def book_sparse(self, length: int, body_sizes: list[int], has_succeeded: bool) -> None:
        """Books a frame that began as a SPARSE packet. `body_sizes` covers both directions."""
        self._book(length, has_succeeded * _cost([length]) - _cost(body_sizes))

    def book_whole(self, length: int, digits: int | None) -> None:
        """Books a frame that came whole. `digits` is how many digits changed since the previous
        frame, or None if the frame matched no template.
        """
        if digits is None:
            self._book(length, 0)
        else:  # credit what a cautious mask would have saved, at one byte per digit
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
    """Returns the stored frames, or none if the data is damaged or of another version."""
    content, crc = memory[:-_CRC_SIZE], memory[-_CRC_SIZE:]
    if not content.startswith(_MEMORY_VERSION) or crc32(content) != int.from_bytes(crc):
        return []
    frames, end = [], len(_MEMORY_VERSION)
    while end < len(content):
        start = end + _LENGTH_SIZE
        end = start + int.from_bytes(content[end:start])
        frames.append(content[start:end])
    return frames
