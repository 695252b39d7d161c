"""Simulates one byte passing from the meter through the inverter to the board's receive pin.

The simulation is repeated for every combination of worst-case tolerances (every corner).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise, product

from p1circuit.design import LONGEST_CABLE_M, PARTS, RESISTOR_TOLERANCE, Net, Part
from p1circuit.simulation import cable, devices, port
from p1circuit.simulation.devices import Transistor
from p1circuit.simulation.ngspice import Ngspice, Trace

# Logic levels that suit both microcontrollers. LOW_V is the RP2040's limit, HIGH_V the ESP32's.
LOW_V = 0.8
HIGH_V = 0.75 * 3.3
# A UART tolerates a timing error of half a bit. Our circuit may use a quarter of a bit, which
# leaves the rest for the meter's slow edges and for baud rate errors.
MOST_TIMING_ERROR = 0.25

# The inverter may get less than the P1 port's minimum voltage, because the cable drops some, or
# because the inverter is powered from the board's 5 V pin.
LOWEST_SUPPLY_V = 4.4
CELSIUS = (-25, 70)

# The test pattern is an idle bit, a start bit, eight data bits and a stop bit. Both 0 and 1 occur
# as a single bit and as a run of several bits.
BITS = (1, 0, 1, 0, 0, 0, 1, 1, 1, 0, 1)
_SWITCHING_S = 50e-9
# Transistor Q1 turns on harder if R1 and R2 are below their nominal values, and R3 and R4 above.
_TOWARDS_ON = {"R1": -1, "R2": -1, "R3": 1, "R4": 1}


@dataclass(frozen=True)
class Corner:
    supply_v: float = 5.0
    data_low_v: float = 0.2
    leakage_a: float = 0.0
    line_farads: float = cable.FARADS_PER_M
    celsius: float = 25
    # The resistors' relative error, signed so that a positive value turns transistor Q1 on harder.
    resistor_error: float = 0.0
    transistor: Transistor = devices.TYPICAL_TRANSISTOR


@dataclass(frozen=True)
class Signal:
    """The voltages and timing at the board's receive pin, and the current that the meter sinks."""

    low_v: float
    high_v: float
    timing_error: float  # in bits; infinite if an edge is missing
    pull_up_a: float


def corners() -> list[Corner]:
    most_farads = port.DATA_FARADS + LONGEST_CABLE_M * cable.FARADS_PER_M
    transistors = [Transistor(*spread) for spread in product(devices.GAINS, devices.BASE_VOLTS)]
    return [
        Corner(*values)
        for values in product(
            (LOWEST_SUPPLY_V, port.HIGHEST_SUPPLY_V),
            (0.0, port.HIGHEST_DATA_LOW_V),
            (0.0, port.DATA_LEAKAGE_A),
            (cable.SHORTEST_M * cable.FARADS_PER_M, most_farads),
            CELSIUS,
            (-RESISTOR_TOLERANCE, RESISTOR_TOLERANCE),
            transistors,
        )
    ]


def worst_signal(ngspice: Ngspice) -> Signal:
    """Simulates every combination of tolerances, and returns each measurement's worst value."""
    signals = [send_byte(ngspice, corner) for corner in corners()]
    return Signal(
        low_v=max(signal.low_v for signal in signals),
        high_v=min(signal.high_v for signal in signals),
        timing_error=max(signal.timing_error for signal in signals),
        pull_up_a=max(signal.pull_up_a for signal in signals),
    )


def send_byte(ngspice: Ngspice, corner: Corner, parts: Sequence[Part] = PARTS) -> Signal:
    errors = {name: sign * corner.resistor_error for name, sign in _TOWARDS_ON.items()}
    # For a 1 bit, the meter's open-collector output pulls the line down, as far as `data_low_v`.
    sink = f"{port.DATA_SINK_A} * v(bits) * tanh(max(v(line) - {corner.data_low_v}, 0) / 0.02)"
    netlist = [
        *devices.netlist(parts, corner.transistor, errors),
        f".temp {corner.celsius}",
        f"Vground {Net.GROUND} 0 0",
        f"Vsupply {Net.METER_5V} 0 {corner.supply_v}",
        f"Vbits bits 0 PWL({_waveform()})",
        f"Bmeter line 0 I={sink}",
        f"Ileakage line 0 {corner.leakage_a}",
        f"Cline line 0 {corner.line_farads}",
        f"Vdata {Net.DATA} line 0",
        f"Vboard {Net.BOARD_3V3} 0 3.3",
        # Cpin is the capacitance of the receive pin and its wire. Rpin is the microcontroller's
        # internal pull-down resistor, in case that resistor is left enabled.
        f"Cpin {Net.RX} 0 30p",
        f"Rpin {Net.RX} 0 45k",
    ]
    pin, sunk = ngspice.transient(
        netlist, len(BITS) * port.BIT_S, port.BIT_S / 50, f"v({Net.RX})", "i(vdata)"
    )
    samples = [(bit, pin.at((place + 0.5) * port.BIT_S)) for place, bit in enumerate(BITS)]
    return Signal(
        low_v=max(volts for bit, volts in samples if not bit),
        high_v=min(volts for bit, volts in samples if bit),
        timing_error=_timing_error(pin),
        pull_up_a=sunk.final,
    )


def _edges() -> list[tuple[float, int]]:
    """Returns the time of each edge in the test pattern, with the bit value that follows it."""
    steps = enumerate(pairwise(BITS), start=1)
    return [(place * port.BIT_S, bit) for place, (before, bit) in steps if bit != before]


def _waveform() -> str:
    edges = (f"{time} {1 - bit} {time + _SWITCHING_S} {bit}" for time, bit in _edges())
    return f"0 {BITS[0]} {' '.join(edges)}"


def _timing_error(pin: Trace) -> float:
    """Returns the spread between the longest and the shortest edge delay, in bit times.

    The receive pin may switch anywhere from LOW_V to HIGH_V, so edges are timed at both voltages.
    """
    edges = _edges()
    delays = []
    for level in (LOW_V, HIGH_V):
        crossings = pin.crossings(level)
        if len(crossings) != len(edges):
            return float("inf")
        delays += [seen - sent for seen, (sent, _) in zip(crossings, edges, strict=True)]
    return (max(delays) - min(delays)) / port.BIT_S
