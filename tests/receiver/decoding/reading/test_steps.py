import pytest

from p1relay import Cause, Keys, MeterReader, RejectedError, decode
from p1sim.meter import encrypt
from tests.receiver.decoding.telegrams import KEY, telegram


def old(t1=1.001, t2=1.001, gas=5.5, hour=4, meter="K77001", gas_meter="G77001", crc=False):
    return telegram(
        f"0-0:96.1.1({meter})",
        f"1-0:1.8.1({t1:09.3f}*kWh)",
        f"1-0:1.8.2({t2:09.3f}*kWh)",
        "1-0:2.8.1(00000.000*kWh)",
        "0-1:24.1.0(3)",
        f"0-1:96.1.0({gas_meter})",
        f"0-1:24.3.0(270203{hour:02d}0000)(00)(60)(1)(0-1:24.2.1)(m3)",
        f"({gas:09.3f})",
        crc=crc,
    )


def verdicts(*frames, times=None):
    """A + for each reading, and a - for each rejection."""
    reader, found = MeterReader(), ""
    for frame, now in zip(frames, times or [None] * len(frames), strict=True):
        try:
            reader.read(frame, now=now)
            found += "+"
        except RejectedError:
            found += "-"
    return found


def test_a_flipped_bit_is_named_and_not_published():
    first, damaged, last = decode(old() + old(t1=80001.001) + old())
    assert first.fields == last.fields
    assert damaged.cause == Cause.CRC
    assert "energy_import_t1_kwh goes from 1.001 to 80001.001 kWh" in str(damaged)


@pytest.mark.parametrize(
    "damaged",
    [
        old(t2=3.001),
        old(t2=1.000),
        old(t1=0, t2=0),
        old(gas=7.5),
        old(gas=4.5),
        old(gas=805.5, hour=5),
        old(meter="K77003"),
        old().replace(b"2.8.1", b"2.8.3"),
        old().replace(b"1.8.1", b"1.8.0"),
        old().replace(b"1.8.1(", b"1.8.1*"),
    ],
)
def test_damage_costs_only_its_own_telegram(damaged):
    assert verdicts(old(), damaged, old(), damaged, old()) == "+-+-+"


@pytest.mark.parametrize(
    ("frames", "expected"),
    [
        ([old(t1=80001.001), old(), old(), old()], "+-++"),
        ([old(), old(t1=501.2), old(t1=501.3), old(t1=501.4)], "+-++"),
        ([old(t1=99999.999), old(t1=0.001), old(t1=0.002)], "+-+"),
        ([old(), old(t1=801.001), old(t1=8001.001), old()], "+--+"),
        ([old(), old(t1=0, t2=0, meter="K88"), old(t1=0, t2=0, meter="K88")], "+++"),
        ([old(), old(gas=0.1, gas_meter="G88")], "++"),
        ([old(7, 2), old(8, 2), old(8, 2, gas=11.2, hour=5)], "+++"),
        ([old(t1=9.5 * day) for day in range(1, 8)], "+--++++"),
        ([old(crc=True), old(t1=80001.001, crc=True), old(crc=True)], "+++"),
    ],
    ids=[
        "a bad first one",
        "a confirmed step",
        "a rollover",
        "two bad ones",
        "a new meter",
        "a new gas meter",
        "whole kWh and hourly gas",
        "one telegram a day",
        "a CRC vouches",
    ],
)
def test_what_is_real_gets_through(frames, expected):
    assert verdicts(*frames) == expected


def test_a_gap_that_either_clock_shows_needs_no_confirming():
    assert verdicts(old(), old(t1=41.5), times=[0, 86400]) == "++"
    assert verdicts(old(), old(t1=41.5), times=[0, 10]) == "+-"
    days = [
        telegram(f"0-0:1.0.0(27020{day}040506W)", f"1-0:1.8.0({40 * day}.5*kWh)", crc=False)
        for day in (1, 2)
    ]
    assert verdicts(*days) == "++"


def test_a_tag_vouches_too():
    reader = MeterReader(Keys(KEY))
    for counter, frame in enumerate([old(), old(t1=80001.001)]):
        assert reader.read(encrypt(frame, counter, KEY)).authenticated


def test_an_odd_line_that_the_meter_always_sends_does_not_shut_it_out():
    odd = old().replace(b"0-1:24.1.0", b"STATUS OK\r\n0-1:24.1.0")
    assert verdicts(odd, odd, odd) == "-++"
