from itertools import islice

import pytest
from hypothesis import given
from hypothesis import strategies as st

from p1sim import meter
from tests.receiver.decoding.telegrams import ENERGY, as_unknown, digits, fields_of

ENERGY_FIELD = {"energy_import_kwh": digits("4711.080")}
VOLTAGE, VOLTAGE_FIELD = "1-0:32.7.0(228*V)", {"voltage_l1_v": 228}
LAST_MONTH = "1-0:1.8.0(004500.000*kWh)"
DSMR5 = next(islice(meter.telegrams("dsmr5"), 1)).decode().split("\r\n")[2:-2]


@pytest.mark.parametrize(
    "code",
    ["1-0:1.8.0.255", "1-0:1.8.0*255", "1-1:1.8.0", "1.8.0", "1-0:1:8.0", "1-0:01.08.00"],
)
@pytest.mark.parametrize("space", ["", " "])
def test_spellings_of_a_code(code, space):
    assert fields_of(f"{space}{code}{space}(004711.080*kWh){space}") == ENERGY_FIELD


def test_the_sag_and_swell_codes_as_luxembourgs_table_has_them():
    fields = fields_of("0-0:52.32.0(00004)", "0-0:72.36.0(00001)")
    assert fields == {"voltage_sags_l2": 4, "voltage_swells_l3": 1}


@pytest.mark.parametrize(
    "code", ["1-0:1.8.0*01", "1-0:1.8.0&12", "1-2:1.8.0", "6-0:1.8.0", "1-0:99.1.0", "F.F"]
)
def test_past_periods_and_other_channels_have_no_name(code):
    line = f"{code}(004711.080*kWh)"
    assert fields_of(line) == as_unknown(line)


@pytest.mark.parametrize(
    ("line", "unknown"),
    [
        ("no object", {"no object": []}),
        ("(1)", {"(1)": []}),
        ("((((", {"((((": []}),
        (")(", {")": ["("]}),
        ("1-0:2.8.0", {"1-0:2.8.0": []}),
        ("1-0:2.8.0(12.3", {"1-0:2.8.0": ["(12.3"]}),
        ("1-0:2.8.0(1*kWh)x", {"1-0:2.8.0": ["(1*kWh)x"]}),
        ("0-0:98.1.0(", {"0-0:98.1.0": ["("]}),
    ],
)
def test_a_broken_line_is_shown_and_costs_no_other(line, unknown):
    assert fields_of(ENERGY, line, VOLTAGE) == ENERGY_FIELD | VOLTAGE_FIELD | {"unknown": unknown}


def test_two_broken_lines_do_not_swallow_those_between():
    assert fields_of("9-9:9.9.9(", ENERGY, "x)").items() >= ENERGY_FIELD.items()


@given(
    st.text(st.sampled_from("()*.:-/!01 \t\0\xffxV"), min_size=1).filter(
        lambda t: t[0] not in "!("
    ),
    st.integers(0, len(DSMR5)),
)
def test_no_junk_line_changes_any_field(junk, position):
    fields = fields_of(*DSMR5[:position], "?" + junk, *DSMR5[position:])
    assert fields.pop("unknown")
    assert fields == fields_of(*DSMR5)


def test_a_value_goes_on_over_lines():
    assert fields_of("0-0:96.13.0(4F", "4B", "21)", VOLTAGE) == {"message": "OK!"} | VOLTAGE_FIELD
    assert fields_of("1-0:32.7.0", "(228*V)") == VOLTAGE_FIELD


def test_a_line_holds_several_objects():
    assert fields_of(ENERGY + VOLTAGE) == ENERGY_FIELD | VOLTAGE_FIELD


@pytest.mark.parametrize("is_first", [True, False])
def test_codes_within_a_history_block_are_not_the_present_ones(is_first):
    block = ["0-0:98.1.0(", LAST_MONTH, "1-0:2.8.0(1*kWh)", ")"]
    fields = fields_of(*block, ENERGY) if is_first else fields_of(ENERGY, *block)
    assert fields == ENERGY_FIELD | {"unknown": {"0-0:98.1.0": [LAST_MONTH + "1-0:2.8.0(1*kWh)"]}}


def test_nor_are_repeats_after_the_historys_line():
    history = ["0-0:98.1.0(270601000000S)", "1-0:1.6.0(4.100*kW)", LAST_MONTH]
    fields = fields_of(ENERGY, *history, VOLTAGE)
    assert set(fields.pop("unknown")) == {"0-0:98.1.0", "1-0:1.6.0", "1-0:1.8.0"}
    assert fields == ENERGY_FIELD | VOLTAGE_FIELD


def test_other_repeats_count_only_if_they_agree():
    assert fields_of(ENERGY, ENERGY) == ENERGY_FIELD
    assert fields_of(ENERGY, LAST_MONTH) == {
        "unknown": {"1-0:1.8.0": ["004711.080*kWh", "004500.000*kWh"]}
    }


def test_channel_1_yields_to_channel_0():
    other = "1-1:1.8.0(000001.000*kWh)"
    assert fields_of(other, ENERGY) == ENERGY_FIELD | as_unknown(other)
