"""The node's state machine, against the gateway's real end of the protocol."""

from itertools import islice

import pytest

from p1link import packets
from p1link.session import Handshake
from p1link.settings import RadioSettings
from p1node.health import Health
from p1node.uplink import Uplink
from p1relay.decoding.transport.keys import Keys
from p1sim import meter
from tests.support.link import LINK_KEY, NODE, Link

FRAMES = list(islice(meter.frames("dsmr5"), 12))


@pytest.mark.parametrize("sparse", [True, False])
def test_a_frame_is_delivered_although_its_number_has_wrapped_to_that_of_the_last(sparse):
    link = Link(Keys(), sparse=sparse)
    link.relay(FRAMES[:3], interval_s=30)
    for _ in range(255):
        link.uplink.backlog.add(FRAMES[3], link.now)
    link.now += 600_000  # Those frames go stale, and none of them is sent.
    link.relay(FRAMES[4:5], interval_s=30)
    assert link.delivered == [*FRAMES[:3], FRAMES[4]]


class JammedChannel:
    is_crowded = False

    def __init__(self):
        self.looks = 0

    def is_busy(self):
        self.looks += 1
        return True


def test_on_a_jammed_channel_each_packet_is_sent_after_32_deferrals():
    channel, looks_at_sending = JammedChannel(), []
    uplink = Uplink(
        Handshake(NODE, LINK_KEY), RadioSettings(), Health("power_on", 0), channel, bytes, 0
    )
    for _ in range(80):
        if packet := uplink.poll(uplink.not_before):
            looks_at_sending.append((packets.kind_of(packet), channel.looks))
    assert looks_at_sending == [(packets.HELLO, 32), (packets.HELLO, 64)]
