"""The node's and the gateway's protocol, back to back, with the test in between them."""

import random
from collections import deque
from types import SimpleNamespace

from p1link import packets
from p1link.pacer import Pacer
from p1link.session import Handshake
from p1link.settings import RadioSettings
from p1node.health import Health
from p1node.uplink import Uplink
from p1relay.link.endpoint import Endpoint, Reply
from p1relay.link.events import FrameReceived
from p1relay.link.sparse.receiver import SparseReceiver
from p1relay.link.wire import BASIC_STATUS_SIZE

NODE, LINK_KEY = 1, bytes(range(100, 116))
CLEAR_CHANNEL = SimpleNamespace(is_busy=lambda: False, is_crowded=False)


class BasicHealth(Health):
    """Reports as a node of release 0.1 does, and so is treated as one."""

    def report(self, *arguments):
        return super().report(*arguments)[:BASIC_STATUS_SIZE]


class Link:
    def __init__(self, keys, *, sparse=True, settings=None, seed=1, is_extended=True):
        self.rng = random.Random(seed)
        self.settings = settings or RadioSettings()
        self.now = 0
        self.delivered = []
        self.sent = []  # every packet of either end
        self.frame_airtime_us = 0  # the node's
        self.channel = lambda packet: [packet]  # what arrives when a packet is sent
        self.move_to = None  # a spreading factor for the next reply to name; needs "auto"
        self._keys = keys if sparse else None
        self._health_class = Health if is_extended else BasicHealth
        self._memory = None
        self.restart_node()
        self.restart_gateway()

    @property
    def node_settings(self):
        """The gateway hears the node wherever it is."""
        return self.uplink.settings

    def restart_node(self):
        self._health = self._health_class("power_on", self.now)
        handshake = Handshake(NODE, LINK_KEY)
        self.uplink = Uplink(
            handshake, self.settings, self._health, CLEAR_CHANNEL, self.rng.randbytes, self.now
        )

    def restart_gateway(self, forget=False):
        self._memory = None if forget else self._memory
        self._sparse = SparseReceiver(self._keys, self._memory)
        pacer = Pacer(self.settings, self.now)
        self.endpoint = Endpoint(Handshake(NODE, LINK_KEY), self._sparse, pacer, self.rng.randbytes)

    def relay(self, frames, interval_s=10):
        for frame in frames:
            self._health.saw_frame(self.now)
            self.uplink.backlog.add(frame, self.now)
            self.run(interval_s)

    def run(self, seconds):
        until = self.now + 1000 * seconds
        while self.now < until:
            packet = self.uplink.poll(self.now)
            if packet is not None:
                if packets.kind_of(packet) not in (packets.HELLO, packets.STATUS):
                    self.frame_airtime_us += self.node_settings.airtime_us(len(packet))
                self._transmit(packet)
            elif self.uplink.not_before > self.now:
                self.now = min(self.uplink.not_before, until)
            else:
                self.now = min(self.now + 5000, until)

    def kinds(self):
        return [packets.kind_of(packet) for packet in self.sent]

    def hear(self, packet):
        """Both ends hear everything, as on the air. Returns the gateway's reply, if any."""
        self.uplink.receive(packet, self.now)
        if packets.sender_of(packet) != NODE:
            return None
        if packets.kind_of(packet) == packets.HELLO:
            return self.endpoint.welcome(packet, self.node_settings, self.now)
        outcome = self.endpoint.receive(packet, self.node_settings, self.now)
        if outcome is None:
            return None
        self.delivered += [each.frame for each in outcome.events if isinstance(each, FrameReceived)]
        if outcome.steps:
            self._memory = self._sparse.memory_to_keep() or self._memory
        if outcome.reply and self.move_to not in (None, self.node_settings.spreading_factor):
            outcome.reply = Reply(packets.MOVE, bytes([self.move_to, 0]))
        return outcome.reply and self.endpoint.seal(outcome.reply, outcome.header)

    def _transmit(self, packet):
        waiting = deque([packet])
        while waiting:
            packet = waiting.popleft()
            self.sent.append(packet)
            self.now += self.node_settings.airtime_ms(len(packet))
            waiting.extend(filter(None, map(self.hear, self.channel(packet))))
