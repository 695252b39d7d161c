"""What the node remembers for the length of one session: its counters, and the gateway's masks."""

from p1link import packets
from p1link.mask import StandingMasks
from p1link.packets import Header
from p1link.session import Session


class Conversation:
    def __init__(self, node: int, session: Session) -> None:
        self.session = session
        self.masks = StandingMasks()
        self.counter = 0  # The packet counter of the last packet sent.
        self.last_frame_number: int | None = None
        self._node = node
        # The gateway permits a short header by using one in its own last reply.
        self._may_shorten = False

    def short_steps(self, kind: int, frame_number: int) -> int:
        """Returns the frame number's step for a short header, or 0 if the header must be full."""
        if not self._may_shorten or kind != packets.SPARSE or self.last_frame_number is None:
            return 0
        steps = (frame_number - self.last_frame_number) & 0xFF
        return steps if steps <= packets.MOST_STEPS else 0

    def seal(self, kind: int, frame_number: int, body: bytes) -> bytes:
        self.counter += 1
        self._may_shorten = False
        return self.session.seal(kind, self.counter, frame_number, body)

    def open_reply(self, packet: bytes, kind: int, frame_number: int) -> bytes | None:
        """Returns the reply's body, or None unless it answers the last packet sealed."""
        header = Header(kind, self._node, self.counter, frame_number)
        body = self.session.open(packets.in_full(packet, header), self.counter)
        if body is not None:
            self._may_shorten = packets.is_short(packet)
        return body
