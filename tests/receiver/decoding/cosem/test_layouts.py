"""Lists that carry an OBIS code for each value."""

import pytest

from p1relay import Cause
from p1relay.decoding.cosem.axdr import read_notification
from p1relay.decoding.cosem.lists import codes_by_place
from p1sim.axdr import (
    NULL,
    array,
    code,
    descriptor,
    i16,
    notification,
    octets,
    scale,
    structure,
    text,
    u8,
    u16,
    u32,
)
from tests.receiver.decoding.cosem.messages import (
    clock,
    coded,
    framed,
    numbers,
    paired,
    read,
    rejection,
)

WATTS = ("1.0.1.7.0", u32(1500), scale(0, "W"))


@pytest.mark.parametrize("layout", [coded, paired])
def test_scales_and_units_give_the_fields_own(layout):
    body = layout(
        ("1.0.1.8.0", u32(123456), scale(1, "Wh")),
        ("1.1.3.8.0", u32(789), scale(0, "varh")),
        ("1.0.1.7.0", u32(15), scale(2, "W")),
        ("1.0.2.7.0", u32(0), scale(0, "W")),
        ("1.0.31.7.0", i16(-93), scale(-1, "A")),
        ("1.0.32.7.0", b"\x17\x43\x66\x19\x9a", scale(0, "V")),
        ("1.0.14.7.0", u16(4998), scale(-2, "Hz")),
        ("1.0.13.7.0", i16(-975), scale(-3, "")),
        ("0.0.17.0.0", u16(25), scale(0, "A")),
        ("1.0.1.6.0", u32(4100), scale(0, "W")),
    )
    assert numbers(read(body)) == {
        "energy_import_kwh": "1234.56",
        "reactive_energy_import_kvarh": "0.789",
        "power_import_w": "1500",
        "power_export_w": "0",
        "power_w": "1500",
        "voltage_l1_v": "230.1",
        "current_l1_a": "-9.3",
        "frequency_hz": "49.98",
        "power_factor": "-0.975",
        "peak_demand_import_w": "4100",
        "current_limit_a": "25",
    }


@pytest.mark.parametrize(
    ("row", "unknown"),
    [
        (("1.0.1.8.0", u32(5), scale(0, "W")), {"1-0:1.8.0": ["5"]}),
        (("1.0.1.8.0", i16(-5), scale(0, "Wh")), {"1-0:1.8.0": ["-5"]}),
        (("1.0.1.8.0", u32(5), scale(99, "Wh")), {"1-0:1.8.0": ["5"]}),
        (("1.0.1.8.0", text("5"), scale(0, "Wh")), {"1-0:1.8.0": ["5"]}),
        (("1.0.1.8.0", NULL, scale(0, "Wh")), {"1-0:1.8.0": []}),
        (("1.0.1.8.0.1", u32(5), scale(0, "Wh")), {"1-0:1.8.0*1": ["5"]}),
        (("1.2.1.8.0", u32(5), scale(0, "Wh")), {"1-2:1.8.0": ["5"]}),
        (("1.0.13.7.0", u16(975), scale(0, "")), {"1-0:13.7.0": ["975"]}),
        (("1.0.32.7.0", b"\x17\x7f\xc0\0\0", scale(0, "V")), {"1-0:32.7.0": ["NaN"]}),
        (("0.0.96.14.0", u8(99)), {"0-0:96.14.0": ["99"]}),
        (("1.0.99.97.0", array(structure(u8(1), octets(b"\1")))), {"1-0:99.97.0": ["1", "01"]}),
    ],
)
def test_a_value_that_cannot_be_read_costs_only_itself(row, unknown):
    assert read(coded(WATTS, row)).fields == {"power_import_w": 1500, "unknown": unknown}


def test_a_code_that_comes_twice_counts_only_if_it_agrees_or_is_the_standard_one():
    other = ("1.0.1.7.0", u32(7), scale(0, "W"))
    assert read(coded(WATTS, WATTS)).fields == {"power_import_w": 1500}
    assert read(coded(WATTS, other)).fields == {"unknown": {"1-0:1.7.0": ["1500", "7"]}}
    assert read(coded(("1.1.1.7.0", *other[1:]), WATTS)).fields["power_import_w"] == 1500


def test_totals_follow_from_tariffs_unless_one_is_unread():
    tariffs = [(f"1.0.1.8.{n}", u32(1000 * n), scale(0, "Wh")) for n in (1, 2)]
    assert read(coded(*tariffs)).fields["energy_import_kwh"] == 3
    assert "energy_import_kwh" not in read(coded(*tariffs, ("1.0.1.8.3", u32(1)))).fields


@pytest.mark.parametrize("value", [u8(2), octets(b"\0\2"), octets(b"RATE2\0\0\0"), text("T2")])
def test_the_ways_to_write_a_tariff(value):
    assert read(coded(("0.0.96.14.0", value))).fields == {"tariff": 2}


@pytest.mark.parametrize(
    ("value", "meter_id"),
    [(text("4079\0\0\0"), "4079"), (u32(2226), "2226"), (octets(b"\x0a\x01\xfe"), "0A01FE")],
)
def test_the_ways_to_write_an_identifier(value, meter_id):
    assert read(coded(("0.0.96.1.0", value))).fields == {"meter_id": meter_id}


def test_a_clock_and_a_number_without_codes():
    reading = read(structure(octets(clock()), code(WATTS[0]), *WATTS[1:], octets(b"181220000009")))
    assert reading.fields == {
        "meter_id": "181220000009",
        "timestamp": "2027-01-14T08:30:05+01:00",
        "power_import_w": 1500,
    }


def test_null_data_pads_a_list():
    body = structure(code(WATTS[0]), *WATTS[1:], NULL, NULL, code("0.0.96.14.0"), u8(1), NULL)
    assert read(body).fields == {"power_import_w": 1500, "tariff": 1}


def test_descriptors_may_name_a_scale_and_other_attributes():
    descriptors = array(
        descriptor(40, "0.8.25.9.0"),
        descriptor(3, "1.0.32.7.0"),
        descriptor(3, "1.0.32.7.0", attribute=3),
        descriptor(70, "0.0.96.3.10", attribute=3),
        descriptor(4, "1.0.1.8.0", attribute=4),
    )
    reading = read(structure(descriptors, u16(2301), scale(-1, "V"), b"\x16\x01", u32(9)))
    assert numbers(reading) == {"voltage_l1_v": "230.1", "breaker_state": "1"}
    assert reading.fields["unknown"] == {"1-0:1.8.0/4": ["9"]}


@pytest.mark.parametrize(
    "body",
    [
        structure(u32(1), code("1.0.1.7.0"), u32(2), code("1.0.2.7.0")),
        structure(code("1.0.1.7.0"), code("1.0.2.7.0"), u32(1), u32(2)),
        structure(array(descriptor(40, "0.8.25.9.0"), descriptor(3, "1.0.1.7.0")), u32(1), u32(2)),
        structure(code("0.6.25.9.0"), u32(1)),
        structure(),
    ],
    ids=["value first", "codes first", "a value too many", "only the push's code", "empty"],
)
def test_no_order_is_guessed(body):
    assert rejection(framed(body))[0] == Cause.UNSUPPORTED


def test_the_codes_by_place():
    message = notification(coded(("1.1.1.7.0", u32(1500))))
    assert codes_by_place(read_notification(message)) == {len(message) - 4: "1-0:1.7.0"}
    assert codes_by_place(read_notification(notification(structure(u8(1))))) == {}
