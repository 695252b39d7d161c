"""Tracks one node: when its next packet is due, its signal, and its delivery ratio.

A node is *present* while the gateway hears it. After a silence too long for ordinary packet loss,
the node is *missing*, and the gateway searches for it. Some minutes later the node is *gone*, and
the choice of spreading factor ignores it. A *fixed* node is configured with one spreading factor,
which the gateway cannot change.
"""

from p1link import packets
from p1link.pacer import Pacer
from p1link.radio import Reception
from p1link.rendezvous import patience_ms, sweep_ms
from p1link.settings import RadioSettings
from p1relay.link.delivery import DeliveryEstimate
from p1relay.link.endpoint import Outcome
from p1relay.link.estimate import Guess, SignalEstimate
from p1relay.link.memory import LinkMemory

_WHOLE_FRAME_KINDS = (packets.CHUNK, packets.LAST_CHUNK, packets.POLL)
# A node that sends a frame in chunks counts as silent only after this many are missed in a row.
_CHUNKS_MISSED = 3
# Long silences are normal on a lossy link, and a gateway that left to search would miss the node's
# retries. So the silence timeout is scaled by the mean tries per packet, raised to this power.
_SILENCE_EXPONENT = 3
# A node that has lost the gateway calls it at regular intervals. The gateway starts to search after
# at most this many intervals, so that the two reconnect within ten minutes.
_LONGEST_SILENCE_SWEEPS = 8
# How long until a silent node with a fixed spreading factor counts as missing, and how much longer
# until any missing node is given up. The unit is `patience_ms`: how long a node goes unanswered
# before it tries other spreading factors.
_FIXED_NODE_MISSING_AFTER, _GONE_AFTER = 20, 18
# The gateway waits this much longer before it gives up on a silent node that has a fixed spreading
# factor, because finding such a node again is slow.
_FIXED_GRACE_MS = 60 * 60_000
# A node that falls silent is taken to have lost this many packets. The true number is unknown,
# since the node starts a new session, with a new packet counter, when it finds the gateway again.
_LOST_IN_A_SILENCE = 4
# With fewer packets than this, the estimate of a node's signal may still change a lot.
_SETTLED_PACKETS = 10
# A node that fails to send a whole frame may be ignored as too weak, and then cannot prove itself.
# So the failure is forgotten after this long.
_STALL_FORGOTTEN_AFTER_MS = 6 * 3_600_000


