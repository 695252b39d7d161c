"""The node's end of the link protocol, as a state machine without I/O.

The protocol is stop-and-wait: the node sends one frame until the gateway acknowledges it. If the
two ends may disagree about the state, the node starts a new session.

The state says what the node sends next, in `poll`. A reply changes it in `receive` and `_follow`,
and the lack of one in `_state_for_retry`.
"""

from micropython import const

from p1link import packets
from p1link.pacer import Pacer
from p1link.packets import FormatError
from p1link.session import SALT_SIZE, Handshake
from p1link.settings import RadioSettings
from p1node.backlog import Backlog
from p1node.backoff import Backoff
from p1node.conversation import Conversation
from p1node.transfer import Transfer

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from p1node.carrier import CarrierSense
    from p1node.health import Health
    from p1node.search import Search

_JOINING = const(0)  # The node has no session, and sends HELLO.
_REPORTING = const(1)  # It sends STATUS.
_IDLE = const(2)  # It waits until a report is due, or a frame may be sent.
_TRANSFERRING = const(3)  # It sends one frame, in the packets that its `Transfer` chooses.
_PROBING = const(4)  # It sends a HELLO that a gateway answers only if it has lost the session.
_SEARCHING = const(5)  # It sends HELLO at another spreading factor than the one that last worked.

_PROBE_EVERY_FAILURES = const(3)
_MOST_TRIES = const(16)  # After this many failures in a row, the node starts a new session.
_STATUS_SHARE = const(10)  # Status reports take at most a tenth of the node's airtime.
# Each time the node finds the channel busy, its longest random wait grows by the airtime of this
# many empty packets.
_DEFERRAL_PACKETS = const(4)
# After finding the channel busy this many times, the node sends anyway. Otherwise a jammed channel
# would silence it for good.
_MOST_DEFERRALS = const(32)


class _NoSearch:
    """Stands in for `search.Search` when the spreading factor is fixed."""

    is_away = is_gateway_absent = False

    def __init__(self, settings: RadioSettings) -> None:
        self.settings = settings

    def settle(self, spreading_factor: int) -> None:
        pass

    def fail(self, wait_ms: int, is_crowded: bool, was_probe: bool, now: int) -> int:
        return wait_ms


