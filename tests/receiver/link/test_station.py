"""Node and gateway on the modelled radios."""

from dataclasses import replace
from itertools import islice

import pytest

from p1link import packets
from p1link.port import SerialFormat
from p1link.settings import RadioSettings
from p1relay.decoding.transport.keys import Keys
from p1relay.link.events import FrameReceived, FramesDamaged, NodeHeard, StrangerHeard
from p1relay.link.station import KnownNode
from p1relay.simulation.tally import Tally
from p1relay.simulation.world import Channel, Cupboard, World
from p1sim import meter

KEY = bytes(range(16))
NODE = KnownNode(1, bytes(16), Keys(KEY))


def frames(count, layout="t210dr", **options):
    return list(islice(meter.frames(layout, key=KEY, **options), count))


def home(node=NODE, settings=None, loss=0):
    world = World(settings or RadioSettings(), [NODE], Channel(loss))
    cupboard, events = Cupboard(world, node), []
    world.observers.append(events.append)
    return world, cupboard, Tally(world, cupboard, NODE.keys), events


def of_kind(kind, events):
    return [event for event in events if isinstance(event, kind)]


@pytest.mark.mostly_long(quick=1)
@pytest.mark.parametrize("factor", range(7, 13))
def test_every_spreading_factor_works_within_the_law(factor):
    world, cupboard, tally, _ = home(settings=RadioSettings(spreading_factor=factor), loss=0.1)
    cupboard.play(frames(400), 10)
    world.advance(4100)
    assert tally.delivered > 100
    assert (tally.foreign, tally.rejections) == (0, {})
    assert max(tally.node.peak_duty_cycle, tally.gateway.peak_duty_cycle) <= 0.1


@pytest.mark.mostly_long(quick=1)
@pytest.mark.parametrize("every_s", [20, 60, 300])
def test_reboot_loops_stay_within_the_law(every_s):
    world, cupboard, tally, _ = home(settings=RadioSettings(868_100))
    cupboard.play(frames(400), 10)
    for turn in range(4000 // every_s):
        world.advance(every_s)
        cupboard.restart()
        if turn % 3 == 0:
            world.restart_gateway()
    assert max(tally.node.peak_duty_cycle, tally.gateway.peak_duty_cycle) <= 0.01
    assert tally.node.total_us > 0


def test_a_frame_that_takes_eight_seconds():
    world, cupboard, tally, _ = home()
    accepted, sent = [], frames(5)
    tally.observers.append(accepted.append)
    for index, frame in enumerate(sent):
        cupboard.uart.send(frame, index * 10_000_000, duration_us=8_000_000)
    world.advance(60)
    assert accepted == sent


def test_damaged_frames_are_counted_once_by_their_kind():
    world, cupboard, tally, events = home()
    first, second = frames(2)
    cupboard.play([first[:100], first, meter.encrypt(bytes(9000), 1, KEY), second], 10)
    world.advance(2000)
    assert [event.message.split()[2] for event in of_kind(FramesDamaged, events)] == [
        "stopped",
        "were",
    ]
    assert (tally.delivered, tally.rejections) == (2, {"length": 2})


def test_a_parity_error_is_caught_at_the_node_and_named():
    world = World(RadioSettings(), [replace(NODE, keys=Keys())], Channel())
    cupboard, events = Cupboard(world, NODE, serial_format=SerialFormat("9600 7E1")), []
    world.observers.append(events.append)
    telegram = b"/ISk5\\2MT382-1003\r\n\r\n1-0:1.8.1(00002.002*kWh)\r\n!\r\n"
    sound = bytes(byte | (byte.bit_count() & 1) << 7 for byte in telegram)
    flipped = sound.replace(b"(0", b"(8")
    cupboard.play([sound, flipped, sound], 10)
    world.advance(60)
    assert [event.frame for event in of_kind(FrameReceived, events)] == [telegram] * 2
    [damaged] = of_kind(FramesDamaged, events)
    assert (damaged.count, damaged.cause, "parity" in damaged.message) == (1, "crc", True)


def test_the_largest_frame_at_full_speed_fits_the_uart_buffer():
    world, cupboard, _, _ = home()
    cupboard.play([meter.encrypt(bytes(8162), count, KEY) for count in range(60)], 1.03)
    world.advance(60)
    assert cupboard.uart.lost_bytes == 0


def test_the_report_agrees_with_what_was_on_the_air():
    world, cupboard, tally, events = home(node=NODE, loss=0.1)
    cupboard.play(frames(350), 10)
    world.advance(3500)
    report = of_kind(NodeHeard, events)[-1].report
    assert (report.rssi_dbm, report.snr_db, report.margin_db) == (-96, 5, 27)
    assert report.node_duty_cycle == pytest.approx(tally.node.peak_duty_cycle, rel=0.05)
    assert report.gateway_duty_cycle == pytest.approx(tally.gateway.peak_duty_cycle, rel=0.02)
    assert (report.delivery_rate, report.node_reset_cause) == (1, "power_on")


def test_the_delivery_rate_counts_skipped_frames():
    world, cupboard, tally, events = home(settings=RadioSettings(spreading_factor=12))
    cupboard.play(frames(720), 10)
    world.advance(3600)
    before = tally.delivered
    world.advance(3600)
    rate = of_kind(NodeHeard, events)[-1].report.delivery_rate
    assert rate == pytest.approx((tally.delivered - before) / 360, abs=0.02)
    assert rate < 0.9


@pytest.mark.parametrize(
    ("node", "reason"),
    [(replace(NODE, node=2), "no meter is configured"), (replace(NODE, link_key=KEY), "link key")],
)
def test_a_stranger_is_named_and_not_answered(node, reason):
    world, cupboard, tally, events = home(node)
    cupboard.play(frames(5), 10)
    world.advance(50)
    [stranger] = events
    assert isinstance(stranger, StrangerHeard)
    assert reason in stranger.message
    assert "restart the gateway" in stranger.message
    assert ("node install" in stranger.message) == (reason == "link key")
    assert tally.gateway.total_us == 0


def test_a_node_finds_the_gateway_again_after_hours_and_spends_little_meanwhile():
    world, _, tally, events = home()
    world.air.path_loss_db = 200
    world.advance(6 * 3600)
    assert tally.node.total_us < 0.005 * 6 * 3600e6
    world.air.path_loss_db = 110
    world.advance(40)
    assert of_kind(NodeHeard, events)


@pytest.mark.long
def test_nodes_in_phase_share_a_gateway():
    nodes = [KnownNode(number, bytes([number]) * 16, Keys(KEY)) for number in range(1, 5)]
    world = World(RadioSettings(), nodes, Channel())
    cupboards = [Cupboard(world, node) for node in nodes]
    tallies = [Tally(world, cupboard, Keys(KEY)) for cupboard in cupboards]
    kinds = []
    world.air.observers.append(lambda sent: kinds.append(packets.kind_of(sent.payload)))
    for cupboard in cupboards:
        cupboard.play(frames(200, seed=cupboard.number), 10)
    world.advance(2100)
    assert min(tally.delivered for tally in tallies) >= 195
    assert sum(tally.foreign for tally in tallies) == 0
    assert kinds.count(packets.SPARSE) < 2.5 * 800
