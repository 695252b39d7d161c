"""The device models, put into their datasheets' own test circuits, and the simulator's wrapper."""

import pytest

from p1circuit.simulation import devices
from p1circuit.simulation.devices import Transistor
from p1circuit.simulation.ngspice import Ngspice, SimulationError, Trace
from tests.support.environment import program


@pytest.fixture
def ngspice():
    return Ngspice(program("ngspice"))


def settle(ngspice, probe, *netlist):
    (trace,) = ngspice.transient([".temp 25", *netlist], 1e-6, 1e-7, probe)
    return trace.final


@pytest.mark.parametrize("volts", devices.BASE_VOLTS)
def test_the_saturated_base_voltage_is_the_datasheets(ngspice, volts):
    model = Transistor(100, volts).model()
    base = settle(ngspice, "v(b)", model, "Q1 c b 0 2N3904", "Ib 0 b 1m", "Ic 0 c 10m")
    assert base == pytest.approx(volts, abs=0.01)


@pytest.mark.parametrize("gain", devices.GAINS)
def test_the_gain_is_the_datasheets(ngspice, gain):
    model = Transistor(gain, 0.75).model()
    amps = settle(ngspice, "i(vc)", model, "Q1 c b 0 2N3904", "Ib 0 b 10u", "Vc c 0 1")
    assert -amps / 10e-6 == pytest.approx(gain, rel=0.02)


@pytest.mark.parametrize("gain", [100, 300])  # the datasheet's range at 10 mA
def test_the_transistor_is_as_slow_as_the_datasheet_allows(ngspice, gain):
    netlist = [
        ".temp 25",
        Transistor(gain, 0.75).model(),
        "Q1 c b 0 2N3904",
        "Vsupply supply 0 3",
        "Rc supply c 295",
        "Ib 0 b PWL(0 1m 1u 1m 1.001u -1m)",
    ]
    (collector,) = ngspice.transient(netlist, 1.4e-6, 1e-9, "v(c)")
    assert 200e-9 <= collector.crossings(0.3)[0] - 1e-6 <= 280e-9


@pytest.mark.parametrize(
    ("diode", "amps", "volts"),
    [
        ("a 0 1N5817", 1, 0.45),
        ("a 0 1N5817", 3, 0.75),
        ("0 a P6KE6.8A", 0.01, 7.14),
        ("0 a P6KE6.8A", 57, 10.5),
    ],
)
def test_the_diodes_drop_the_most_that_their_datasheets_allow(ngspice, diode, amps, volts):
    drop = settle(ngspice, "v(a)", *devices.DIODE_MODELS, f"D1 {diode}", f"I1 0 a {amps}")
    assert drop == pytest.approx(volts, rel=0.01)


def test_a_netlist_that_cannot_be_simulated_is_an_error(ngspice):
    with pytest.raises(SimulationError, match="did not finish"):
        settle(ngspice, "v(a)", "V1 a 0 1", "D1 a 0 UNKNOWN")


def test_a_trace_is_read_between_its_points():
    trace = Trace(times=(0, 1, 3), values=(0, 4, 0))
    assert [trace.at(time) for time in (0, 0.25, 2, 3)] == [0, 1, 2, 0]
    assert trace.crossings(1) == [0.25, 2.5]
    assert trace.area_above(0) == 6
