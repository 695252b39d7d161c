"""A meter that sends its totals in one list, and its lagging tariffs in another."""

from decimal import Decimal

import pytest

from p1relay import MeterReader
from p1sim.axdr import octets, u32
from tests.receiver.decoding.cosem.messages import described, framed

POWER = ("1.0.1.7.0", u32(300))
TARIFFS = ("1.1.1.8.1", u32(600_000)), ("1.1.1.8.2", u32(399_900))
TOTAL, SUM = Decimal("1000.000"), Decimal("999.900")


def totals_list(serial=b"1"):
    return framed(described(("0.0.96.1.0", octets(serial)), POWER, ("1.1.1.8.0", u32(1_000_000))))


def tariffs_list(*more):
    return framed(described(*TARIFFS, *more))


def imports(*arrivals):
    reader = MeterReader(model="e450")
    return [reader.read(frame, now).fields.get("energy_import_kwh") for now, frame in arrivals]


@pytest.mark.parametrize("tariffs", [tariffs_list(), tariffs_list(POWER)])
@pytest.mark.parametrize("times", [[None] * 4, [0, 1, 900, 901]], ids=["capture", "live"])
def test_the_sum_never_stands_between_two_totals(times, tariffs):
    assert imports(*zip(times, [totals_list(), tariffs] * 2, strict=True)) == [TOTAL, None] * 2


def test_nor_does_it_when_the_gateway_starts_just_before_the_tariffs():
    arrivals = (500, tariffs_list()), (559, totals_list()), (600, tariffs_list())
    assert imports(*arrivals) == [None, TOTAL, None]


def test_a_meter_that_states_no_total_gets_the_sum():
    assert imports((None, tariffs_list())) == [SUM]
    assert imports((500, tariffs_list(POWER))) == [SUM]
    assert imports((500, framed(described(POWER))), (600, tariffs_list())) == [None, SUM]


def test_so_does_one_that_stops_stating_it():
    hours = [(hour * 3600, tariffs_list()) for hour in (3, 4)]
    assert imports((0, totals_list()), *hours) == [TOTAL, None, SUM]


def test_so_does_the_meter_that_replaces_it():
    replaced = tariffs_list(POWER, ("0.0.96.1.0", octets(b"2")))
    assert imports((0, totals_list()), (900, replaced)) == [TOTAL, SUM]
