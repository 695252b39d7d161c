"""Reassembles a frame that the node has split over several packets (chunks)."""

from p1link.framing import MAX_FRAME_BYTES
from p1link.packets import CHUNK_PREFIX_SIZE, FormatError
from p1relay.link.wire import pack_missing


class Reassembly:
    def __init__(self) -> None:
        self._chunks: dict[int, bytes] = {}
        self._count = 0

    def __len__(self) -> int:
        return len(self._chunks)

    def add(self, body: bytes) -> bytes | None:
        """Adds a chunk. Returns the frame once all its chunks have arrived, and otherwise None."""
        if len(body) <= CHUNK_PREFIX_SIZE:
            raise FormatError("chunk is empty")
        index, count, data = body[0], body[1], body[CHUNK_PREFIX_SIZE:]
        if index >= count or count < self._count:
            raise FormatError("chunk does not fit the others")
        if count > self._count:  # the node has started again with smaller chunks
            self._chunks.clear()
        others = sum(len(chunk) for place, chunk in self._chunks.items() if place != index)
        if others + len(data) > MAX_FRAME_BYTES:
            raise FormatError("frame is too large")
        self._chunks[index], self._count = data, count
        if len(self._chunks) < count:
            return None
        return b"".join(self._chunks[index] for index in range(count))

    def missing(self) -> bytes:
        """Returns the body of a MISSING reply: a bitmap of the chunks that have not arrived."""
        indexes = [index for index in range(self._count) if index not in self._chunks]
        return pack_missing(indexes) if indexes else b""
