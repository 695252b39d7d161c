"""The node's end of the link protocol, as a state machine without I/O.

The protocol is stop-and-wait: the node sends one frame until the gateway acknowledges it. If the
two ends may disagree about the state, the node starts a new session.
"""

# state       the node sends         reply          next state
# no session  HELLO                  WELCOME        reporting
# reporting   STATUS                 DONE, REST     idle
# idle        nothing                               reporting when a report is due; with a frame,
#                                                   sparse if a mask fits it, and otherwise whole
# sparse      SPARSE, later ANSWER   ASK            sparse
#                                    MISSING        whole
#                                    DONE, REST     idle
# whole       chunks, later POLL     MISSING        whole
#                                    DONE, REST     idle
#
# In any state of a session, MOVE changes the spreading factor and the node tries again. Without a
# reply it backs off and tries again. After every third such failure it sends a probe: a HELLO that
# only a gateway without the session answers. After 16 failures it returns to "no session".

from p1link import packets
from p1link.mask import StandingMasks
from p1link.pacer import Pacer
from p1link.packets import FormatError, Header
from p1link.session import SALT_SIZE, Handshake, Session
from p1link.settings import RadioSettings
from p1node.backlog import Backlog
from p1node.backoff import Backoff
from p1node.transfer import Transfer

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from p1node.carrier import CarrierSense
    from p1node.health import Health
    from p1node.search import Search

# After every third failure, the node asks whether the gateway has lost the session.
_PROBE_EVERY_FAILURES = 3
_MOST_TRIES = 16  # After this many failures in a row, the node starts a new session.
_STATUS_SHARE = 10  # Status reports take at most a tenth of the node's airtime.
# Each time the node finds the channel busy, its longest random wait grows by the airtime of this
# many empty packets.
_DEFERRAL_PACKETS = 4
# After finding the channel busy this many times, the node sends anyway. Otherwise a jammed channel
# would silence it for good.
_MOST_DEFERRALS = 32


class _FixedRate:
    """Stands in for `search.Search` when the spreading factor is fixed."""

    is_away = False

    def __init__(self, settings: RadioSettings) -> None:
        self.rate = settings

    def settle(self, spreading_factor: int) -> None:
        pass

    def fail(self, wait_ms: int, is_crowded: bool, was_probe: bool, now: int) -> int:
        return wait_ms


