from decimal import Decimal, localcontext

import pytest

import p1relay
from p1relay import MeterReader, RejectedError
from p1sim.axdr import scale, u16, u32
from tests.receiver.decoding.cosem.messages import coded, framed, numbers
from tests.receiver.decoding.telegrams import telegram

PROPORTIONAL = {
    "1-0:1.8.1(000100.001*kWh)": {"energy_import_t1_kwh": "4000.040"},
    "1-0:1.8.2(000020.000*kWh)": {
        "energy_import_t2_kwh": "800.000",
        "energy_import_kwh": "4800.040",
    },
    "1-0:3.8.0(000002.500*kvarh)": {"reactive_energy_import_kvarh": "100.000"},
    "1-0:1.7.0(00.310*kW)": {"power_import_w": "12400"},
    "1-0:2.7.0(00.010*kW)": {"power_export_w": "400", "power_w": "12000"},
    "1-0:23.7.0(00.020*kvar)": {"reactive_power_import_l1_var": "800"},
    "1-0:9.7.0(00.320*kVA)": {"apparent_power_import_va": "12800"},
    "1-0:31.7.0(001.35*A)": {"current_l1_a": "54.00"},
    "1-0:31.4.0(005*A)": {"current_limit_l1_a": "200"},
    "1-0:1.6.0(270105101500W)(00.900*kW)": {"peak_demand_import_w": "36000"},
}
OTHERS = {
    "1-0:32.7.0(231.4*V)": {"voltage_l1_v": "231.4"},
    "1-0:14.7.0(49.98*Hz)": {"frequency_hz": "49.98"},
    "1-0:13.7.0(0.968)": {"power_factor": "0.968"},
    "0-0:96.7.21(00003)": {"power_failures": "3"},
    "0-1:24.1.0(003)": {},
    "0-1:24.2.1(270114083000W)(00812.345*m3)": {"gas_m3": "812.345"},
}
PEAKS = "0-0:98.1.0(1)(1-0:1.6.0)(1-0:1.6.0)(270101000000W)(261217180000W)(00.850*kW)"


def test_the_ratio_scales_what_is_proportional_to_the_current_and_nothing_else():
    lines = PROPORTIONAL | OTHERS
    with localcontext(prec=3):
        [reading] = p1relay.decode(telegram(*lines), ct_ratio=40)
    assert numbers(reading) == {k: v for fields in lines.values() for k, v in fields.items()}
    assert reading.telegram == telegram(*lines)


def test_an_electricity_sub_meter_has_no_part_in_the_ratio():
    frame = telegram("0-1:24.1.0(002)", "0-1:24.2.1(270114083000W)(00012.000*kWh)")
    assert MeterReader(ct_ratio=40).read(frame).fields["mbus"][0]["value"] == 12


def test_a_line_that_comes_again_is_scaled_once():
    reader = MeterReader(ct_ratio=40)
    for _ in range(3):
        fields = reader.read(telegram(PEAKS, "1-0:1.7.0(00.310*kW)")).fields
        assert fields["peak_demand_history"][0]["demand_w"] == 34000
        assert fields["power_import_w"] == 12400


def test_a_binary_list_is_scaled_too():
    body = coded(
        ("1.0.1.7.0", u32(125), scale(0, "W")),
        ("1.0.31.7.0", u16(6), scale(-1, "A")),
        ("1.0.32.7.0", u16(2297), scale(-1, "V")),
    )
    assert numbers(MeterReader(ct_ratio=60).read(framed(body))) == {
        "power_import_w": "7500",
        "voltage_l1_v": "229.7",
        "current_l1_a": "36.0",
    }


def test_the_limit_on_a_step_without_a_crc_grows_with_the_ratio():
    def read(kwh, now):
        frame = telegram(f"1-0:1.8.0({kwh}*kWh)", crc=False)
        return reader.read(frame, now).fields["energy_import_kwh"]

    reader = MeterReader(ct_ratio=200)
    read("000100.000", 0)
    assert read("000100.050", 60) == 20010  # 600 kW on the primary side
    with pytest.raises(RejectedError, match="impossible step"):
        read("000900.050", 120)


@pytest.mark.parametrize("ratio", [0, -40, 10_001, 2.5, Decimal("0.1"), "40", True, None])
def test_an_impossible_ratio_is_refused(ratio):
    with pytest.raises(ValueError, match="such as 40 for transformers marked 200/5 A"):
        MeterReader(ct_ratio=ratio)
