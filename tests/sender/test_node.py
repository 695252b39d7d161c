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
