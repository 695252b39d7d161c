"""The node on the port's supply, in ngspice."""

from dataclasses import replace

import pytest

from p1circuit.boards import BOARDS, TTGO
from p1circuit.simulation import supply
from p1circuit.simulation.ngspice import Ngspice
from p1circuit.simulation.supply import Inrush, Setup
from tests.support.environment import program


@pytest.fixture
def ngspice():
    return Ngspice(program("ngspice"))


@pytest.fixture(params=BOARDS, ids=lambda board: board.profile)
def plug_in(request, ngspice):
    return lambda setup: supply.plug_in(ngspice, request.param, setup)


def test_sending_stays_within_250_ma(plug_in):
    run = plug_in(supply.STIFF)
    assert run.listening_a + 0.1 < run.meter_a.final <= 0.250


@pytest.mark.parametrize("celsius", [-25, 25, 70])
def test_the_weakest_meter_starts_the_board_and_carries_a_packet(plug_in, celsius):
    run = plug_in(Setup(celsius=celsius))
    assert run.start_s < 0.010
    assert run.regulator_v.final >= 3.6
    assert 4.0 <= run.request_v.final <= 5.5


def test_wifi_on_top_of_a_packet_would_collapse_the_supply(ngspice):
    with_wifi = replace(TTGO, amps_without_radio=0.240)
    assert supply.plug_in(ngspice, with_wifi, Setup()).start_s == float("inf")


def test_a_dsmr_4_meter_cannot_carry_a_packet_but_feeds_the_adapter(plug_in):
    dsmr_4 = Setup(limit_a=0.100, short_circuit_a=0.100)
    assert plug_in(dsmr_4).regulator_v.final < 3.3
    assert plug_in(replace(dsmr_4, usb_v=5.0)).request_v.final >= 4.0


def test_the_inrush_is_milder_than_the_one_that_every_meter_must_take(ngspice, plug_in):
    run, allowed = plug_in(supply.STIFF), supply.reference_inrush(ngspice)
    inrush = Inrush.of(run.meter_a)
    assert inrush.peak_a < allowed.peak_a
    assert inrush.coulombs < allowed.coulombs
    assert inrush.seconds < 0.001


@pytest.mark.parametrize("metres", [0.3, 1, 3])
def test_plugging_in_does_not_ring_above_usb_voltage(plug_in, metres):
    run = plug_in(replace(supply.STIFF, cable_m=metres))
    assert max(run.socket_v.values) <= 5.5


def test_a_computer_does_not_feed_a_dead_meter(plug_in):
    run = plug_in(Setup(meter_v=0, usb_v=5.5))
    assert run.regulator_v.final > 3.6
    assert abs(run.meter_a.final) < 1e-6


def test_the_meter_feeds_neither_a_dead_computer_nor_the_boards_pin(plug_in):
    run = plug_in(replace(supply.STIFF, usb_v=0))
    assert abs(run.usb_a.final) < 1e-6
    assert max(run.rx_v.values) < 0.3
    assert run.request_v.final >= 4.0


def test_a_crossed_cable_puts_no_harmful_voltage_on_the_board(plug_in):
    run = plug_in(replace(supply.STIFF, is_crossed=True, celsius=70))  # D1 leaks most when hot
    assert max(run.meter_a.values) < 0.005
    assert min(run.socket_v.values) > -0.5
    assert min(run.regulator_v.values + run.rx_v.values) > -0.3


def test_a_meter_that_fails_to_15_v_is_clamped_within_the_suppressors_5_w(plug_in):
    run = plug_in(supply.OVERVOLTAGE)
    assert max(run.socket_v.values) < 7.5
    assert run.socket_v.final * run.meter_a.final < 5
