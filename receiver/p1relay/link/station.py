"""Runs the gateway's radio: receives packets, sends replies, and changes the spreading factor."""

import math
import os
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

from p1link import packets
from p1link.pacer import Pacer
from p1link.radio import CHECK_EVERY_MS, POLL_MS, Reception
from p1link.session import Handshake
from p1link.settings import RadioSettings
from p1relay.decoding.transport.keys import Keys
from p1relay.link.endpoint import Endpoint, Outcome, Reply
from p1relay.link.events import FrameReceived, LinkEvent, MemoryChanged, NodeHeard, StrangerHeard
from p1relay.link.memory import LinkMemory
from p1relay.link.path import NodePath
from p1relay.link.replies import Replies
from p1relay.link.sparse.receiver import SparseReceiver
from p1relay.link.transceiver import Transceiver
from p1relay.link.tuning import Tuning

__all__ = ["POLL_MS", "KnownNode", "Station"]

_STRANGER_NOTICE_MS = 60_000
_PACKET_ENDED_MS = 100  # the polling interval while an incoming packet delays retuning the radio
_NOISE_WORTH_A_WRITE_DB = 2


@dataclass(frozen=True)
class KnownNode:
    node: int
    link_key: bytes = field(repr=False)
    keys: Keys
    sparse: bool = True
    # The stored link state, from the node's last `MemoryChanged` event.
    memory: bytes | None = field(default=None, repr=False)


@dataclass
class _Peer:
    config: KnownNode
    endpoint: Endpoint
    sparse: SparseReceiver
    path: NodePath
    memory: LinkMemory


