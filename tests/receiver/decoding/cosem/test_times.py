from datetime import UTC, datetime, timedelta
from itertools import islice
from zoneinfo import ZoneInfo

import pytest

from p1relay import MeterReader, decode
from p1sim import meter
from p1sim.axdr import octets, scale, u32
from tests.receiver.decoding.cosem.messages import clock, coded, framed, paired, read

WATTS = ("1.0.1.7.0", u32(1), scale(0, "W"))


def time_in(header, *rows, reader=None):
    return (
        (reader or MeterReader()).read(framed(coded(WATTS, *rows), header)).fields.get("timestamp")
    )


@pytest.mark.parametrize("status", [0, 0x80, 0x81, 0xFF])
@pytest.mark.parametrize("deviation", [None, 0, 60, -60, -120, 120, -180])
@pytest.mark.parametrize("time", ["2027-01-14T08:30:05+01:00", "2027-06-12T18:00:00+02:00"])
def test_the_local_time_counts_whatever_the_meter_says_of_its_zone(time, deviation, status):
    assert time_in(clock(time, deviation, status)) == time


@pytest.mark.parametrize(
    ("zone", "offset"), [("Europe/Helsinki", "+03:00"), ("Etc/GMT-1", "+01:00")]
)
def test_the_zone_is_the_configured_one(zone, offset):
    reader = MeterReader(timezone=ZoneInfo(zone))
    assert time_in(clock("2027-06-12T18:00:00", -120), reader=reader).endswith(offset)


@pytest.mark.parametrize(
    ("deviation", "status", "offset"),
    [
        (None, 0x80, "+02:00"),
        (-120, 0, "+02:00"),
        (-60, 0, "+01:00"),
        (None, 0, None),
        (0, 255, None),
    ],
)
def test_the_repeated_hour_needs_a_sign(deviation, status, offset):
    local = "2027-10-31T02:30:00"
    assert time_in(clock(local, deviation, status)) == (offset and local + offset)


@pytest.mark.parametrize("deviation", [None, -60])
def test_a_meter_with_no_useful_sign_is_followed_through_the_repeated_hour(deviation):
    reader, start = MeterReader(), datetime(2027, 10, 30, 23, 50, tzinfo=UTC)
    for minutes in range(0, 140, 2):
        local = (start + timedelta(minutes=minutes)).astimezone(ZoneInfo("Europe/Oslo")).isoformat()
        assert time_in(clock(local, deviation), reader=reader) == local


@pytest.mark.parametrize("layout", ["wien", "e450", "kaifa", "kamstrup"])
@pytest.mark.parametrize("day", ["2027-03-28", "2027-10-31"])
def test_time_runs_evenly_through_a_change_of_the_clocks(layout, day):
    reader, start = MeterReader(), datetime.fromisoformat(f"{day}T00:30Z")
    frames = islice(meter.frames(layout, start=start, interval=600), 12)
    times = [reader.read(frame).meter_time for frame in frames]
    assert times == [start + timedelta(minutes=10 * n) for n in range(12)]


def kamstrup(local, status):
    return framed(paired(("1.1.1.7.0", u32(1)), name="Kamstrup_V0001"), clock(local, None, status))


@pytest.mark.parametrize(
    ("local", "status", "zone", "offset"),
    [
        ("2027-06-12T18:00:00", 0, "Europe/Oslo", "+01:00"),
        ("2027-06-12T18:00:00", 0, "Europe/Helsinki", "+02:00"),
        ("2027-06-12T18:00:00", 0, "Etc/GMT-1", "+01:00"),
        ("2027-06-12T18:00:00", 0x80, "Europe/Copenhagen", "+02:00"),
        ("2027-01-14T18:00:00", 0, "Europe/Oslo", "+01:00"),
        ("2027-03-28T02:30:00", 0, "Europe/Oslo", "+01:00"),
        ("2027-10-31T02:30:00", 0, "Europe/Oslo", "+01:00"),
    ],
)
def test_a_kamstrup_keeps_standard_time_unless_it_flags_summer(local, status, zone, offset):
    reading = MeterReader(timezone=ZoneInfo(zone)).read(kamstrup(local, status))
    assert reading.fields["timestamp"] == local + offset


@pytest.mark.parametrize(("month", "status", "count"), [(6, 0, 1), (6, 0x80, 0), (1, 0, 0)])
def test_decode_says_once_that_it_took_standard_time(month, status, count):
    notes = []
    list(decode(kamstrup(f"2027-{month:02}-12T18:00:00", status) * 3, note=notes.append))
    assert ["standard time" in note for note in notes] == [True] * count


def test_the_lists_clock_comes_before_the_headers():
    row = ("0.0.1.0.0", octets(clock("2027-01-14T08:30:07")))
    assert time_in(clock(), row) == "2027-01-14T08:30:07+01:00"
    assert time_in(clock(), ("0.0.1.0.0", octets(b"\xff" * 12))) == "2027-01-14T08:30:05+01:00"


def test_a_date_and_a_time_of_day():
    rows = ("1.0.0.9.1", octets(clock()[5:9])), ("1.0.0.9.2", octets(clock()[:5]))
    assert time_in(b"", *rows) == "2027-01-14T08:30:05+01:00"


@pytest.mark.parametrize("header", [b"", bytes(12), b"\xff" * 12, clock("2000-01-01T00:00:09")])
def test_no_time_is_made_up(header):
    assert read(coded(WATTS), header).fields == {"power_import_w": 1}
