"""The node's state machine, against the gateway's real end of the protocol."""

from itertools import islice, pairwise

import pytest

from p1link import packets
from p1link.pacer import Pacer
from p1link.rendezvous import hello_us, patience_ms
from p1link.session import Handshake
from p1link.settings import AUTO, RadioSettings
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


def calls_in_an_absence(configured, spreading_factor, seconds):
    """Returns the link after so long a silence, and each packet's second, factor and airtime."""
    link, calls = Link(Keys(), settings=configured), []
    link.move_to = spreading_factor
    link.relay(FRAMES[:2], interval_s=1800)
    assert link.uplink.settings.spreading_factor == spreading_factor
    began_at = link.now

    def lose(packet):
        tuned = link.uplink.settings
        airtime_s = tuned.airtime_us(len(packet)) / 1e6
        calls.append(((link.now - began_at) / 1000, tuned.spreading_factor, airtime_s))
        return []

    link.channel = lose
    link.relay(FRAMES[2:3] * (seconds // 10))
    return link, calls


@pytest.mark.parametrize("spreading_factor", range(7, 13))
@pytest.mark.parametrize(("khz", "dbm"), [(869_525, 14), (869_850, 7)], ids=["10%", "100%"])
def test_after_ten_minutes_without_a_gateway_it_uses_under_two_percent(khz, dbm, spreading_factor):
    link, calls = calls_in_an_absence(RadioSettings(khz, AUTO, dbm), spreading_factor, 4200)
    late = [call for call in calls if call[0] > 600]
    assert 0.015 < sum(airtime_s for _, _, airtime_s in late) / 3600 < 0.02
    assert {factor for second, factor, _ in late if second < 1500} == set(range(7, 13))
    link.channel = lambda packet: [packet]
    link.run(110)
    assert link.uplink.is_connected


@pytest.mark.parametrize("spreading_factor", range(7, 13))
def test_a_gateway_that_returns_is_called_before_it_leaves_to_search(spreading_factor):
    configured = RadioSettings(spreading_factor=AUTO)
    pacer = Pacer(configured, 0)
    first_reply_ms = pacer.earning_time_ms(hello_us([spreading_factor]))
    listening_s = (patience_ms(configured, spreading_factor, pacer) - first_reply_ms) / 1000
    _, calls = calls_in_an_absence(configured, spreading_factor, 4200)
    seconds = [second for second, factor, _ in calls if second > 600 and factor == spreading_factor]
    assert max(later - earlier for earlier, later in pairwise(seconds)) < listening_s


def test_the_search_is_eager_for_eight_minutes_and_again_after_a_reply():
    link, calls = calls_in_an_absence(RadioSettings(spreading_factor=AUTO), 7, 1200)
    assert sum(second < 480 and factor == 12 for second, factor, _ in calls) >= 13
    lose, link.channel = link.channel, lambda packet: [packet]
    link.relay(FRAMES[3:6], interval_s=30)
    calls.clear()
    link.channel = lose
    link.relay(FRAMES[6:7] * 48)
    assert sum(factor == 12 for _, factor, _ in calls) >= 12
