import pytest

from p1relay.health.overview import power_w
from tests.receiver.status.scene import reading_of


@pytest.mark.parametrize(
    ("lines", "phase", "watts"),
    [
        (["1-0:1.7.0(00.100*kW)", "1-0:2.7.0(00.700*kW)"], "", -600),
        (["1-0:1.7.0(00.000*kW)", "1-0:2.7.0(00.000*kW)"], "", 0),
        (["1-0:1.7.0(00.100*kW)"], "", 100),
        (["1-0:1.7.0(00.000*kW)"], "", None),
        (["1-0:1.8.0(000012.500*kWh)"], "", None),
        (["1-0:41.7.0(00.000*kW)", "1-0:42.7.0(00.250*kW)"], "l2", -250),
        (["1-0:41.7.0(00.000*kW)", "1-0:42.7.0(00.250*kW)"], "l1", None),
        (["1-0:36.7.0(-000081.50*W)"], "l1", -81.5),
    ],
)
def test_the_figure_is_what_the_meter_said(lines, phase, watts):
    assert power_w(reading_of(*lines).fields, phase) == watts
