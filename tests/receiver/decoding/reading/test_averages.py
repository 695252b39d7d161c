import pytest

from p1relay import MeterReader
from p1sim.axdr import scale, u16
from tests.receiver.decoding.cosem.messages import coded, framed
from tests.receiver.decoding.telegrams import fields_of

CURRENTS = "1-0:31.4.0(0000.012*kA)", "1-0:51.4.0(0*A)", "1-0:71.4.0(007*A)"
AVERAGE_VOLTAGE = "1-0:32.24.0(229*V)"


@pytest.mark.parametrize(
    ("header", "others", "meaning"),
    [
        ("/ESO5\\bench", [], "average"),
        ("/SAG5bench", [AVERAGE_VOLTAGE], "average"),
        ("/FLU5bench", ["0-0:96.1.4(50217)", AVERAGE_VOLTAGE], "limit"),
        ("/SAG5bench", ["0-0:17.0.0(90.000*kW)", AVERAGE_VOLTAGE], "limit"),
        ("/SAG5bench", [], "limit"),
    ],
)
def test_the_rest_of_the_telegram_says_what_the_codes_mean(header, others, meaning):
    fields = fields_of(*CURRENTS, *others, header=header)
    assert {name: value for name, value in fields.items() if name.endswith("_a")} == {
        f"current_{meaning}_l{phase}_a": amperes for phase, amperes in enumerate((12, 0, 7), 1)
    }


def test_so_does_the_rest_of_a_binary_list():
    body = coded(("1.0.31.4.0", u16(12), scale(0, "A")), ("1.0.32.24.0", u16(229), scale(0, "V")))
    fields = MeterReader().read(framed(body)).fields
    assert fields == {"voltage_average_l1_v": 229, "current_average_l1_a": 12}
