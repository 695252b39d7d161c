"""The whole node on the modelled air, with a real gateway at the other end."""

import pytest

from p1node.led import FINE, NO_GATEWAY, NO_METER_DATA
from tests.receiver.link.street import OUT_OF_REACH_DB, Street

NEAR_DB = 110


@pytest.mark.parametrize(
    ("path_loss_db", "meter_talks_s", "blink_code"),
    [
        (NEAR_DB, 60, FINE),
        (OUT_OF_REACH_DB, 60, NO_GATEWAY),
        (NEAR_DB, 10, NO_METER_DATA),
        (OUT_OF_REACH_DB, 10, NO_METER_DATA),
    ],
)
def test_the_led_names_a_silent_meter_before_a_missing_gateway(
    path_loss_db, meter_talks_s, blink_code
):
    street = Street(spreading_factor=7)
    street.add(path_loss_db, meter_talks_s)
    street.run(60)
    assert street.cupboards[0].node.blink_code() == blink_code


@pytest.mark.mostly_long(quick=1)
@pytest.mark.parametrize("away_s", [1500, 1535, 1570])
@pytest.mark.parametrize(("path_loss_db", "factor"), [(NEAR_DB, 7), (139, 10), (147, 12)])
def test_it_spares_the_channel_and_resumes_within_two_minutes_of_the_gateways_start(
    path_loss_db, factor, away_s
):
    street = Street()
    street.add(path_loss_db, seconds=3000)
    street.run(1200)
    assert street.spreading_factor == factor
    street.set_path_loss(1, OUT_OF_REACH_DB)
    street.run(600)
    street.sent.clear()
    street.run(away_s - 600)
    airtime_us = sum(each.end_us - each.start_us for each in street.sent)
    assert 0 < airtime_us / 1e6 / (away_s - 600) < 0.02
    street.set_path_loss(1, path_loss_db)
    street.world.restart_gateway()
    assert street.seconds_until_a_reading(1, 120) <= 120
