from itertools import permutations

import pytest

from p1relay import decode
from tests.receiver.decoding.telegrams import as_unknown, digits, fields_of, telegram

GAS, TIME = "0-1:24.1.0(003)", "(270203040000W)"
NO_READING = {"id": None, "timestamp": None, "value": None, "unit": None}


def test_four_channels_of_four_types():
    fields = fields_of(
        *("0-4:24.1.0(002)", f"0-4:24.2.1{TIME}(00017.500*kWh)"),
        *("0-1:24.1.0(007)", f"0-1:24.2.1{TIME}(00058.021*m3)"),
        *("0-2:24.1.0(004)", f"0-2:24.2.1{TIME}(0019.44*GJ)"),
        *("0-3:24.1.0(003)", "0-3:96.1.0(473737)", f"0-3:24.2.1{TIME}(00903.100*m3)"),
        "0-3:24.4.0(1)",
    )
    devices = fields.pop("mbus")
    assert fields == {
        "gas_m3": digits("903.100"),
        "water_m3": digits("58.021"),
        "heat_gj": digits("19.44"),
    }
    assert [device["type"] for device in devices] == ["water", "heat", "gas", "electricity"]
    assert devices[2] == {
        "channel": 3,
        "type": "gas",
        "id": "G77",
        "timestamp": "2027-02-03T04:00:00+01:00",
        "value": digits("903.100"),
        "unit": "m3",
        "valve_state": 1,
    }


@pytest.mark.parametrize(
    "lines",
    [
        ["0-1:24.2.1(632525252525W)(00000.000)"],
        ["0-1:24.2.1(632525252525W)(00000.000*m3)"],
        ["0-1:24.2.3(632525252525W)(99999.999*m3)"],
        ["0-1:24.2.1(700101010000W)(00000000)"],
        ["0-1:24.2.1(000101010000W)(00000.000*m3)"],
        ["0-1:24.2.1()()"],
        ["0-1:24.2.1()"],
        ["0-1:24.2.1(00000.000*m3)"],
        [f"0-1:24.2.1{TIME}(00000.000)"],
        [f"0-1:24.2.1{TIME}(00000.000*m3)", "0-1:96.1.0()"],
        ["0-1:24.3.0(000000000000)(00)(60)(1)(0-1:24.2.1)(m3)", "(00000.000)"],
    ],
)
def test_a_placeholder_is_no_reading(lines):
    assert fields_of(GAS, *lines) == {"mbus": [{"channel": 1, "type": "gas", **NO_READING}]}


@pytest.mark.parametrize(
    ("lines", "expected"),
    [
        ([f"0-1:24.2.1{TIME}(00000.000*m3)"], "0.000"),  # a new meter
        ([f"0-1:24.2.1{TIME}(00903.100)"], "903.100"),
        ([f"0-1:24.2.1{TIME}(903100*dm3)"], "903.100"),
        ([f"0-1:24.2.1{TIME}(903.100*m\xc2\xb3)"], "903.100"),
        ([f"0-1:24.2.1{TIME}(903.100*M3)"], "903.100"),
        ([f"0-1:24.2.1{TIME}", "(00903.100*m3)"], "903.100"),
        (["0-1:24.2.1(000104120000W)(00903.100*m3)"], "903.100"),  # the clock was never set
        (["0-1:24.2.1(00903.100*m3)"], "903.100"),
        (["0-1:24.3.0(271031020000)(08)(60)(1)(0-1:24.2.1)(m3)", "(00903.100)"], "903.100"),
        (["0-1:24.2.1(632525252525W)(00000.000)", f"0-1:24.2.3{TIME}(00903.100*m3)"], "903.100"),
    ],
)
def test_a_real_reading_in_each_of_its_forms(lines, expected):
    fields = fields_of(GAS, *lines)
    assert fields["gas_m3"] == digits(expected)
    assert "unknown" not in fields


@pytest.mark.parametrize(
    "line",
    [
        f"0-1:24.2.1{TIME}(00903100)",
        f"0-1:24.2.1{TIME}(903.100*kW)",
        f"0-1:24.2.1{TIME}(-903.100*m3)",
        f"0-1:24.2.1{TIME}(903.100*m3)(904.100*m3)",
        f"0-1:24.2.1{TIME}",
        "0-1:24.2.1(700101010000W)(00903.100)",
        "0-1:24.3.0(270203040000)(00)(60)(1)(0-1:24.2.1)(m3)",
    ],
)
def test_a_value_in_doubt_is_unknown(line):
    assert fields_of(GAS, line) == {
        "mbus": [{"channel": 1, "type": "gas", **NO_READING}],
        **as_unknown(line),
    }