class NodePath:
    def __init__(self, settings: RadioSettings, pacer: Pacer, memory: LinkMemory, now: int) -> None:
        self.last_factor = memory.spreading_factor  # None if the node has never been heard
        self.is_fixed = memory.is_fixed
        self.is_ignored = self.is_beyond_reach = memory.is_beyond_reach  # see `choice.Choice`
        self.heard_at: int | None = None  # None until the node is first heard after a gateway start
        self.frames_delivered = 0
        # True if the last packet is a reason to reconsider the spreading factor at once.
        self.calls_for_a_choice = False
        self.tries_per_packet = 1.0  # the mean number of tries until a packet's reply arrives
        self.signal = SignalEstimate(memory.node_noise_db)
        self.delivery = DeliveryEstimate(pacer)
        self._settings = settings
        self._pacer = pacer
        self._pause_ms = 0  # how long the node may be silent without having lost a packet
        self._has_had_reply = False  # whether the node's last packet was answered
        self._is_silence_counted = True
        self._chunks_since: int | None = None  # from a frame's first chunk until any frame arrives
        # A node skips frames after an outage, a change of spreading factor or a slow transfer in
        # chunks. While this is True, skipped frames do not count against the spreading factor.
        self._are_skips_excused = True
        self.expect(self.last_factor or settings.spreading_factor, now)

    def is_missing(self, now: int) -> bool:
        """Whether the node's next packet is overdue. A node that is too weak to serve always counts
        as missing, so that the gateway never waits for it.
        """
        return now >= self.missing_at or self.is_ignored

    def is_gone(self, now: int) -> bool:
        return now >= self._gone_at

    def expect(self, spreading_factor: int, from_ms: int) -> None:
        """Restarts the node's silence timeouts, given that it may next transmit at `from_ms`."""
        patience = patience_ms(self._settings, spreading_factor, self._pacer)
        if self.is_fixed:
            silence_ms = _FIXED_NODE_MISSING_AFTER * patience
        else:
            longest_ms = _LONGEST_SILENCE_SWEEPS * sweep_ms(self._settings, self._pacer)
            silence_ms = min(round(self.tries_per_packet**_SILENCE_EXPONENT * patience), longest_ms)
        self.missing_at = from_ms + self._pause_ms + silence_ms
        self._gone_at = self.missing_at + _GONE_AFTER * patience + self.is_fixed * _FIXED_GRACE_MS

    def count_silence(self, spreading_factor: int, now: int) -> None:
        """Counts an overdue node's silence as packet loss at this spreading factor, once."""
        if now >= self.missing_at and not self._is_silence_counted:
            self.signal.note_lost_packets(spreading_factor, _LOST_IN_A_SILENCE, are_chunks=False)
            self._is_silence_counted = self._are_skips_excused = True

    def note_reply_sent(self) -> None:
        self._has_had_reply = True

    def note_packet(
        self, outcome: Outcome, reception: Reception, tuned: RadioSettings, home: int, now: int
    ) -> None:
        """Updates the node's estimates and timeouts with a packet that was heard with `tuned`.

        `home` is the spreading factor that the nodes should use. It differs from that of `tuned`
        while the gateway searches for a silent node.
        """
        factor, kind, signal = tuned.spreading_factor, outcome.header.kind, self.signal
        is_chunk, is_same_factor = kind in _WHOLE_FRAME_KINDS, factor == self.last_factor
        self.count_silence(home, now)
        # A gap in the packet counter says nothing about the signal if the gateway has restarted, is
        # away searching, or last heard the node at another spreading factor.
        has_stayed = is_same_factor and factor == home and self.heard_at is not None
        if has_stayed:
            signal.note_lost_packets(factor, outcome.lost, is_chunk)
        has_path_changed = signal.note_packet(reception, factor, now)
        if has_path_changed:
            self.delivery.clear()
        if outcome.opens_session:  # so the node heard the gateway's WELCOME
            signal.note_reply(factor, was_heard=True)
        elif is_same_factor and self._has_had_reply and outcome.is_repeat is not None:
            signal.note_reply(factor, was_heard=not outcome.is_repeat)
        self._are_skips_excused |= has_path_changed or not is_same_factor
        self._time_the_stall(outcome, is_chunk, has_stayed, now)
        self._count_delivery(outcome, factor, is_chunk, now)
        self.calls_for_a_choice = (
            has_path_changed or not has_stayed or signal.packets_heard < _SETTLED_PACKETS
        )
        self.tries_per_packet = 1 / signal.outlook(factor, Guess.CAUTIOUS).exchange_chance
        self.last_factor, self.heard_at = factor, now
        self._has_had_reply = self._is_silence_counted = False
        self._pause_ms = self._pause_after(kind, tuned)
        self.expect(factor, now)

    def _time_the_stall(self, outcome: Outcome, is_chunk: bool, has_stayed: bool, now: int) -> None:
        """Measures how long the node has been sending chunks without completing a frame.

        A silence so long that the gateway gave the node up does not count: it was probably off.
        """
        since = self._chunks_since
        if outcome.steps or (since is not None and now - since > _STALL_FORGOTTEN_AFTER_MS):
            self._chunks_since, self.delivery.stalled_ms = None, 0
        elif since is None:
            self._chunks_since = now if is_chunk else None
        elif has_stayed and not self.is_gone(now):
            self.delivery.stalled_ms += now - (self.heard_at or now)

    def _count_delivery(self, outcome: Outcome, factor: int, is_chunk: bool, now: int) -> None:
        self.delivery.decay(now)
        if outcome.header.kind != packets.STATUS:
            self.delivery.note_frame_number(outcome.header.number, now)
        if outcome.steps:
            if not self._are_skips_excused:
                self.delivery.count_frame(factor, outcome.steps)
            self.frames_delivered += 1
            self._are_skips_excused = is_chunk

    def _pause_after(self, kind: int, tuned: RadioSettings) -> int:
        pause_ms = self.delivery.interval_ms
        # The node's next packets may be long chunks, each followed by a long duty-cycle pause.
        if kind not in (packets.SPARSE, packets.ANSWER):
            chunk_ms = self._pacer.earning_time_ms(tuned.airtime_us(tuned.packet_limit))
            pause_ms += _CHUNKS_MISSED * chunk_ms
        return max(pause_ms, packets.HEARTBEAT_MS) if kind == packets.STATUS else pause_ms
