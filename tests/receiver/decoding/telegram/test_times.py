from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given
from hypothesis import strategies as st

from p1relay import MeterReader
from tests.receiver.decoding.telegrams import as_unknown, fields_of, telegram


@pytest.mark.parametrize(
    ("written", "zone", "expected"),
    [
        ("270203040506W", None, "2027-02-03T04:05:06+01:00"),
        ("270803040506S", None, "2027-08-03T04:05:06+02:00"),
        ("271031021500S", None, "2027-10-31T02:15:00+02:00"),  # the hour that comes twice
        ("271031021500W", None, "2027-10-31T02:15:00+01:00"),
        ("271031030001S", None, "2027-10-31T03:00:01+02:00"),  # a meter that changes late
        ("270803040506W", None, "2027-08-03T04:05:06+01:00"),  # standard time all year
        ("270203040506S", None, "2027-02-03T04:05:06+01:00"),  # a wrong flag
        ("270803040506", None, "2027-08-03T04:05:06+02:00"),
        ("270803040506X", None, "2027-08-03T04:05:06+02:00"),
        ("270803040506s", None, "2027-08-03T04:05:06+02:00"),
        ("2708030405S", None, "2027-08-03T04:05:00+02:00"),
        ("20270803040506", None, "2027-08-03T04:05:06+02:00"),
        ("2027-08-03 04:05:06", None, "2027-08-03T04:05:06+02:00"),
        ("27-08-03 04:05", None, "2027-08-03T04:05:00+02:00"),
        ("200101120000W", None, "2020-01-01T12:00:00+01:00"),
        ("270803040506W", "Europe/Helsinki", "2027-08-03T04:05:06+02:00"),
        ("270203040506W", "Europe/Dublin", "2027-02-03T04:05:06+00:00"),
        ("270803040506S", "Europe/Dublin", "2027-08-03T04:05:06+01:00"),
        ("270803040506W", "Europe/Dublin", "2027-08-03T04:05:06+00:00"),
        ("270203040506S", "Australia/Adelaide", "2027-02-03T04:05:06+10:30"),
        ("270803040506S", "UTC", "2027-08-03T04:05:06+00:00"),
    ],
)
def test_the_clock_with_its_offset(written, zone, expected):
    fields = fields_of(f"0-0:1.0.0({written})", timezone=zone and ZoneInfo(zone))
    assert fields == {"timestamp": expected}


@pytest.mark.parametrize(
    "written",
    [
        "271031021500",  # comes twice, and no flag says which
        "270328021500",  # never comes
        "270229120000W",
        "271301120000W",
        "270101240000W",
        "270101126000W",
        "000101003012W",  # never set
        "700101010000W",
        "632525252525S",
        "000000000000",
        "",
        "noon",
    ],
)
def test_no_time_where_it_is_impossible_or_in_doubt(written):
    line = f"0-0:1.0.0({written})"
    assert fields_of(line) == as_unknown(line)
    assert MeterReader().read(telegram(line)).meter_time is None


@pytest.mark.parametrize(("date", "time"), [("27-08-03", "04:05:06"), ("270803", "040506")])
def test_date_and_time_as_two_objects(date, time):
    fields = fields_of(f"1-0:0.9.1({time})", f"1-0:0.9.2({date})")
    assert fields == {"timestamp": "2027-08-03T04:05:06+02:00"}


@given(
    st.integers(1_200_000_000, 3_100_000_000)
    | st.integers(1_824_937_200, 1_824_951_600)  # round the autumn change of 2027
    | st.integers(1_806_188_400, 1_806_202_800)  # and the spring one
)
def test_a_meter_that_keeps_the_rules_gives_the_true_instant(seconds):
    instant = datetime.fromtimestamp(seconds, UTC)
    local = instant.astimezone(ZoneInfo("Europe/Vienna"))
    line = f"0-0:1.0.0({local:%y%m%d%H%M%S}{'S' if local.dst() else 'W'})"
    assert MeterReader().read(telegram(line)).meter_time == instant


@pytest.mark.parametrize(
    ("digits", "expected"),
    [
        ("07EB0203 03 040506 00 FFC4 00", "2027-02-03T04:05:06+01:00"),
        ("07EB0803 02 040506 FF FF88 80", "2027-08-03T04:05:06+02:00"),
        ("07EB0803 02 040506 FF FFC4 80", "2027-08-03T04:05:06+02:00"),  # summer time left out
        ("07EB0803 02 040506 FF FFC4 00", "2027-08-03T04:05:06+01:00"),  # standard time all year
        ("07EB0803 FF 040506 FF 8000 FF", "2027-08-03T04:05:06+02:00"),
        ("07EB0803 02 040506 00 003C 00", "2027-08-03T04:05:06+02:00"),  # the sign is wrong
        ("07EB0203 03 0405FF 00 FF88 00", "2027-02-03T04:05:00+02:00"),  # further east
        ("07EB0A1F 07 023000 00 8000 00", None),  # the repeated hour
        ("07EB021E 03 040506 00 FFC4 00", None),
        ("FFFFFFFF FF FFFFFF FF 8000 FF", None),
    ],
)
def test_a_clock_in_hex(digits, expected):
    assert fields_of(f"0-0:1.0.0({digits.replace(' ', '')})").get("timestamp") == expected