def test_the_lowest_channel_with_a_real_reading_is_repeated():
    values = {3: f"{TIME}(3.000*m3)", 1: "(700101010000W)(0)", 2: f"{TIME}(2.000*m3)"}
    lines = [f"0-{n}:{end}" for n in values for end in ("24.1.0(3)", f"24.2.1{values[n]}")]
    assert fields_of(*lines)["gas_m3"] == digits("2.000")


@pytest.mark.parametrize(
    ("type_lines", "value", "name"),
    [
        ([], "903.100*m3", None),  # gas or water?
        (["0-1:24.1.0(006)"], "903.100*m3", "warm_water"),
        (["0-1:24.1.0(004)"], "903.100*m3", "heat"),
        (["0-1:24.1.0(003)"], "903.100*GJ", "gas"),
        (["0-1:24.1.0(037)"], "903.100*m3", "type_37"),
    ],
)
def test_only_the_right_type_in_the_right_unit_is_repeated(type_lines, value, name):
    fields = fields_of(*type_lines, f"0-1:24.2.1{TIME}({value})")
    assert list(fields) == ["mbus"]
    assert (fields["mbus"][0]["type"], fields["mbus"][0]["value"]) == (name, digits("903.100"))


def test_belgiums_own_code_is_always_gas():
    assert fields_of(f"0-2:24.2.3{TIME}(00903.100*m3)")["gas_m3"] == digits("903.100")


def test_a_channel_that_says_nothing_is_left_out():
    assert fields_of("0-1:96.1.1()") == {}


@pytest.mark.parametrize(
    ("line", "name"),
    [
        ("7-0:23.1.0*255(00903.100*m3)(27-02-03 04:00:00)", "gas"),
        ("7-0:23.1.0(270203040000)(00903.100)", "gas"),
        (f"7-0:23.2.0{TIME}(00903.100*m3)", "gas"),
        (f"7-1:3.0.0{TIME}(00903.100*m3)", "gas"),
        (f"7-1:24.2.1{TIME}(00903.100*m3)", "gas"),
        (f"8-0:1.0.0{TIME}(00903.100*m3)", "water"),
    ],
)
def test_a_device_known_by_its_medium(line, name):
    fields = fields_of(f"{line[:4]}0.0.0(473737)", line, f"{line[:4]}24.4.0(1)")
    (device,) = fields.pop("mbus")
    assert fields == {f"{name}_m3": digits("903.100")}
    assert (device["type"], device["id"], device["valve_state"]) == (name, "G77", 1)
    assert device["timestamp"] == "2027-02-03T04:00:00+01:00"


HOURS = [("27-02-02 23:00:00", 901), ("27-02-03 00:00:00", 902), ("27-02-03 01:00:00", 903)]


def itron(*hours):
    return [f"7-0:23.1.0*255({m3:05}.100*m3)({time})" for time, m3 in hours]


@pytest.mark.parametrize("hours", list(permutations(HOURS)))
def test_of_several_hourly_values_the_latest_counts(hours):
    fields = fields_of(*itron(*hours))
    assert fields.keys() == {"gas_m3", "mbus"}
    assert fields["gas_m3"] == digits("903.100")
    assert fields["mbus"][0]["timestamp"] == "2027-02-03T01:00:00+01:00"


def test_so_it_does_on_an_m_bus_channel_and_in_the_hour_that_repeats():
    lines = "0-1:24.2.1(271031020000W)(00903.100*m3)", "0-1:24.2.1(271031025500S)(00903.000*m3)"
    assert fields_of(GAS, *lines)["gas_m3"] == digits("903.100")


def test_an_hour_that_is_not_filled_yet_is_ignored():
    empty = "7-0:23.1.0*255(00000.000*m3)(00-00-00 00:00:00)"
    assert fields_of(*itron(HOURS[0]), empty)["gas_m3"] == digits("901.100")


@pytest.mark.parametrize(
    "other",
    [
        *itron(("27-02-03 02:00:00", 800), ("27-02-03 01:00:00", 904)),
        "7-0:23.1.0*255(00904.100*GJ)(27-02-03 02:00:00)",
        "7-0:23.1.0*255(009x4.100*m3)(27-02-03 02:00:00)",
    ],
    ids=["it falls", "one time twice", "another unit", "unreadable"],
)
def test_values_that_are_not_one_registers_history_give_nothing(other):
    assert fields_of(*itron(*HOURS), other).keys() == {"unknown"}


def test_hourly_values_without_a_crc_are_read_from_a_log_too():
    lines = telegram(*itron(*HOURS), crc=False).splitlines()
    (reading,) = decode(b"".join(b"[12:00:01][D][p1]: %b\n" % line for line in lines))
    assert str(reading.fields["gas_m3"]) == "903.100"
