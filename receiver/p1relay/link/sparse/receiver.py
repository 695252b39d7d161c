"""Receives one node's sparse frames: frames of which the node sends only the changing digits.

`SparseReceiver` takes and returns packet bodies. It uses a `Predictor` to learn from past frames, a
`Rebuild` to guess the current frame, and `Offers` to tell the node which digits to send. `Savings`
turns guessing off for a meter that cannot be predicted.

To resume after a restart, the gateway stores the meter's latest frame of each layout. The stored
fields are these, with their sizes in bytes:

    version (1) | for each frame: its length (2), the frame | CRC-32 of all that (4)

Frames are stored as the meter sent them, so an encrypted frame stays encrypted. No key is stored.
If the meter's key has changed, the stored frames fail to decrypt and are ignored.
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

# The meter's latest frames are saved this often, so that guessing can resume after a restart. They
# are saved sooner if their layout or a status byte changes, up to _MEMORY_BURST times in a row.
_MEMORY_EVERY_FRAMES = 1000
_MEMORY_BURST = 8

_PACKET_BYTES = 24  # a packet's preamble, header and MAC take as much airtime as this many bytes
# Guessing frames is turned off while it has cost more airtime than it has saved. The first guesses
# are always poor, so the count of saved bytes starts with this credit.
_LEAST_OPENING_CREDIT_BYTES = 150
_OPENING_CREDIT_FRAMES = 0.25
_MOST_CREDIT_FRAMES = 3
_ALLOWANCE_FRAMES = 0.015

_MEMORY_VERSION = b"\x01"
_LENGTH_SIZE, _CRC_SIZE = 2, 4


class SparseReceiver:
    def __init__(self, keys: Keys | None, memory: bytes | None = None) -> None:
        """If `keys` is None, prediction is off and the node sends every frame in full. `memory` is
        what `memory_to_keep` returned before the gateway restarted.
        """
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
        self._offers, self._rebuild = Offers(), None

    def begin_frame(self, steps: int | None) -> None:
        """`steps` is 1 plus the number of frames that the node skipped, or None if unknown."""
        # A node starts a new frame only after it has heard the previous reply, so any instructions
        # in that reply are now in force.
        self._offers.take_as_heard()
        self._steps, self._rebuild = steps or None, None

    def take_sample(self, body: bytes, digest: Callable[[bytes], bytes]) -> bytes | None:
        """Returns the whole frame if it can be guessed from the digits in `body` and verified."""
        standing = self._offers.standing_for(len(body))
        if standing is None or self._rebuild is not None:
            return None
        template, mask = standing
        self._rebuild = Rebuild(template, self._steps, digest)
        return self._rebuild.start(mask, body)

    def take_answer(self, body: bytes) -> bytes | None:
        """Guesses again with the extra digits in `body`. Returns the frame if it is verified."""
        return self._rebuild.answer(body) if self._rebuild else None

    def question(self, budget: PacketBudget) -> bytes | None:
        """Returns a request for more nibbles, or None if the node must send the whole frame."""
        return self._rebuild.question(budget.body_limit) if self._rebuild else None

    def learn(self, frame: bytes) -> None:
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
        """Returns new instructions on which digits the node should send, or b"" for no change."""
        if self._unreviewed:
            has_asked = self._rebuild is not None and len(self._rebuild.body_sizes) > 1
            self._offers.review(self._unreviewed, has_asked, budget)
            self._unreviewed = None
        wanted = [] if self._savings.is_in_debt else self._predictor.expected_first
        return self._offers.body(wanted, budget)

    def memory_to_keep(self) -> bytes | None:
        """Returns the latest frames, packed for storage, if it is time to save them."""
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
    """Stops the gateway from guessing frames when that costs more airtime than it saves.

    The balance is the airtime saved so far, in bytes. While it is zero or less, the node sends
    frames in full. Each such frame raises the balance a little, so that guessing is eventually
    tried again.
    """

    def __init__(self) -> None:
        self._balance: float | None = None
        self._longest = 0

    @property
    def is_in_debt(self) -> bool:
        return self._balance is not None and self._balance <= 0

    def book_sparse(self, length: int, body_sizes: list[int], has_succeeded: bool) -> None:
        """Records the airtime that was saved or wasted by guessing a frame of `length` bytes.

        `body_sizes` holds the size of each packet sent or received for the frame.
        """
        self._book(length, has_succeeded * _cost([length]) - _cost(body_sizes))

    def book_whole(self, length: int, digits: int | None) -> None:
        """Estimates how much airtime guessing would have saved on a frame that was sent in full.

        `digits` is how many digits differ from the previous frame with the same layout, or None if
        there is no such frame.
        """
        if digits is None:
            self._book(length, 0)
        else:  # assume that each changed digit would have cost one byte
            self._book(length, max(length - digits - DIGEST_SIZE, 0))

    def _book(self, length: int, saved: float) -> None:
        whole = _cost([length])
        self._longest = max(self._longest, whole, _LEAST_OPENING_CREDIT_BYTES)
        if self._balance is None:
            self._balance = max(_OPENING_CREDIT_FRAMES * whole, _LEAST_OPENING_CREDIT_BYTES)
        self._balance += saved + _ALLOWANCE_FRAMES * whole
        self._balance = min(self._balance, _MOST_CREDIT_FRAMES * self._longest)


def _cost(body_sizes: list[int]) -> int:
    return sum(body_sizes) + _PACKET_BYTES * len(body_sizes)


def pack_memory(frames: Iterable[bytes]) -> bytes:
    content = _MEMORY_VERSION + b"".join(
        len(frame).to_bytes(_LENGTH_SIZE) + frame for frame in frames
    )
    return content + crc32(content).to_bytes(_CRC_SIZE)


def unpack_memory(memory: bytes) -> list[bytes]:
    """Returns the stored frames, or an empty list if the data is damaged or of another version."""
    content, crc = memory[:-_CRC_SIZE], memory[-_CRC_SIZE:]
    if not content.startswith(_MEMORY_VERSION) or crc32(content) != int.from_bytes(crc):
        return []
    frames, end = [], len(_MEMORY_VERSION)
    while end < len(content):
        start = end + _LENGTH_SIZE
        end = start + int.from_bytes(content[end:start])
        frames.append(content[start:end])
    return frames
