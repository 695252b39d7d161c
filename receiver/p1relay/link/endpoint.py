"""The gateway's end of the link to one node. A packet goes in; a reply and events come out.

The node starts a new frame only after it has heard DONE for the last one. A new standing mask
rides on every DONE until then, so the first packet of a new frame proves that the node has it.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

from p1link import packets
from p1link.mask import Mask
from p1link.pacer import Pacer
from p1link.packets import FormatError, Header
from p1link.session import SALT_SIZE, Handshake, Session
from p1link.settings import RadioSettings
from p1relay.decoding.transport.keys import Keys
from p1relay.link.events import FrameReceived, LinkEvent
from p1relay.link.quality import Quality
from p1relay.link.reassembly import Reassembly
from p1relay.link.sessions import Sessions
from p1relay.link.sparse.masks import NO_MASK, pack_mask
from p1relay.link.sparse.predictor import Predictor
from p1relay.link.sparse.rebuild import Rebuild

_WELCOME_SHARE = 4  # one node's handshakes take at most a quarter of the gateway's airtime


@dataclass
class Outcome:
    reply: bytes | None
    events: list[LinkEvent] = field(default_factory=list)
    is_fresh: bool = True  # certainly from the live node, which a HELLO is not


@dataclass
class _Transfer:
    number: int
    steps: int  # frames that the node has read since the last one delivered
    chunks: Reassembly = field(default_factory=Reassembly)
    rebuild: Rebuild | None = None
    is_done: bool = False


class Endpoint:
    def __init__(
        self,
        node: int,
        link_key: bytes,
        keys: Keys | None,
        settings: RadioSettings,
        pacer: Pacer,
        random_bytes: Callable[[int], bytes],
    ) -> None:
        """Without `keys`, every frame comes whole."""
        welcome_ms = pacer.earning_time_ms(settings.airtime_us(packets.OVERHEAD + SALT_SIZE))
        self.quality = Quality(node, settings)
        self._node = node
        self._sessions = Sessions(
            Handshake(node, link_key), _WELCOME_SHARE * welcome_ms, random_bytes
        )
        self._predictor = Predictor(keys, settings.packet_limit - packets.OVERHEAD)
        self._mask = NO_MASK  # the one that the node has
        self._offered_mask: Mask | None = None
        self._transfer: _Transfer | None = None
        self._delivered: tuple[int, bytes] | None = None

    def receive(self, header: Header, packet: bytes, now: int) -> Outcome | None:
        """None if the packet is not authentic."""
        sessions = self._sessions
        if header.kind == packets.HELLO:
            return self._hello(header, packet, now)
        earlier_session, earlier_counter = sessions.current, sessions.counter
        opened = sessions.open(header, packet)
        if opened is None:
            return None
        session, body = opened
        if session is not earlier_session:
            earlier_counter, self._transfer, self._mask = 0, None, NO_MASK
            self._offered_mask = self._predictor.better_mask(NO_MASK)
        self.quality.count_packets(sessions.counter - earlier_counter, len(packet), now)
        try:
            events, reply = self._handle(header, body, session, now)
        except FormatError:
            return Outcome(None)
        if reply is None:
            return Outcome(None, events)
        return Outcome(session.seal(reply[0], sessions.counter, header.number, reply[1]), events)

    def _hello(self, header: Header, packet: bytes, now: int) -> Outcome | None:
        salt = self._sessions.handshake.read_hello(packet)
        if salt is None:
            return None
        is_needless = header.number == packets.PROBE and self._sessions.current is not None
        return Outcome(None if is_needless else self._sessions.welcome(salt, now), is_fresh=False)

    def _handle(
        self, header: Header, body: bytes, session: Session, now: int
    ) -> tuple[list[LinkEvent], tuple[int, bytes] | None]:
        if header.kind == packets.STATUS:
            status = packets.unpack_status(body)
            if self.quality.shows_restart(status, now):
                self._delivered = None  # its frame numbers start again
            return [*self.quality.note_status(status, now)], self._done()
        transfer = self._transfer_numbered(header.number)
        frame = None if transfer.is_done else self._advance(transfer, header.kind, body, session)
        events = [] if frame is None else self._complete(transfer, frame, now)
        return events, None if header.kind == packets.CHUNK else self._reply(transfer)

    def _transfer_numbered(self, number: int) -> _Transfer:
        if self._transfer is None or self._transfer.number != number:
            steps = (number - self._delivered[0]) % 256 if self._delivered else 1
            self._transfer = _Transfer(number, steps)
            self._mask, self._offered_mask = self._offered_mask or self._mask, None
        return self._transfer

    def _advance(
        self, transfer: _Transfer, kind: int, body: bytes, session: Session
    ) -> bytes | None:
        """The frame, if this packet completes it."""
        if kind in (packets.CHUNK, packets.LAST_CHUNK):
            return transfer.chunks.add(body)
        if kind == packets.SPARSE and transfer.rebuild is None:
            counter = self._sessions.counter
            transfer.rebuild = self._predictor.rebuild(
                transfer.steps, lambda frame: session.digest(frame, counter)
            )
            return transfer.rebuild.start(self._mask, body) if transfer.rebuild else None
        if kind == packets.ANSWER and transfer.rebuild is not None:
            return transfer.rebuild.answer(body)
        return None

    def _complete(self, transfer: _Transfer, frame: bytes, now: int) -> list[LinkEvent]:
        transfer.is_done = True
        if self._delivered == (transfer.number, frame):
            return []  # again in a new session, because the node never heard DONE
        self._delivered = (transfer.number, frame)
        self.quality.count_frame(max(transfer.steps, 1), now)
        self._predictor.learn(frame, transfer.steps, transfer.rebuild)
        self._offered_mask = self._predictor.better_mask(self._mask)
        return [FrameReceived(self._node, frame)]

    def _reply(self, transfer: _Transfer) -> tuple[int, bytes]:
        if transfer.is_done:
            return self._done()
        if transfer.rebuild is not None and transfer.rebuild.question is not None:
            return packets.ASK, transfer.rebuild.question
        return packets.MISSING, transfer.chunks.missing()

    def _done(self) -> tuple[int, bytes]:
        return packets.DONE, b"" if self._offered_mask is None else pack_mask(self._offered_mask)
