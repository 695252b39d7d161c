"""Tracks one node: when its next packet is due, its signal, and its traffic.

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
from p1relay.link.endpoint import Outcome
from p1relay.link.estimate import SignalEstimate
from p1relay.link.memory import LinkMemory
from p1relay.link.traffic import Traffic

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


class NodePath:
    def __init__(self, settings: RadioSettings, pacer: Pacer, memory: LinkMemory, now: int) -> None:
        self.last_factor = memory.spreading_factor  # None if the node has never been heard
        self.is_fixed = memory.is_fixed
        self.is_beyond_reach = memory.is_beyond_reach  # see `choice`
        self.heard_at: int | None = None  # None until the node is first heard after a gateway start
        self.signal = SignalEstimate(memory.node_noise_db)
        self.traffic = Traffic(pacer)
        self._tries = 1.0  # the mean number of tries until a packet's reply arrives
        self._settings = settings
        self._pacer = pacer
        self._pause_ms = 0  # how long the node may be silent without having lost a packet
        self._has_had_reply = False  # whether the node's last packet was answered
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
        else:
            longest_ms = _LONGEST_SILENCE_SWEEPS * sweep_ms(self._settings, self._pacer)
            silence_ms = min(round(self._tries**_SILENCE_EXPONENT * patience), longest_ms)
        self.missing_at = from_ms + self._pause_ms + silence_ms
        self._gone_at = self.missing_at + _GONE_AFTER * patience + self.is_fixed * _FIXED_GRACE_MS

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
        # A gap in the packet counter says nothing about the signal if the gateway has restarted, is
        # away searching, or last heard the node at another spreading factor.
        has_stayed = factor == self.last_factor == home and self.heard_at is not None
        signal.note_packet(reception, factor, now)
        if self.heard_at is not None and now >= self.missing_at:
            signal.note_lost_packets(max(outcome.lost, _LOST_IN_A_SILENCE), home, reception)
        elif has_stayed and outcome.lost:
            signal.note_lost_packets(outcome.lost, factor, reception)
        if outcome.opens_session:  # so the node heard the gateway's WELCOME
            signal.note_reply(factor, was_heard=True)
        elif factor == self.last_factor and self._has_had_reply and outcome.is_repeat is not None:
            signal.note_reply(factor, was_heard=not outcome.is_repeat)
        if self.is_gone(now):
            self.traffic.note_absence()
        if kind != packets.STATUS:
            self.traffic.note_frame_number(outcome.header.number, now)
        self.last_factor, self.heard_at, self._has_had_reply = factor, now, False
        self._tries = signal.outlook(factor).tries
        self._pause_ms = self._pause_after(kind, tuned)
        self.expect(factor, now)

    def _pause_after(self, kind: int, tuned: RadioSettings) -> int:
        pause_ms = self.traffic.interval_ms
        # The node's next packets may be long chunks, each followed by a long duty-cycle pause.
        if kind not in (packets.SPARSE, packets.ANSWER):
            chunk_ms = self._pacer.earning_time_ms(tuned.airtime_us(tuned.packet_limit))
            pause_ms += _CHUNKS_MISSED * chunk_ms
        return max(pause_ms, packets.HEARTBEAT_MS) if kind == packets.STATUS else pause_ms
