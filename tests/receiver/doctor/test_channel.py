import re

import pytest

from p1link.settings import RadioSettings
from p1relay.doctor.channel import check_channel
from p1relay.doctor.check import Verdict
from p1relay.simulation.radio import modelled_radio
from p1relay.simulation.world import Channel, World
from p1sim.clock import DeviceClock
from p1sim.sx1276 import SX1276


def measure(settings=None, busy=0, noise_dbm=-117, path_loss_db=110):
    settings = settings or RadioSettings()
    world = World(settings, [], Channel(busy=busy, path_loss_db=path_loss_db))
    world.air.noise_dbm["doctor"] = noise_dbm
    radio = modelled_radio(SX1276("doctor", world.air, DeviceClock(world.timeline)), settings)
    radio.maintain(0)
    return check_channel(radio, settings, 120, world.advance)


@pytest.mark.parametrize("noise_dbm", [-117, -103])
def test_a_quiet_channel(noise_dbm):
    assert measure(noise_dbm=noise_dbm) == (
        Verdict.OK,
        "channel",
        "869.525 MHz was busy 0% of 120 s",
    )


@pytest.mark.parametrize("path_loss_db", [110, 141])
def test_a_busy_channel_is_measured_and_a_quieter_one_named(path_loss_db):
    verdict, _, message = measure(busy=0.5, path_loss_db=path_loss_db)
    assert verdict is Verdict.WARN
    assert int(re.search(r"busy (\d+)%", message)[1]) == pytest.approx(50, abs=10)
    assert "and 869.85 MHz 0%: set frequency = 869.85," in message
    assert "its duty cycle is only 1%" in message


@pytest.mark.parametrize(
    ("settings", "advice"),
    [
        (RadioSettings(868_100), "set frequency = 869.525, and run `p1relay node install` again"),
        (RadioSettings(433_175), "set frequency = 433.5, and run `p1relay node install` again"),
        (RadioSettings(power_dbm=17), "`p1relay simulate FILE --frequency 869.85` says"),
        (RadioSettings(915_000, 7, 14, 10_000, 14), "away from computers and power supplies"),
    ],
)
def test_only_a_lawful_channel_for_this_radio_and_power_is_named(settings, advice):
    assert measure(settings, busy=0.5).message.endswith(advice)


def test_a_channel_that_allows_less_power_is_named_with_that_power():
    message = measure(RadioSettings(power_dbm=17), busy=0.5).message
    assert "set frequency = 869.85 and power_dbm = 14," in message


def test_noise_on_every_channel_is_blamed_on_the_room():
    assert "100% of 120 s; no lawful channel is much quieter" in measure(noise_dbm=-90).message