class Station:
    def __init__(
        self,
        radio: Transceiver,
        settings: RadioSettings,
        nodes: Iterable[KnownNode],
        clock: Callable[[], int],
        random_bytes: Callable[[int], bytes] = os.urandom,
    ) -> None:
        now = clock()
        self._radio = radio
        self._settings = settings
        self._clock = clock
        self._pacer = Pacer(settings, now)
        self._settings_by_factor = {
            factor: settings.at(factor) for factor in settings.spreading_factors
        }
        self._peers = {node.node: self._peer(node, random_bytes, now) for node in nodes}
        self.paths = [peer.path for peer in self._peers.values()]
        self._tuning = Tuning(settings, self._pacer, self.paths, now)
        self._replies = Replies(radio, self._pacer)
        # The settings that the radio is tuned to.
        self._tuned = self._settings_by_factor[settings.spreading_factor]
        # The node that the latest reply is for. Its next packet shows whether the reply arrived.
        self._answered: NodePath | None = None
        self._is_listening = False
        self._quiet_about_strangers_until = now

    @property
    def due_at(self) -> int:
        """The time at which `step` must next be called, unless a packet arrives sooner."""
        now = self._clock()
        if self._replies.due_at is not None:
            return self._replies.due_at
        tuning_at = self._tuning.next_change_at(now) or now + CHECK_EVERY_MS
        return min(tuning_at if tuning_at > now else now + _PACKET_ENDED_MS, now + CHECK_EVERY_MS)

    @property
    def spreading_factor(self) -> int:
        """The spreading factor that the nodes currently use."""
        return self._tuning.home

    @property
    def nodes_beyond_reach(self) -> list[int]:
        """The nodes whose signal is so weak that the choice of spreading factor ignores them."""
        return [node for node, peer in self._peers.items() if peer.path.is_beyond_reach]

    def step(self) -> list[LinkEvent]:
        """Receives a packet or sends one, and returns the resulting events.

        One call never does both, so an exception while sending cannot discard a received packet's
        events.
        """
        self._radio.maintain(self._clock())
        reception = self._radio.receive() if self._is_listening else None
        if reception is not None:
            return self._dispatch(reception, self._clock())
        if self._replies.send_if_due(self._clock()) and self._answered is not None:
            self._answered.note_reply_sent()
        if self._replies.due_at is None:
            self._tune(self._clock())
        return []

    def _peer(self, config: KnownNode, random_bytes: Callable[[int], bytes], now: int) -> _Peer:
        memory = LinkMemory.unpack(config.memory)
        if memory.spreading_factor not in self._settings_by_factor:
            memory = LinkMemory(predictor=memory.predictor)
        sparse = SparseReceiver(config.keys if config.sparse else None, memory.predictor)
        handshake = Handshake(config.node, config.link_key)
        endpoint = Endpoint(handshake, sparse, self._pacer, random_bytes)
        path = NodePath(self._settings, self._pacer, memory, now)
        return _Peer(config, endpoint, sparse, path, memory)

    def _tune(self, now: int) -> None:
        if self._is_listening and self._is_kept_by_a_packet(now):
            return
        self._tuning.advance(now)
        settings = self._settings_by_factor[self._tuning.listening]
        if settings is not self._tuned or not self._is_listening:
            self._is_listening = False  # if `tune` raises, the next step tries again
            self._radio.tune(settings)
            self._tuned, self._is_listening = settings, True

    def _is_kept_by_a_packet(self, now: int) -> bool:
        """Whether a planned retuning must wait briefly, because a packet is still arriving."""
        due_at, hello_ms = self._tuning.due_at, self._tuned.airtime_ms(2 * packets.OVERHEAD)
        return due_at is not None and 0 <= now - due_at < hello_ms and self._radio.is_receiving()

    def _dispatch(self, reception: Reception, now: int) -> list[LinkEvent]:
        packet = reception.packet
        node = packets.sender_of(packet)
        if node is None:
            return []
        peer = self._peers.get(node)
        if packets.kind_of(packet) != packets.HELLO:
            outcome = peer and peer.endpoint.receive(packet, self._tuned, now)
            return self._serve(peer, outcome, reception, now) if peer and outcome else []
        if peer is None or not peer.endpoint.is_own_hello(packet):
            return self._stranger(node, now)
        welcome = peer.endpoint.welcome(packet, self._tuned, now)
        if welcome is not None:
            self._replies.add(welcome, reception, self._tuned, now)
            self._answered = None
            self._tuning.note_welcome(now)
        return []

    def _serve(
        self, peer: _Peer, outcome: Outcome, reception: Reception, now: int
    ) -> list[LinkEvent]:
        node, endpoint, settings = peer.config.node, peer.endpoint, self._tuned
        self._follow_path(peer, outcome, reception, now)
        if outcome.reply is not None:
            reply = self._steered(peer, outcome.reply, outcome.steps > 0, now)
            self._replies.add(endpoint.seal(reply, outcome.header), reception, settings, now)
            # A repeated packet normally means that the reply was lost. After a MOVE (change
            # spreading factor) the node always repeats its packet, so that reply is not tracked.
            self._answered = None if reply.kind == packets.MOVE else peer.path
        is_rate_auto = self._tuning.is_free_to_choose(now)
        airtime_us = self._replies.airtime_us.total(now)
        deficit_db = peer.path.signal.downlink_deficit_db
        report = endpoint.quality.report(
            reception, settings, is_rate_auto, deficit_db, airtime_us, now
        )
        return [NodeHeard(node, report), *outcome.events, *self._remember(peer, outcome)]

    def _follow_path(self, peer: _Peer, outcome: Outcome, reception: Reception, now: int) -> None:
        path, kind = peer.path, outcome.header.kind
        path.is_fixed = not peer.endpoint.follows_moves
        self._tuning.lookout.note_packet(outcome.lost, outcome.steps, now)
        if kind == packets.SPARSE:
            path.traffic.note_frame_size(len(reception.packet))
        for event in outcome.events:
            if isinstance(event, FrameReceived) and not peer.config.sparse:
                path.traffic.note_frame_size(len(event.frame))
        path.note_packet(outcome, reception, self._tuned, self._tuning.home, now)

    def _steered(self, peer: _Peer, reply: Reply, has_delivered: bool, now: int) -> Reply:
        """Returns `reply`, or an instruction to the node that is sent in its place.

        A MOVE is sent if the node must change its spreading factor. A REST replaces the
        acknowledgement (DONE) if the node must pause before its next packet.
        """
        move = self._tuning.direct(peer.path, self._tuned.spreading_factor, now)
        if move is not None:
            wait_s = max(math.ceil((move.at - now) / 1000), 0)
            return Reply(packets.MOVE, bytes([move.spreading_factor, wait_s]))
        if reply.kind != packets.DONE:
            return reply
        away_s = math.ceil(self._tuning.plan_visit(now) / 1000) if has_delivered else 0
        node_count = self._tuning.count_present(now)
        rest_s = max(self._replies.rest_s(node_count, self._tuned, now), away_s)
        if not rest_s or not peer.endpoint.is_extended:
            return reply
        peer.path.expect(self._tuned.spreading_factor, now + 1000 * rest_s)
        return Reply(packets.REST, bytes([rest_s]) + reply.body)

    def _remember(self, peer: _Peer, outcome: Outcome) -> list[LinkEvent]:
        predictor = peer.sparse.memory_to_keep() if outcome.steps else None
        path, noise_db = peer.path, peer.memory.node_noise_db
        if abs(path.signal.node_noise_db - noise_db) >= _NOISE_WORTH_A_WRITE_DB:
            noise_db = path.signal.node_noise_db
        memory = LinkMemory(
            path.last_factor,
            path.is_fixed,
            path.is_beyond_reach,
            noise_db,
            predictor or peer.memory.predictor,
        )
        if memory == peer.memory:
            return []
        peer.memory = memory
        return [MemoryChanged(peer.config.node, memory.pack())]

    def _stranger(self, node: int, now: int) -> list[LinkEvent]:
        """Reports a HELLO that cannot be authenticated, at most once a minute.

        A neighbour's node may have the same node number as one of ours. Nothing is reported while
        our node with that number is being heard, since the HELLO must then be the neighbour's.
        """
        peer = self._peers.get(node)
        is_neighbour = peer and peer.path.heard_at is not None and not peer.path.is_missing(now)
        if is_neighbour or now < self._quiet_about_strangers_until:
            return []
        self._quiet_about_strangers_until = now + _STRANGER_NOTICE_MS
        if peer:
            problem = (
                "its link key is not the configured one; restart the gateway if you have changed "
                "link_key since it started, or else run `p1relay node install` if the node is yours"
            )
        else:
            problem = (
                "no meter is configured with that number; if it is yours, see that its meter is in "
                "the configuration and restart the gateway, which reads that only when it starts"
            )
        return [StrangerHeard(node, f"node {node} calls, but {problem}")]
