"""`doctor`'s measurement of the channel, among its own nodes and strangers."""

import re
from contextlib import nullcontext

import pytest

from p1link.settings import AUTO, RadioSettings
from p1relay.config import Config, MeterConfig, RadioConfig
from p1relay.decoding.transport.keys import Keys
from p1relay.doctor.check import Verdict
from p1relay.doctor.radio import listen_to_nodes
from p1relay.service.sources.lora import known_nodes
from p1relay.simulation.radio import modelled_radio
from p1relay.simulation.tally import Tally
from p1relay.simulation.world import Channel, Cupboard, World
from p1sim.clock import DeviceClock
from p1sim.strangers import Strangers
from p1sim.sx1276 import SX1276
from tests.receiver.link.street import KEY, frames

INSTALL = ", and run `p1relay node install` again"
STAY = "stay there, since the quieter channels allow less power or airtime"


def meters(count):
    return tuple(
        MeterConfig(f"flat{n}", Keys(KEY), node=n, link_key=bytes([n]) * 16)
        for n in range(1, count + 1)
    )


def measure(settings=None, nodes=1, powered=True, noise_dbm=-117, seconds=60, interval_s=10, **air):
    """Runs `doctor` beside nodes that have found no gateway yet, and returns this check."""
    settings = settings or RadioSettings()
    world = World(settings, [], Channel(**air))
    for node in known_nodes(meters(nodes * powered)):
        Cupboard(world, node).play(frames(interval_s, 400), interval_s, delay_s=node.node)
    world.advance(60)
    world.air.noise_dbm["doctor"] = noise_dbm
    clock = DeviceClock(world.timeline)
    radio = modelled_radio(SX1276("doctor", world.air, clock), settings)
    config = Config(meters(nodes), radio=RadioConfig(settings))
    checks = listen_to_nodes(
        config, lambda _: nullcontext(radio), seconds, clock.now_ms, world.advance
    )
    return next(check for check in checks if check.subject == "channel")


@pytest.mark.parametrize("noise_dbm", [-117, -103])
def test_a_quiet_channel(noise_dbm):
    assert measure(noise_dbm=noise_dbm) == (
        Verdict.OK,
        "channel",
        "869.525 MHz was busy 0% of 15 s",
    )


@pytest.mark.parametrize("nodes", [2, pytest.param(8, marks=pytest.mark.long)])
def test_nodes_that_call_for_their_gateway_are_no_strangers(nodes):
    settings = RadioSettings(spreading_factor=AUTO, power_dbm=17)
    assert measure(settings, nodes, seconds=240).verdict is Verdict.OK


def test_a_busy_channel_that_still_delivers_is_measured_and_kept():
    verdict, _, message = measure(busy=0.5)
    assert verdict is Verdict.WARN
    assert int(re.search(r"busy (\d+)%", message)[1]) == pytest.approx(50, abs=20)
    assert message.endswith(STAY)


def test_a_poorer_band_is_not_advised_for_nodes_that_were_not_heard():
    assert measure(powered=False, busy=0.6).message.endswith(STAY)


@pytest.mark.parametrize(
    ("settings", "advice"),
    [
        (RadioSettings(868_100), f"set frequency = 869.525{INSTALL}"),
        (RadioSettings(433_175), f"set frequency = 433.5{INSTALL}"),
        (RadioSettings(915_000, 7, 14, 10_000, 14), "away from computers and power supplies"),
    ],
)
def test_only_a_lawful_channel_for_this_radio_and_power_is_named(settings, advice):
    assert measure(settings, powered=False, busy=0.6).message.endswith(advice)


def test_a_jammed_channel_is_left_for_one_that_allows_less_power():
    message = measure(RadioSettings(power_dbm=17), powered=False, busy=1).message
    assert message.endswith(f"set frequency = 869.85 and power_dbm = 14{INSTALL}")


def test_noise_on_every_channel_is_blamed_on_the_room():
    message = measure(powered=False, noise_dbm=-90).message
    assert "100% of 15 s; no lawful channel is much quieter" in message


def delivered(settings, interval_s, busy):
    """The strangers stay on the default channel."""
    [node] = known_nodes(meters(1))
    world = World(settings, [node], Channel(is_hidden=True))
    Strangers(world.timeline, world.air, busy, 869_525_000, 34, seed=1)
    cupboard = Cupboard(world, node)
    tally = Tally(world, cupboard, Keys(KEY))
    cupboard.play(frames(interval_s, 400), interval_s)
    world.advance(400 * interval_s)
    return tally.delivery_rate


@pytest.mark.long
def test_a_node_that_barely_gets_a_word_in_is_sent_elsewhere_and_delivers_more_there():
    settings = RadioSettings(spreading_factor=AUTO, power_dbm=17)
    message = measure(settings, seconds=240, busy=0.85, is_hidden=True, path_loss_db=120).message
    frequency, power = re.search(r"frequency = ([\d.]+) and power_dbm = (\d+)", message).groups()
    advised = RadioSettings(round(1000 * float(frequency)), AUTO, int(power))
    assert delivered(advised, 10, busy=0.85) > delivered(settings, 10, busy=0.85) + 0.2


@pytest.mark.long
def test_a_fast_meter_is_sent_to_a_channel_with_enough_airtime_and_delivers_more_there():
    message = measure(interval_s=1, seconds=240, busy=0.7, is_hidden=True).message
    assert message.endswith(f"set frequency = 869.85 and power_dbm = 7{INSTALL}")
    before = delivered(RadioSettings(), 1, busy=0.7)
    assert delivered(RadioSettings(869_850, 7, 7), 1, busy=0.7) > before + 0.2
