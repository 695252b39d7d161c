import decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st

from p1relay import MeterReader
from tests.receiver.decoding.telegrams import as_unknown, digits, fields_of, telegram


@pytest.mark.parametrize(
    ("line", "name", "written"),
    [
        ("1-0:1.8.0(004711.080*kWh)", "energy_import_kwh", "4711.080"),
        ("1-0:1.8.0(004711080*Wh)", "energy_import_kwh", "4711.080"),
        ("1-0:1.8.0(4.711080*MWh)", "energy_import_kwh", "4711.080"),
        ("1-0:1.8.0(00000000.0000000*kWh)", "energy_import_kwh", "0.0000000"),
        ("1-0:1.8.0(98765432109.1234567*kWh)", "energy_import_kwh", "98765432109.1234567"),
        ("1-0:1.8.0(+4711,080 KWH)", "energy_import_kwh", "4711.080"),
        ("1-0:1.8.0(4711.080kwh)", "energy_import_kwh", "4711.080"),
        ("1-0:1.8.0(004711.080)", "energy_import_kwh", "4711.080"),
        ("1-0:3.8.0(000012.300*kVArh)", "reactive_energy_import_kvarh", "12.300"),
        ("1-0:4.8.2(000000019*varh)", "reactive_energy_export_t2_kvarh", "0.019"),
        ("1-0:1.7.0(00.029*kW)", "power_import_w", "29"),
        ("1-0:1.7.0(0002.31*kW)", "power_import_w", "2310"),
        ("1-0:1.7.0(000412.50*W)", "power_import_w", "412.50"),
        ("1-0:1.7.0(-00.000*kW)", "power_import_w", "0"),
        ("1-0:21.7.0(-000088.10*W)", "power_import_l1_w", "-88.10"),
        ("1-0:16.7.0(-01.250*kW)", "power_w", "-1250"),
        ("1-0:4.7.0(00.031)", "reactive_power_export_var", "31"),
        ("1-0:64.7.0(00.031*Kvar)", "reactive_power_export_l3_var", "31"),
        ("1-0:9.7.0(01.002*kVA)", "apparent_power_import_va", "1002"),
        ("1-0:52.7.0(231.0*v)", "voltage_l2_v", "231.0"),
        ("1-0:52.7.0(231.0)", "voltage_l2_v", "231.0"),
        ("1-0:71.7.0(1250*mA)", "current_l3_a", "1.250"),
        ("1-0:71.7.0(-004*A)", "current_l3_a", "-4"),
        ("1-0:14.7.0(49.98*Hz)", "frequency_hz", "49.98"),
        ("1-0:33.7.0(-0.870)", "power_factor_l1", "-0.870"),
        ("0-0:17.0.0(011.0*kW)", "power_limit_w", "11000"),
        ("0-0:17.0.0(041.4*kVA)", "apparent_power_limit_va", "41400"),
        ("0-0:17.0.0(025*A)", "current_limit_a", "25"),
    ],
)
def test_a_quantity_keeps_its_digits_in_the_unit_of_its_name(line, name, written):
    assert f'"{name}": {written}, "header"' in MeterReader().read(telegram(line)).to_json()


@pytest.mark.parametrize(
    "line",
    [
        "1-0:1.8.0(004711080)",  # Wh or kWh?
        "1-0:1.7.0(0002.31)",  # W or kW?
        "1-0:32.7.0(2310)",
        "0-0:17.0.0(41.400)",  # kW, kVA or A?
        "1-0:1.8.0(4711.080*kW)",
        "1-0:1.8.0(4711.080*mWh)",
        "1-0:1.8.0(-4711.080*kWh)",
        "1-0:1.8.0()",
        "1-0:1.8.0(*kWh)",
        "1-0:1.8.0(NaN*kWh)",
        "1-0:1.8.0(1e5*kWh)",
        "1-0:1.8.0(4_711*kWh)",
        "1-0:1.8.0(4.711.080*kWh)",
        "1-0:1.8.0(47 11*kWh)",
        "1-0:1.8.0(\xb2*kWh)",
        "1-0:1.8.0(4711.080*kWh)(4712.080*kWh)",
        f"1-0:1.8.0({'9' * 5000}*kWh)",
        "1-0:13.7.0(3.210)",
        "1-1:31.4.0(040*A)",
        "1-1:31.4.0(040*A)(x)",
        "0-0:96.7.21(-3)",
    ],
    ids=lambda line: line[:40],
)
def test_a_value_in_doubt_is_not_guessed(line):
    assert fields_of(line) == as_unknown(line)


def test_luxembourgs_current_limit_has_two_directions():
    assert fields_of("1-1:31.4.0(050*A)(-032*A)") == {
        "current_limit_import_a": 50,
        "current_limit_export_a": -32,
    }


@given(st.integers(0, 10**12))
def test_watt_hours_and_kilowatt_hours_read_the_same(count):
    in_kilo = f"{count // 1000}.{count % 1000:03}"
    expected = {"energy_export_kwh": digits(in_kilo)}
    assert fields_of(f"1-0:2.8.0({count}*Wh)") == fields_of(f"1-0:2.8.0({in_kilo}*kWh)") == expected


def test_the_callers_decimal_context_rounds_nothing():
    with decimal.localcontext(prec=3):
        fields = fields_of("1-0:1.8.1(1234567*Wh)", "1-0:1.8.2(1*Wh)")
    assert fields["energy_import_kwh"] == digits("1234.568")


@pytest.mark.parametrize(
    "limits", ["25*A)(-16*A", "25*A,-16*A", "25*A, -16*A", "25*A;-16*A", "25*A -16*A", "25,-16"]
)
def test_two_limits_in_two_brackets_or_one(limits):
    expected = {"current_limit_import_a": 25, "current_limit_export_a": -16}
    assert fields_of(f"1-1:31.4.0({limits})") == expected


def test_a_decimal_comma_does_not_part_limits():
    assert fields_of("1-1:31.4.0(25,5*A,16,5*A)")["current_limit_export_a"] == digits("16.5")
    assert fields_of("1-1:31.4.0(25,5*A)") == as_unknown("1-1:31.4.0(25,5*A)")


def test_lithuanias_kiloamperes_and_kilohertz():
    fields = fields_of("1-0:31.7.0(0000.007*kA)", "1-0:14.7.0(0000.050*kHz)")
    assert fields == {"current_l1_a": 7, "frequency_hz": 50}
