"""The real node and gateway in conversation, with the fuzzer in between.

It holds the link key, because the MAC would otherwise keep it from all that lies behind.
"""

from itertools import islice
from random import Random

from p1link import packets
from p1link.pacer import Pacer
from p1link.session import Handshake
from p1link.settings import RadioSettings
from p1node.health import Health
from p1node.uplink import Uplink
from p1relay import Keys
from p1relay.link.endpoint import Endpoint
from p1relay.link.events import FrameReceived
from p1relay.link.sparse.receiver import SparseReceiver
from p1relay.link.wire import steps_of
from p1sim import meter
from tests.support.link import CLEAR_CHANNEL

NODE, LINK_KEY, METER_KEY = 1, bytes(range(16, 32)), bytes(range(16))
HANDSHAKE = Handshake(NODE, LINK_KEY)
SETTINGS = [RadioSettings(spreading_factor="auto"), RadioSettings(spreading_factor=12)]
TELEGRAMS = list(islice(meter.telegrams("t210dr"), 16))
MOST_STEPS = 80  # below 256, so that a header holds the whole packet counter
# What becomes of a packet. Any other value lets it pass.
DROP, RAW, SEALED, ALTERED = 1, 2, 3, 4
# What happens before a step.
FRAME, ALTERED_FRAME, ANY_FRAME, NODE_RESTART, GATEWAY_RESTART, PAUSE = 1, 2, 3, 4, 5, 6


class Choices:
    def __init__(self, data):
        self.rest = data

    def take(self, count):
        taken, self.rest = self.rest[:count], self.rest[count:]
        return taken

    def byte(self):
        return int.from_bytes(self.take(1))

    def some_bytes(self):
        return self.take(self.byte())

    def altered(self, data):
        position = int.from_bytes(self.take(2)) % (len(data) + 1)
        return data[:position] + self.take(self.byte() % 8) + data[position + self.byte() % 8 :]


class Conversation:
    def __init__(self, data):
        self.choices = Choices(data)
        setup = self.choices.byte()
        self.keys = Keys(METER_KEY if setup & 1 else None)
        self.settings = SETTINGS[setup >> 1 & 1]
        self.random_bytes = Random(0).randbytes
        self.now = 0
        self.session, self.header = None, None
        self.sent, self.delivered = [], []
        self.has_posed_as_node = False
        self.start_node()
        self.start_gateway()

    def start_node(self):
        self.health = Health("power_on", self.now)
        self.uplink = Uplink(
            HANDSHAKE, self.settings, self.health, CLEAR_CHANNEL, self.random_bytes, self.now
        )

    def start_gateway(self):
        pacer = Pacer(self.settings, self.now)
        self.endpoint = Endpoint(HANDSHAKE, SparseReceiver(self.keys), pacer, self.random_bytes)

    def run(self):
        for _ in range(MOST_STEPS):
            if not self.choices.rest:
                break
            event, uplink_fate, reply_fate = (self.choices.byte() % 8 for _ in range(3))
            self.happen(event)
            self.exchange(uplink_fate, reply_fate)
        # Whatever the node is told, the gateway accepts no frame that the meter did not send.
        assert self.has_posed_as_node or set(self.delivered) <= set(self.sent)
        return self

    def happen(self, event):
        if event in (FRAME, ALTERED_FRAME, ANY_FRAME):
            self.read_frame(event)
        elif event == NODE_RESTART:
            self.start_node()
        elif event == GATEWAY_RESTART:
            self.start_gateway()
        elif event == PAUSE:
            self.now += 60_000 * self.choices.byte()

    def read_frame(self, event):
        frame = TELEGRAMS[len(self.sent) % len(TELEGRAMS)]
        if event == ALTERED_FRAME:
            frame = meter.with_crc(self.choices.altered(frame[:-6]))
        if self.keys.key:
            frame = meter.encrypt(frame, len(self.sent), METER_KEY)
        if event == ANY_FRAME:
            frame = self.choices.some_bytes() or frame
        self.now += 10_000
        self.sent.append(frame)
        self.health.saw_frame(self.now)
        self.uplink.backlog.add(frame, self.now)

    def exchange(self, uplink_fate, reply_fate):
        self.now = max(self.now, self.uplink.not_before)
        sent = self.uplink.poll(self.now)
        if sent is None:
            return
        rate = self.uplink.settings
        assert len(sent) <= rate.packet_limit
        self.header = packets.read_header(sent) or self.next_header(steps_of(sent))
        packet = self.meddle(sent, uplink_fate)
        self.has_posed_as_node |= packet not in (sent, b"")
        reply = self.answer(packet, rate) if packets.sender_of(packet) else None
        if reply:
            assert len(reply) <= rate.packet_limit
            self.uplink.receive(self.meddle(reply, reply_fate), self.now)

    def next_header(self, steps):
        """Of a short SPARSE; the number is wrong if a STATUS came between, which does no harm."""
        counter, number = self.header.counter + 1, (self.header.number + steps) % 256
        return packets.Header(packets.SPARSE, NODE, counter, number)

    def answer(self, packet, rate):
        if packets.kind_of(packet) == packets.HELLO:
            welcome = self.endpoint.welcome(packet, rate, self.now)
            if welcome:
                self.session = HANDSHAKE.read_welcome(welcome, HANDSHAKE.read_hello(packet))
            return welcome
        outcome = self.endpoint.receive(packet, rate, self.now)
        if not outcome:
            return None
        self.delivered += [e.frame for e in outcome.events if isinstance(e, FrameReceived)]
        return outcome.reply and self.endpoint.seal(outcome.reply, outcome.header)

    def meddle(self, packet, fate):
        if fate in (DROP, RAW):
            return self.choices.some_bytes() if fate == RAW else b""
        if fate not in (SEALED, ALTERED) or self.session is None:
            return packet
        kind, counter, number = packets.kind_of(packet), self.header.counter, self.header.number
        if fate == SEALED:
            kind, number = self.choices.byte() % 16, number ^ self.choices.byte()
            body = self.choices.some_bytes()
        else:
            whole = packets.in_full(packet, packets.Header(kind, NODE, counter, number))
            body = self.choices.altered(self.session.open(whole, counter) or b"")
        return self.session.seal(kind, counter, number, body[: 255 - packets.OVERHEAD])


def converse(data):
    Conversation(data).run()


def quiet_conversation(setup):
    """A handshake and a status report, then frame after frame, with nothing in the way."""
    idle = bytes(3)
    return bytes([setup]) + idle * 2 + (bytes([FRAME, 0, 0]) + idle * 3) * 18