class Uplink:
    def __init__(
        self,
        handshake: Handshake,
        configured: RadioSettings,
        health: "Health",
        carrier: "CarrierSense",
        random_bytes: "Callable[[int], bytes]",
        now: int,
    ) -> None:
        self._handshake = handshake
        self._configured = configured
        self._health = health
        self._carrier = carrier
        self._random_bytes = random_bytes
        self._pacer = Pacer(configured, now)
        self._backoff = Backoff(random_bytes)
        self._search: Search | _NoSearch = _NoSearch(configured)
        if configured.is_auto:
            from p1node import search  # Imported late to save heap on other nodes.

            self._search = search.Search(configured, self._pacer, self._backoff)
        self.backlog = Backlog()
        self.not_before = now  # `poll` has nothing to do before this time, unless a reply arrives.
        self._state: int = _JOINING
        self._conversation: Conversation | None = None
        self._transfer: Transfer | None = None
        self._salt = b""  # The random salt of the last HELLO.
        self._unanswered_size = 0  # The size of the packet that awaits a reply, or 0.
        self._deferrals = 0
        self._was_backlog_empty = True

    @property
    def settings(self) -> RadioSettings:
        """The settings that the radio must be tuned to now."""
        return self._search.settings

    @property
    def is_connected(self) -> bool:
        return self._conversation is not None

    @property
    def awaits_reply(self) -> bool:
        return self._unanswered_size > 0

    @property
    def is_idle(self) -> bool:
        """Whether the gateway has all that the node has to tell."""
        return self._state == _IDLE and not (self.backlog or self._health.has_unreported_faults)

    def poll(self, now: int) -> bytes | None:
        """Returns the packet to send now, if there is one."""
        if now < self.not_before:
            return None
        if self.awaits_reply:
            self._fail(now)
            return None
        if self._state in (_JOINING, _PROBING, _SEARCHING):
            return self._hello(now)
        assert self._conversation is not None
        if self._state == _IDLE and self._is_report_due(now):
            self._state = _REPORTING
        if self._state == _REPORTING:
            return self._status(self._conversation, now)
        return self._frame_packet(self._conversation, now)

    def receive(self, packet: bytes, now: int) -> None:
        kind = packets.kind_of(packet)
        if not self.awaits_reply or kind is None or not kind & packets.FROM_GATEWAY:
            return
        if self._state in (_JOINING, _PROBING, _SEARCHING):
            session = self._handshake.read_welcome(packet, self._salt)
            if session is not None:
                self._end_session()
                self._conversation = Conversation(self._handshake.node, session)
                self._state = _REPORTING  # The STATUS proves that the node has the session key.
                self._succeed(now)
            return
        assert self._conversation is not None
        frame_number = 0 if self._transfer is None else self._transfer.queued.number
        body = self._conversation.open_reply(packet, kind, frame_number)
        if body is not None:
            try:
                self._follow(self._conversation, kind, body, now)
            except FormatError:
                self._fail(now)

    def _follow(self, conversation: Conversation, kind: int, body: bytes, now: int) -> None:
        if kind == packets.MOVE:
            if len(body) < 2 or body[0] not in self._configured.spreading_factors:
                raise FormatError("the node cannot move there")
            self._search.settle(body[0])
            self._succeed(now, body[1])
        elif kind in (packets.DONE, packets.REST):
            masks_at = int(kind == packets.REST)
            if body[masks_at:]:
                conversation.masks.replace(body[masks_at:])
            self._state, self._transfer = _IDLE, None
            self._succeed(now, int.from_bytes(body[:masks_at], "big"))
        elif self._transfer is not None and self._transfer.follow(kind, body):
            self._succeed(now)
        else:
            self._search.settle(self.settings.spreading_factor)
            self._fail(now)

    def _succeed(self, now: int, rest_s: int = 0) -> None:
        self._backoff.succeed()
        self._search.settle(self.settings.spreading_factor)
        if self._transfer is not None:
            self._transfer.fit_to(self._body_limit())
        self._unanswered_size = 0
        self.not_before = now + packets.REPLY_AFTER_MS + 1000 * rest_s
        if rest_s:  # Other nodes may have been told to resume at the same moment.
            self.not_before += self._backoff.jitter_ms(1000)

    def _fail(self, now: int) -> None:
        """Ends an exchange that got no usable reply, and plans the retry."""
        exchange_ms = 2 * self.settings.airtime_ms(self._unanswered_size) + packets.REPLY_AFTER_MS
        is_crowded, was_probe = self._carrier.is_crowded, self._state == _PROBING
        if self._state == _SEARCHING:
            wait_ms = 0
        elif was_probe:  # A probe normally goes unanswered, so this is not counted as a failure.
            wait_ms = self._backoff.wait_ms(exchange_ms, is_crowded)
        else:
            wait_ms = self._backoff.fail(exchange_ms, is_crowded)
        wait_ms = self._search.fail(wait_ms, is_crowded, was_probe, now)
        self._unanswered_size = 0
        self.not_before = now + packets.REPLY_AFTER_MS + wait_ms
        if self._backoff.failures >= _MOST_TRIES or self._search.is_gateway_absent:
            self._end_session()
        self._state = self._state_for_retry()

    def _state_for_retry(self) -> int:
        if self._search.is_away:
            return _SEARCHING
        if self._conversation is None:
            return _JOINING
        if self._state == _SEARCHING:  # The gateway may have restarted while the node was away.
            return _PROBING
        if self._state != _PROBING and self._backoff.failures % _PROBE_EVERY_FAILURES == 0:
            return _PROBING
        return _REPORTING if self._transfer is None else _TRANSFERRING

    def _end_session(self) -> None:
        if self._transfer is not None:
            self.backlog.put_back(self._transfer.queued)
        self._conversation = self._transfer = None

    def _hello(self, now: int) -> bytes | None:
        if not self._claim_air(packets.HELLO, packets.OVERHEAD + SALT_SIZE, now):
            return None
        self._salt = self._random_bytes(SALT_SIZE)
        return self._handshake.hello(self._salt, self._state == _PROBING)

    def _is_report_due(self, now: int) -> bool:
        gap_ms = _STATUS_SHARE * self._earning_time_ms(packets.OVERHEAD + packets.STATUS_SIZE)
        return self._health.is_report_due(gap_ms, now)

    def _status(self, conversation: Conversation, now: int) -> bytes | None:
        if not self._claim_air(packets.STATUS, packets.OVERHEAD + packets.STATUS_SIZE, now):
            return None
        body = self._health.report(self.backlog.skipped, self._configured.is_auto, now)
        return conversation.seal(packets.STATUS, 0, body)

    def _frame_packet(self, conversation: Conversation, now: int) -> bytes | None:
        transfer = self._transfer or self._next_transfer(conversation, now)
        if transfer is None:
            return None
        kind, body = transfer.next_packet(conversation.session, conversation.counter + 1)
        number = transfer.queued.number
        steps = conversation.short_steps(kind, number)
        overhead = packets.SHORT_SPARSE_OVERHEAD if steps else packets.OVERHEAD
        if not self._claim_air(kind, overhead + len(body), now):
            return None
        # Dequeue only now, so that a newer frame can replace one that is still waiting for airtime.
        if self._state == _IDLE:
            self.backlog.take_first()
            self._state, self._transfer = _TRANSFERRING, transfer
            conversation.last_frame_number = number
        transfer.note_sent()
        packet = conversation.seal(kind, number, body)
        return packets.short_sparse(packet, steps) if steps else packet

    def _next_transfer(self, conversation: Conversation, now: int) -> Transfer | None:
        credit_ms = self._pacer.earning_time_ms(self._pacer.credit_us(now))
        queued = self.backlog.first(self._cost_ms, credit_ms, now)
        was_empty, self._was_backlog_empty = self._was_backlog_empty, queued is None
        if queued is None:
            return None
        if was_empty and self._backoff.stagger_ms:
            self.not_before = now + self._backoff.stagger_ms
            return None
        # Frame numbers wrap at 256, so this frame may have the same number as the last one sent.
        # The gateway would then take it for a repeat.
        if queued.number == conversation.last_frame_number:
            queued.number = (queued.number + 1) & 0xFF
        body_limit = self._body_limit()
        return Transfer(queued, conversation.masks.for_frame(queued.frame, body_limit), body_limit)

    def _body_limit(self) -> int:
        return self.settings.packet_limit - packets.OVERHEAD

    def _cost_ms(self, frame: bytes) -> int:
        assert self._conversation is not None
        mask = self._conversation.masks.for_frame(frame, self._body_limit())
        size = len(frame) if mask is None else packets.SHORT_SPARSE_OVERHEAD + mask.sparse_size
        return self._earning_time_ms(size)

    def _earning_time_ms(self, size: int) -> int:
        return self._pacer.earning_time_ms(self.settings.airtime_us(size))

    def _claim_air(self, kind: int, size: int, now: int) -> bool:
        """Books a packet's airtime. Returns False if the duty cycle or a busy channel delays it."""
        settings = self.settings
        wait_ms = self._pacer.wait_ms(settings.airtime_us(size), now)
        if wait_ms:  # Without jitter, nodes that started together would keep sending in step.
            self.not_before = now + wait_ms + self._backoff.jitter_ms(wait_ms // 2)
            return False
        if self._deferrals < _MOST_DEFERRALS and self._carrier.is_busy():
            self._deferrals += 1
            window_ms = self._deferrals * _DEFERRAL_PACKETS * settings.airtime_ms(packets.OVERHEAD)
            self.not_before = now + packets.REPLY_GAP_MS + self._backoff.jitter_ms(window_ms)
            return False
        self._deferrals = 0
        self._pacer.spend(settings.airtime_us(size), now)
        self.not_before = now + settings.airtime_ms(size) + packets.CHUNK_GAP_MS
        if kind != packets.CHUNK:
            is_whole = kind in (packets.LAST_CHUNK, packets.POLL)
            self._unanswered_size = settings.packet_limit if is_whole else size
            longest_reply = size if kind == packets.HELLO else settings.packet_limit
            self.not_before += packets.REPLY_WITHIN_MS + settings.airtime_ms(longest_reply)
        return True
