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
from p1relay.link.estimate import SignalEstimate
from p1relay.link.memory import LinkMemory

_WHOLE_FRAME_KINDS = (packets.CHUNK, packets.LAST_CHUNK, packets.POLL)
# While a node sends a frame in chunks, this many may be lost in a row before it counts as silent.
_CHUNKS_MISSED = 3
_TRIES_AT_FIRST, _TRIES_MEMORY_PACKETS = 1.6, 8
# The gateway tolerates a node's silence for at most this many times `sweep_ms`, the time between
# the node's attempts to find the gateway. The two then reconnect within ten minutes.
_LONGEST_SILENCE_SWEEPS = 8
# These timeouts are multiples of `patience_ms`, the time for which a node goes without replies
# before it tries other spreading factors.
_FIXED_NODE_MISSING_AFTER, _GONE_AFTER, _WHOLE_FRAME_STALLS_AFTER = 20, 18, 20
# The gateway waits this much longer before it gives up on a silent node that has a fixed spreading
# factor, because finding such a node again is slow.
_FIXED_GRACE_MS = 60 * 60_000


class NodePath:
    def __init__(self, settings: RadioSettings, pacer: Pacer, memory: LinkMemory, now: int) -> None:
        # This is the spreading factor at which the node was last heard, or None if it never was.
        self.last_factor = memory.spreading_factor
        self.is_fixed = memory.is_fixed  # True if the node cannot change its spreading factor
        self.is_beyond_reach = memory.is_beyond_reach
        self.heard_at: int | None = None  # None until the node is first heard after a gateway start
        self.tries_per_packet = 1.0  # a running mean of packets sent per packet heard
        self.signal = SignalEstimate(memory.node_noise_db)
        self.delivery = DeliveryEstimate(settings.spreading_factors, pacer)
        self._settings = settings
        self._pacer = pacer
        self._pause_ms = 0  # how long the node may be silent without having lost a packet
        self._has_had_reply = False  # True once the node's last packet has been answered
        self._whole_frame_since: int | None = None
        self._is_outage_recorded = True
        # While this is True, frames that the node skips are not counted against the spreading
        # factor. Such skips have another cause: a change of spreading factor, an outage, or the
        # slow transfer of a frame in full.
        self._are_skips_excused = True
        self.expect(self.last_factor or settings.spreading_factor, now)

    def is_missing(self, now: int) -> bool:
        """Whether the node's next packet is overdue. A node that is too weak to serve always counts
        as missing, so that the gateway never waits for it.
        """
        return now >= self.missing_at or self.is_beyond_reach

    def is_gone(self, now: int) -> bool:
        return now >= self._gone_at

    def expect(self, spreading_factor: int, from_ms: int) -> None:
        """Restarts the node's silence timeouts, given that it may next transmit at `from_ms`."""
        patience = patience_ms(self._settings, spreading_factor, self._pacer)
        if self.is_fixed:
            silence_ms = _FIXED_NODE_MISSING_AFTER * patience
        else:  # a lossy link has long silences anyway, so the gateway waits longer to search
            longest_ms = _LONGEST_SILENCE_SWEEPS * sweep_ms(self._settings, self._pacer)
            silence_ms = min(round(self.tries_per_packet**2 * patience), longest_ms)
        self.missing_at = from_ms + self._pause_ms + silence_ms
        self._gone_at = self.missing_at + _GONE_AFTER * patience + self.is_fixed * _FIXED_GRACE_MS

    def record_if_missing(self, home: int, now: int) -> None:
        """If the node's next packet is overdue, counts one outage against `home`, the spreading
        factor in use.
        """
        if now >= self.missing_at and not self._is_outage_recorded:
            self.delivery.record_outage(home)
            self._is_outage_recorded = self._are_skips_excused = True

    def note_reply_sent(self) -> None:
        self._has_had_reply = True

    def note_packet(
        self, outcome: Outcome, reception: Reception, rate: RadioSettings, home: int, now: int
    ) -> None:
        """Updates the node's signal estimate, delivery estimate and timeouts with a received
        packet.

        `rate` holds the radio settings at which the packet was heard. `home` is the spreading
        factor that the nodes should use. The two differ while the gateway searches for a silent
        node.
        """
        factor, kind = rate.spreading_factor, outcome.header.kind
        is_chunk, is_same_rate = kind in _WHOLE_FRAME_KINDS, factor == self.last_factor
        self.record_if_missing(home, now)
        # Packets that were missed while the gateway listened at another spreading factor say
        # nothing about the signal.
        lost = outcome.lost if is_same_rate and factor == home else 0
        has_path_changed = self.signal.note_packet(reception, factor, lost, is_chunk, now)
        if has_path_changed:
            self.delivery.clear_record()
        if is_same_rate and self._has_had_reply and outcome.is_repeat is not None:
            self.signal.note_reply(factor, was_heard=not outcome.is_repeat)
        self._are_skips_excused |= has_path_changed or not is_same_rate
        self._record_progress(outcome, factor, is_chunk, now)
        self.delivery.update(self.signal, now)
        if self.heard_at is None:
            self.tries_per_packet = _TRIES_AT_FIRST
        elif is_same_rate:
            error = outcome.lost + 1 - self.tries_per_packet
            self.tries_per_packet += error / _TRIES_MEMORY_PACKETS
        self.last_factor, self.heard_at = factor, now
        self._has_had_reply = self._is_outage_recorded = False
        self._pause_ms = self._pause_after(kind, rate)
        self.expect(factor, now)

    def _record_progress(self, outcome: Outcome, factor: int, is_chunk: bool, now: int) -> None:
        if outcome.header.kind != packets.STATUS:
            self.delivery.note_frame_number(outcome.header.number, now)
        if outcome.steps:
            if not self._are_skips_excused:
                self.delivery.record_frame(factor, outcome.steps)
            self._are_skips_excused = is_chunk
        if outcome.steps or not is_chunk:
            self._whole_frame_since = None
        elif self._whole_frame_since is None:
            self._whole_frame_since = now
        # Long packets that fail for minutes count as an outage, even if short ones get through.
        else:
            patience = patience_ms(self._settings, factor, self._pacer)
            if now - self._whole_frame_since >= _WHOLE_FRAME_STALLS_AFTER * patience:
                self.delivery.record_outage(factor)
                self._whole_frame_since = now

    def _pause_after(self, kind: int, rate: RadioSettings) -> int:
        pause_ms = self.delivery.interval_ms
        # The node may next send a frame in long chunks, and the duty cycle forces a pause for each.
        if kind not in (packets.SPARSE, packets.ANSWER):
            chunk_ms = self._pacer.earning_time_ms(rate.airtime_us(rate.packet_limit))
            pause_ms += _CHUNKS_MISSED * chunk_ms
        return max(pause_ms, packets.HEARTBEAT_MS) if kind == packets.STATUS else pause_ms
