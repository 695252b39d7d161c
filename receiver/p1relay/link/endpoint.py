"""The gateway's end of the link to one node. It turns each packet into a reply and events.

The gateway acknowledges a frame with a DONE reply. A DONE may carry new masks, which tell the node
which digits of later frames to send. Masks need no acknowledgement of their own: every repeated
DONE carries them again, and the node starts its next frame only after it has heard a DONE.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

from p1link import packets
from p1link.pacer import Pacer
from p1link.packets import FormatError, Header
from p1link.session import SALT_SIZE, Handshake, Session
from p1link.settings import RadioSettings
from p1relay.link.events import FrameReceived, LinkEvent
from p1relay.link.quality import Quality
from p1relay.link.reassembly import Reassembly
from p1relay.link.sessions import Sessions
from p1relay.link.sparse.planner import PacketBudget
from p1relay.link.sparse.receiver import SparseReceiver
from p1relay.link.wire import short_reply, steps_of, unpack_status

_WELCOME_SHARE = 4  # one node's handshakes take at most a quarter of the gateway's airtime
# A node's status reports are at least 10 s apart, and at least ten times the duty-cycle pause that
# one STATUS packet requires.
_REPORT_GAP_MS, _REPORT_SHARE = 10_000, 10
# A STATUS that arrives within this share of the minimum gap between reports is taken for a retry.
_RETRY_SHARE = 0.8


class Reply(NamedTuple):
    kind: int
    body: bytes


@dataclass
class Outcome:
    """The result of handling a packet that is authentic and not a replay."""

    header: Header
    lost: int  # the number of packets missed since the previous one was received
    opens_session: bool
    reply: Reply | None = None
    events: list[LinkEvent] = field(default_factory=list)
    # If the packet completed a new frame: 1 plus the number of frames skipped. Otherwise 0.
    steps: int = 0
    # True if the packet shows that the node missed the previous reply, and None if that is unknown.
    is_repeat: bool | None = None


@dataclass
class _Transfer:
    number: int
    steps: int  # how far the frame number has risen since the last delivered frame; 0 if unknown
    chunks: Reassembly = field(default_factory=Reassembly)
    is_done: bool = False


class Endpoint:
    def __init__(
        self,
        handshake: Handshake,
        sparse: SparseReceiver,
        pacer: Pacer,
        random_bytes: Callable[[int], bytes],
    ) -> None:
        self.quality = Quality(handshake.node)
        self.follows_moves = False
        # False for a node of release 0.1, which lacks the packet format's extensions: short
        # headers, REST replies and multiple digit masks.
        self.is_extended = False
        self._node = handshake.node
        self._sparse = sparse
        self._pacer = pacer
        self._sessions = Sessions(handshake, random_bytes)
        self._transfer: _Transfer | None = None
        self._delivered: tuple[int, bytes] | None = None
        self._last_request: tuple[int, int, bytes] | None = None
        self._last_request_at = 0

    def is_own_hello(self, packet: bytes) -> bool:
        """Whether the HELLO was made with this node's link key. A replayed HELLO passes too."""
        return self._sessions.handshake.read_hello(packet) is not None

    def welcome(self, hello: bytes, settings: RadioSettings, now: int) -> bytes | None:
        salt, header = self._sessions.handshake.read_hello(hello), packets.read_header(hello)
        if salt is None or header is None:
            return None
        if header.number == packets.PROBE and self._sessions.current is not None:
            return None
        cost_ms = self._pacer.earning_time_ms(settings.airtime_us(packets.OVERHEAD + SALT_SIZE))
        return self._sessions.welcome(salt, _WELCOME_SHARE * cost_ms, now)

    def receive(self, packet: bytes, settings: RadioSettings, now: int) -> Outcome | None:
        """Handles any packet except a HELLO. Returns None if the packet is forged or replayed."""
        sessions = self._sessions
        header = self._header_of(packet)
        earlier_session, earlier_counter = sessions.current, sessions.counter
        opened = header and sessions.open(header, packets.in_full(packet, header))
        if not header or not opened:
            return None
        session, body = opened
        opens_session = session is not earlier_session
        if opens_session:
            earlier_counter, self._transfer, self._last_request = 0, None, None
            self._sparse.begin_session()
        outcome = Outcome(header, sessions.counter - earlier_counter - 1, opens_session)
        outcome.is_repeat = self._note_request(outcome, body, settings, now)
        self.quality.count_airtime((outcome.lost + 1) * settings.airtime_us(len(packet)), now)
        try:
            if header.kind == packets.STATUS:
                self._take_status(body, outcome, now)
            else:
                self._take_part(body, session, outcome, now)
        except FormatError:
            return outcome
        if header.kind != packets.CHUNK:
            outcome.reply = self._reply(header.kind, settings)
        return outcome

    def seal(self, reply: Reply, to: Header) -> bytes:
        """Returns the reply as an authenticated packet.

        The reply takes its nonce from the counter of the packet last received. Call this method at
        most once for each received packet, and before passing the next packet to `receive`.
        """
        session = self._sessions.current
        assert session is not None
        packet = session.seal(reply.kind, self._sessions.counter, to.number, reply.body)
        return short_reply(packet) if self.is_extended else packet

    def _header_of(self, packet: bytes) -> Header | None:
        if not packets.is_short(packet):
            return packets.read_header(packet)
        if self._transfer is None:
            return None
        number = (self._transfer.number + steps_of(packet)) % 256
        return Header(packets.SPARSE, packet[1], self._sessions.counter + 1, number)

    def _note_request(
        self, outcome: Outcome, body: bytes, settings: RadioSettings, now: int
    ) -> bool | None:
        """Returns whether the node missed the gateway's previous reply, or None if unknown."""
        kind = outcome.header.kind
        question_round = body[:1] if kind == packets.ANSWER else b""
        request = (kind, outcome.header.number, question_round)
        earlier, elapsed_ms = self._last_request, now - self._last_request_at
        self._last_request, self._last_request_at = request, now
        # A node sends a POLL when its chunks got no reply. If packets were lost, the POLL does not
        # prove a lost reply: the gateway may have missed the last chunk, and so never replied.
        if earlier is None or (outcome.lost and kind not in (packets.SPARSE, packets.ANSWER)):
            return None
        if kind == packets.STATUS and request == earlier:
            # A second STATUS may be a new report or a retry. A retry usually comes sooner.
            cost_ms = self._pacer.earning_time_ms(settings.airtime_us(packets.OVERHEAD + len(body)))
            return elapsed_ms < _RETRY_SHARE * max(_REPORT_GAP_MS, _REPORT_SHARE * cost_ms)
        is_about_the_frame = kind in (packets.SPARSE, packets.ANSWER)
        return kind == packets.POLL or (is_about_the_frame and request == earlier)

    def _take_status(self, body: bytes, outcome: Outcome, now: int) -> None:
        status = unpack_status(body)
        self.is_extended = status.is_extended
        self.follows_moves = status.follows_moves
        if self.quality.shows_restart(status, now):
            self._delivered = None  # a node's frame numbers start again when it restarts
        outcome.events += self.quality.note_status(status, now)

    def _take_part(self, body: bytes, session: Session, outcome: Outcome, now: int) -> None:
        transfer = self._transfer_numbered(outcome.header.number)
        if transfer.is_done:
            return
        frame = self._advance(transfer, outcome.header.kind, body, session)
        transfer.is_done = frame is not None
        # A node that never heard the acknowledgement (DONE) sends the same frame again in its next
        # session. That duplicate must not be delivered.
        if frame is not None and self._delivered != (transfer.number, frame):
            self._delivered = (transfer.number, frame)
            outcome.steps = max(transfer.steps, 1)
            self.quality.count_frame(outcome.steps, now)
            self._sparse.learn(frame)
            outcome.events.append(FrameReceived(self._node, frame))

    def _transfer_numbered(self, number: int) -> _Transfer:
        if self._transfer is None or self._transfer.number != number:
            steps = (number - self._delivered[0]) % 256 if self._delivered else None
            self._transfer = _Transfer(number, steps or 0)
            self._sparse.begin_frame(steps)
        return self._transfer

    def _advance(
        self, transfer: _Transfer, kind: int, body: bytes, session: Session
    ) -> bytes | None:
        """Returns the frame if this packet completes it, and otherwise None."""
        if kind in (packets.CHUNK, packets.LAST_CHUNK):
            return transfer.chunks.add(body)
        if kind == packets.SPARSE:
            counter = self._sessions.counter
            return self._sparse.take_sample(body, lambda frame: session.digest(frame, counter))
        return self._sparse.take_answer(body) if kind == packets.ANSWER else None

    def _reply(self, kind: int, settings: RadioSettings) -> Reply:
        overhead = packets.SHORT_SPARSE_OVERHEAD if self.is_extended else packets.OVERHEAD
        budget = PacketBudget(
            settings.packet_limit - packets.OVERHEAD,
            lambda size: settings.airtime_us(overhead + size),
            takes_several_masks=self.is_extended,
        )
        transfer = self._transfer
        if kind == packets.STATUS or transfer is None or transfer.is_done:
            return Reply(packets.DONE, self._sparse.offer(budget))
        question = None if transfer.chunks else self._sparse.question(budget)
        if question is not None and kind != packets.POLL:
            return Reply(packets.ASK, question)
        return Reply(packets.MISSING, transfer.chunks.missing())
