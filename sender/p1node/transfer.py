"""The transfer of one frame: what to send next, given the gateway's last reply.

The node does not interpret the frame. It sends the nibbles or chunks that the gateway asks for.
"""

from micropython import const

from p1link import packets
from p1link.mask import Mask, unpack_mask
from p1link.packets import CHUNK_PREFIX_SIZE, FormatError
from p1link.session import Session
from p1node.backlog import QueuedFrame

# Smaller chunks are lost less often, but below this size the overhead outweighs that.
_SMALLEST_CHUNK = const(48)
# On a lossy link the last chunks may need many rounds, and starting over would waste all the
# others. So only after this many rounds without a new chunk does a round count as a failure.
_MOST_FUTILE_ROUNDS = const(12)


class Transfer:
    def __init__(self, queued: QueuedFrame, mask: Mask | None, body_limit: int) -> None:
        """A mask selects the nibbles to send. Without one, the whole frame goes in chunks."""
        self.queued = queued
        self._body_limit = body_limit
        self._mask = mask
        self._round = 0
        self._chunk_count = self._chunk_size = self._fewest_missing = self._futile_rounds = 0
        self._unsent: list[int] = []
        self._cut(body_limit - CHUNK_PREFIX_SIZE)

    def next_packet(self, session: Session, counter: int) -> tuple[int, bytes]:
        """Returns the kind and body of the next packet, which will be sealed with `counter`."""
        frame = self.queued.frame
        if self._mask is not None:
            sample = self._mask.pick(frame)
            if self._round:
                return packets.ANSWER, bytes([self._round]) + sample
            digest = session.digest(frame, counter) if self._mask.wants_digest else b""
            return packets.SPARSE, sample + digest
        if not self._unsent:
            return packets.POLL, b""
        index = self._unsent[0]
        start = index * self._chunk_size
        kind = packets.CHUNK if len(self._unsent) > 1 else packets.LAST_CHUNK
        return kind, bytes([index, self._chunk_count]) + frame[start : start + self._chunk_size]

    def note_sent(self) -> None:
        if self._mask is None and self._unsent:
            self._unsent.pop(0)

    def fit_to(self, body_limit: int) -> None:
        """Adapts to a new limit on the packet size, after a change of spreading factor."""
        self._body_limit = body_limit
        if self._mask is not None and self._mask.sparse_size >= body_limit:
            self._mask = None
        if self._chunk_size + CHUNK_PREFIX_SIZE > body_limit:
            self._cut(body_limit - CHUNK_PREFIX_SIZE)

    def follow(self, kind: int, body: bytes) -> bool:
        """Acts on an ASK or MISSING reply. Returns False if the transfer seems stuck."""
        if kind == packets.ASK:
            return self._follow_ask(body)
        if kind != packets.MISSING:
            raise FormatError("unknown reply")
        was_sparse, self._mask = self._mask is not None, None
        self._unsent = packets.unpack_missing(body, self._chunk_count)
        missing = len(self._unsent)
        is_mostly_lost = not was_sparse and 3 * missing >= 2 * self._chunk_count
        if is_mostly_lost and self._chunk_size > _SMALLEST_CHUNK:
            self._cut(max(self._chunk_size // 2, _SMALLEST_CHUNK))
            return True
        self._futile_rounds = 0 if missing < self._fewest_missing else self._futile_rounds + 1
        self._fewest_missing = min(missing, self._fewest_missing)
        return was_sparse or self._futile_rounds <= _MOST_FUTILE_ROUNDS

    def _cut(self, largest: int) -> None:
        """Cuts the frame into the fewest equal chunks of at most `largest` bytes."""
        length = len(self.queued.frame)
        self._chunk_count = self._fewest_missing = -(-length // largest)
        self._chunk_size = -(-length // self._chunk_count)
        self._unsent = list(range(self._chunk_count))

    def _follow_ask(self, body: bytes) -> bool:
        mask = unpack_mask(body[1:])
        fits = mask.fits(self.queued.frame) and mask.sample_size < self._body_limit
        if self._mask is None or body[0] <= self._round or not fits:
            raise FormatError("the question does not fit the transfer")
        self._mask, self._round = mask, body[0]
        return True
