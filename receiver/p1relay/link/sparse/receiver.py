"""The gateway's end of sparse frames for one node: the bodies of its packets go in and out."""

from collections.abc import Callable

from p1link.mask import Mask
from p1relay.decoding.transport.keys import Keys
from p1relay.link.sparse.masks import NO_MASK, pack_mask
from p1relay.link.sparse.predictor import Predictor
from p1relay.link.sparse.rebuild import Rebuild
from p1relay.link.sparse.room import Room


class SparseReceiver:
    def __init__(self, keys: Keys | None, memory: bytes | None = None) -> None:
        """Without `keys`, every frame comes whole. `memory` is from `memory_to_keep`."""
        self._predictor = Predictor(keys, 56)
        self._mask = NO_MASK
        self._offered: Mask | None = None
        self._rebuild: Rebuild | None = None
        self._steps = 1
        self._is_due = False

    def begin_session(self) -> None:
        """The node has no masks."""
        self._mask, self._offered, self._rebuild, self._is_due = NO_MASK, None, None, True

    def begin_frame(self, steps: int | None) -> None:
        """The node has heard the last DONE, and has read `steps` frames since the last one
        delivered; None if that is unknown."""
        self._mask, self._offered = self._offered or self._mask, None
        self._steps, self._rebuild = 1 if steps is None else steps, None

    def take_sample(self, body: bytes, digest: Callable[[bytes], bytes]) -> bytes | None:
        """The frame, if the body of a SPARSE is enough to find it."""
        if self._rebuild is not None:
            return None
        self._rebuild = self._predictor.rebuild(self._steps, digest)
        return self._rebuild.start(self._mask, body) if self._rebuild else None

    def take_answer(self, body: bytes) -> bytes | None:
        """The frame, if the body of an ANSWER is enough to find it."""
        return self._rebuild.answer(body) if self._rebuild else None

    def question(self, room: Room) -> bytes | None:
        """The body of an ASK; None if only chunks can help."""
        return self._rebuild.question if self._rebuild else None

    def learn(self, frame: bytes) -> None:
        """From each new frame, however it came."""
        self._predictor.learn(frame, self._steps, self._rebuild)
        self._is_due = True

    def offer(self, room: Room) -> bytes:
        """The masks for a DONE; empty if the node is to keep those that it has."""
        if self._is_due:
            self._is_due = False
            self._offered = self._predictor.better_mask(self._mask) or self._offered
        return b"" if self._offered is None else pack_mask(self._offered)

    def memory_to_keep(self) -> bytes | None:
        """Now and then, what a restarted gateway should begin with."""
        return None