class Uplink:
    def __init__(
        self,
        handshake: Handshake,
        settings: RadioSettings,
        health: "Health",
        carrier: "CarrierSense",
        random_bytes: "Callable[[int], bytes]",
        now: int,
    ) -> None:
        self.backlog = Backlog()
        self.not_before = now  # `poll` has nothing to do before this time, unless a reply arrives.
        self._handshake = handshake
        self._settings = settings
        self._health = health
        self._carrier = carrier
        self._random_bytes = random_bytes
        self._pacer = Pacer(settings, now)
        self._backoff = Backoff(random_bytes)
        self._search: Search | _FixedRate = _FixedRate(settings)
        if settings.is_auto:
            from p1node import search  # Imported late to save heap on other nodes.

            self._search = search.Search(settings, self._pacer, self._backoff)
        # The random salt of the HELLO packet that awaits a reply, if any.
        self._salt = b""
        self._owes_probe = False
        # The size of the packet that awaits a reply, or 0.
        self._unanswered_size = 0
        self._number = 0  # The frame number in the last packet sent.
        self._deferrals = 0
        self._was_idle = True
        self._transfer: Transfer | None = None
        self._begin(None)

    @property
    def rate(self) -> RadioSettings:
        """The settings that the radio must be tuned to."""
        return self._search.rate

    @property
    def is_connected(self) -> bool:
        return self._session is not None

    @property
    def awaits_reply(self) -> bool:
        return self._unanswered_size > 0

    @property
    def is_idle(self) -> bool:
        has_news = self._owes_status or self._health.has_unreported_faults
        return self._transfer is None and not has_news and not self.backlog

    def poll(self, now: int) -> bytes | None:
        """Returns the packet to send now, if there is one."""
        if now < self.not_before:
            return None
        if self.awaits_reply:
            self._fail(now)
            return None
        if self._session is None or self._owes_probe or self._search.is_away:
            return self._hello(now)
        if self._transfer is None and (self._owes_status or self._is_report_due(now)):
            return self._status(self._session, now)
        return self._frame_packet(self._session, now)

    def receive(self, packet: bytes, now: int) -> None:
        kind = packets.kind_of(packet)
        if not self.awaits_reply or kind is None or not kind & packets.FROM_GATEWAY:
            return
        if self._session is None or self._salt:
            session = self._handshake.read_welcome(packet, self._salt)
            if session is not None:
                self._begin(session)
                self._succeed(now)
            return
        header = Header(kind, self._handshake.node, self._counter, self._number)
        body = self._session.open(packets.in_full(packet, header), self._counter)
        if body is None:
            return
        self._may_shorten = packets.is_short(packet)
        try:
            self._follow(kind, body, now)
        except FormatError:
            self._fail(now)

    def _begin(self, session: Session | None) -> None:
        if self._transfer is not None:
            self.backlog.put_back(self._transfer.waiting)
        self._session = session
        self._counter = 0
        self._masks = StandingMasks()
        self._transfer = None
        # A session opens with a STATUS packet, which proves that the node has the session key.
        self._owes_status = True
        self._previous_number: int | None = None
        # Whether the node may send a short header. The gateway permits that by using one in its own
        # last reply.
        self._may_shorten = False

    def _hello(self, now: int) -> bytes | None:
        if not self._claim_air(packets.HELLO, packets.OVERHEAD + SALT_SIZE, now):
            return None
        self._salt, self._owes_probe = self._random_bytes(SALT_SIZE), False
        is_probe = self.is_connected and not self._search.is_away
        return self._handshake.hello(self._salt, is_probe)

    def _is_report_due(self, now: int) -> bool:
        gap_ms = _STATUS_SHARE * self._earning_time_ms(packets.OVERHEAD + packets.STATUS_SIZE)
        return self._health.is_report_due(gap_ms, now)

    def _status(self, session: Session, now: int) -> bytes | None:
        self._owes_status = True
        if not self._claim_air(packets.STATUS, packets.OVERHEAD + packets.STATUS_SIZE, now):
            return None
        body = self._health.report(self.backlog.skipped, self._settings.is_auto, now)
        return self._seal(session, packets.STATUS, 0, body)

    def _frame_packet(self, session: Session, now: int) -> bytes | None:
        transfer = self._transfer or self._next_transfer(now)
        if transfer is None:
            return None
        kind, body = transfer.request(session, self._counter + 1)
        number, previous = transfer.waiting.number, self._previous_number
        steps = 0 if previous is None else (number - previous) & 0xFF
        is_short = self._may_shorten and kind == packets.SPARSE and 0 < steps <= packets.MOST_STEPS
        overhead = packets.SHORT_SPARSE_OVERHEAD if is_short else packets.OVERHEAD
        if not self._claim_air(kind, overhead + len(body), now):
            return None
        # Dequeue only now, so that a newer frame can replace one that is still waiting for airtime.
        if self._transfer is None:
            self.backlog.take_first()
            self._transfer, self._previous_number = transfer, number
        transfer.sent()
        packet = self._seal(session, kind, number, body)
        return packets.short_sparse(packet, steps) if is_short else packet

    def _seal(self, session: Session, kind: int, number: int, body: bytes) -> bytes:
        self._counter, self._number, self._may_shorten = self._counter + 1, number, False
        return session.seal(kind, self._counter, number, body)

    def _next_transfer(self, now: int) -> Transfer | None:
        credit_ms = self._pacer.earning_time_ms(self._pacer.credit_us(now))
        waiting = self.backlog.first(self._cost_ms, credit_ms, now)
        was_idle, self._was_idle = self._was_idle, waiting is None
        if waiting is None:
            return None
        if was_idle and self._backoff.stagger_ms:
            self.not_before = now + self._backoff.stagger_ms
            return None
        # Frame numbers wrap at 256, so this frame may have the same number as the last one sent.
        # The gateway would then take it for a repeat.
        if waiting.number == self._previous_number:
            waiting.number = (waiting.number + 1) & 0xFF
        body_limit = self._body_limit()
        return Transfer(waiting, self._masks.for_frame(waiting.frame, body_limit), body_limit)

    def _body_limit(self) -> int:
        return self.rate.packet_limit - packets.OVERHEAD

    def _cost_ms(self, frame: bytes) -> int:
        mask = self._masks.for_frame(frame, self._body_limit())
        size = len(frame) if mask is None else packets.SHORT_SPARSE_OVERHEAD + mask.sparse_size
        return self._earning_time_ms(size)

    def _earning_time_ms(self, size: int) -> int:
        return self._pacer.earning_time_ms(self.rate.airtime_us(size))

    def _claim_air(self, kind: int, size: int, now: int) -> bool:
        """Books a packet's airtime. Returns False if the duty cycle or a busy channel delays it."""
        rate = self.rate
        wait_ms = self._pacer.wait_ms(rate.airtime_us(size), now)
        if wait_ms:  # Without jitter, nodes that started together would keep sending in step.
            self.not_before = now + wait_ms + self._backoff.jitter_ms(wait_ms // 2)
            return False
        if self._deferrals < _MOST_DEFERRALS and self._carrier.is_busy():
            self._deferrals += 1
            window_ms = self._deferrals * _DEFERRAL_PACKETS * rate.airtime_ms(packets.OVERHEAD)
            self.not_before = now + packets.REPLY_GAP_MS + self._backoff.jitter_ms(window_ms)
            return False
        self._deferrals = 0
        self._pacer.spend(rate.airtime_us(size), now)
        self.not_before = now + rate.airtime_ms(size) + packets.CHUNK_GAP_MS
        if kind != packets.CHUNK:
            is_whole = kind in (packets.LAST_CHUNK, packets.POLL)
            self._unanswered_size = rate.packet_limit if is_whole else size
            longest_reply = size if kind == packets.HELLO else rate.packet_limit
            self.not_before += packets.REPLY_WITHIN_MS + rate.airtime_ms(longest_reply)
        return True

    def _follow(self, kind: int, body: bytes, now: int) -> None:
        if kind == packets.MOVE:
            if len(body) < 2 or body[0] not in self._settings.spreading_factors:
                raise FormatError("the node cannot move there")
            self._search.settle(body[0])
            self._succeed(now, body[1])
        elif kind in (packets.DONE, packets.REST):
            masks_at = int(kind == packets.REST)
            if body[masks_at:]:
                self._masks.replace(body[masks_at:])
            self._transfer, self._owes_status = None, False
            self._succeed(now, int.from_bytes(body[:masks_at], "big"))
        elif self._transfer is not None and self._transfer.follow(kind, body):
            self._succeed(now)
        else:
            self._search.settle(self.rate.spreading_factor)
            self._fail(now)

    def _succeed(self, now: int, rest_s: int = 0) -> None:
        self._backoff.succeed()
        self._search.settle(self.rate.spreading_factor)
        if self._transfer is not None:
            self._transfer.limit(self._body_limit())
        self._unanswered_size, self._salt, self._owes_probe = 0, b"", False
        self.not_before = now + packets.REPLY_AFTER_MS + 1000 * rest_s
        if rest_s:  # Other nodes may have been told to resume at the same moment.
            self.not_before += self._backoff.jitter_ms(1000)

    def _fail(self, now: int) -> None:
        exchange_ms = 2 * self.rate.airtime_ms(self._unanswered_size) + packets.REPLY_AFTER_MS
        is_crowded = self._carrier.has_company
        was_probe = self.is_connected and bool(self._salt)
        # The gateway may restart while the node tries other spreading factors, so follow those
        # tries with a probe: a HELLO that the gateway answers only if it has lost the session.
        if self._search.is_away:
            wait_ms, self._owes_probe = 0, True
        elif was_probe:  # A probe normally goes unanswered, so this is not counted as a failure.
            wait_ms = self._backoff.wait_ms(exchange_ms, is_crowded)
        else:
            wait_ms = self._backoff.fail(exchange_ms, is_crowded)
            self._owes_probe = self._backoff.failures % _PROBE_EVERY_FAILURES == 0
        self._unanswered_size, self._salt = 0, b""
        wait_ms = self._search.fail(wait_ms, is_crowded, was_probe, now)
        self.not_before = now + packets.REPLY_AFTER_MS + wait_ms
        if self.is_connected and self._backoff.failures >= _MOST_TRIES:
            self._begin(None)
