"""The inverter at 115200 baud in ngspice, beside the common circuit that it improves on."""

from dataclasses import replace

import pytest

from p1circuit.design import PARTS, PORT_PINS, Q1, R1, R2, R3, R4, Net
from p1circuit.simulation.devices import Transistor
from p1circuit.simulation.inverter import (
    HIGH_V,
    LOW_V,
    MOST_TIMING_ERROR,
    Corner,
    corners,
    send_byte,
)
from p1circuit.simulation.ngspice import Ngspice
from tests.support.environment import program

BASE_ON_THE_LINE = (
    replace(R1, ohms=4700),
    replace(R4, ohms=10_000),
    replace(Q1, nets=(Net.RX, Net.DATA, Net.GROUND)),
)


@pytest.fixture
def ngspice():
    return Ngspice(program("ngspice"))


def is_readable(signal):
    has_levels = signal.low_v <= LOW_V and signal.high_v >= HIGH_V
    return has_levels and signal.timing_error <= MOST_TIMING_ERROR


def with_part(changed):
    return [changed if part.name == changed.name else part for part in PARTS]


@pytest.mark.long
def test_every_corner_is_readable_and_within_the_meters_ratings(ngspice):
    for corner in corners():
        signal = send_byte(ngspice, corner)
        assert signal.low_v <= 0.8, corner
        assert 0.75 * 3.3 <= signal.high_v <= 3.3, corner
        assert signal.timing_error <= 0.25, corner
        assert 0.002 < signal.pull_up_a <= 0.005, corner


def test_the_corners_reach_the_specifications_limits():
    assert {corner.data_low_v for corner in corners()} == {0.0, 1.0}
    assert min(corner.supply_v for corner in corners()) <= 4.9
    assert max(corner.supply_v for corner in corners()) >= 5.5


def test_a_base_on_the_line_works_with_a_typical_meter_but_not_with_a_low_of_1_v(ngspice):
    typical, worst = Corner(data_low_v=0.2), Corner(data_low_v=1.0)
    assert is_readable(send_byte(ngspice, typical, BASE_ON_THE_LINE))
    # the transistor never turns off
    assert send_byte(ngspice, worst, BASE_ON_THE_LINE).high_v < 0.2
    assert is_readable(send_byte(ngspice, typical))
    assert is_readable(send_byte(ngspice, worst))


def test_a_base_resistor_alone_does_not_cure_it(ngspice):
    without_divider = [part for part in PARTS if part is not R3]
    assert send_byte(ngspice, Corner(data_low_v=1.0), without_divider).high_v < 0.8


def test_the_most_sensitive_transistor_leaves_200_mv_for_noise(ngspice):
    corner = Corner(5.55, 1.2, celsius=70, resistor_error=0.05, transistor=Transistor(300, 0.65))
    assert is_readable(send_byte(ngspice, corner))


def test_slow_edges_are_noticed_even_when_the_levels_are_right(ngspice):
    signal = send_byte(ngspice, Corner(line_farads=4e-9))
    assert signal.low_v < 0.2
    assert signal.high_v > 2.9
    assert not is_readable(signal)


def test_a_missing_edge_is_noticed(ngspice):
    signal = send_byte(ngspice, Corner(), with_part(replace(R2, ohms=47_000)))
    assert signal.timing_error == float("inf")


def test_a_pull_up_of_1_kilohm_would_overload_the_meter(ngspice):
    signal = send_byte(ngspice, Corner(supply_v=5.5), with_part(replace(R1, ohms=1000)))
    assert signal.pull_up_a > 0.005


def test_request_is_tied_to_the_supply_and_both_grounds_are_wired():
    nets = {number: pin.net for number, pin in PORT_PINS.items()}
    assert nets[1] == nets[2] == Net.METER_5V
    assert nets[3] == nets[6] == Net.GROUND
    assert (nets[4], nets[5]) == (None, Net.DATA)
