"""Simulates the power path from meter to board, in normal use and under faults."""

from dataclasses import dataclass

from p1circuit.boards import LISTENING_A, SENDING_A, Board
from p1circuit.design import LONGEST_CABLE_M, PARTS, PLUG_PINS, PORT_PINS, Net
from p1circuit.simulation import cable, devices, port
from p1circuit.simulation.ngspice import Ngspice, Trace

# The board's voltage regulator needs an input of 3.3 V plus its dropout voltage.
LOWEST_REGULATOR_INPUT_V = 3.6

# In every simulation, the meter's supply comes on, the board starts, and then its radio transmits.
_ON_AT_S = 0.0001
_SEND_AT_S = 0.020
_END_S = 0.025
# Above this supply voltage, the modelled board draws its full current. This errs on the safe side,
# as a real board draws little until the voltage is high enough for it to run.
_FULL_LOAD_FROM_V = 1.8
_NO_LIMIT_A = 100.0


@dataclass(frozen=True)
class Setup:
    """The conditions of one simulation of the power supply.

    The defaults are the longest cable and the weakest supply that the P1 specifications allow.
    """

    meter_v: float = port.LOWEST_SUPPLY_V
    limit_a: float = port.EARLIEST_FOLDBACK_A
    short_circuit_a: float = port.SHORT_CIRCUIT_A
    cable_m: float = LONGEST_CABLE_M
    is_crossed: bool = False
    # The voltage of a computer or charger that powers the board in place of the meter, if any.
    usb_v: float | None = None
    celsius: float = 25


# A supply without a current limit is the worst case for inrush current.
STIFF = Setup(port.HIGHEST_SUPPLY_V, _NO_LIMIT_A, _NO_LIMIT_A, cable.SHORTEST_M)
COLD = Setup(celsius=-25)  # the diodes' forward drop is highest in the cold
OVERVOLTAGE = Setup(port.FAULT_V, port.LATEST_FOLDBACK_A, port.LATEST_FOLDBACK_A)


@dataclass(frozen=True)
class SupplyTraces:
    meter_a: Trace
    request_v: Trace  # the Data Request pin, measured at the meter
    socket_v: Trace  # at the board's USB socket
    regulator_v: Trace  # at the input of the board's regulator
    rx_v: Trace
    usb_a: Trace  # the current drawn from a computer or charger

    @property
    def listening_a(self) -> float:
        return self.meter_a.at(_SEND_AT_S)

    @property
    def start_s(self) -> float:
        """How long after power-on the regulator has enough voltage. Infinite if it never has."""
        if self.regulator_v.final < LOWEST_REGULATOR_INPUT_V:
            return float("inf")
        return self.regulator_v.crossings(LOWEST_REGULATOR_INPUT_V)[-1] - _ON_AT_S


@dataclass(frozen=True)
class Inrush:
    """The surge at power-on, while the current exceeds what the meter can supply continuously."""

    peak_a: float
    seconds: float
    coulombs: float

    @classmethod
    def of(cls, meter_a: Trace) -> "Inrush":
        crossings = meter_a.crossings(port.CONTINUOUS_A)
        seconds = crossings[-1] - crossings[0]
        return cls(max(meter_a.values), seconds, meter_a.area_above(port.CONTINUOUS_A))


def plug_in(ngspice: Ngspice, board: Board, setup: Setup) -> SupplyTraces:
    netlist = [
        *_meter_and_cable(setup),
        *devices.netlist(PARTS, devices.TYPICAL_TRANSISTOR, {}),
        *_board(board),
        *_socket(setup.usb_v),
    ]
    on_board = (f"v({node},{Net.GROUND})" for node in ("socket", "regulator", Net.RX))
    return SupplyTraces(*_run(ngspice, netlist, "v(pin2)", *on_board, "i(vusb)"))


def reference_inrush(ngspice: Ngspice) -> Inrush:
    """Returns the inrush current of the test load that DSMR requires every meter to power up."""
    netlist = [
        *_meter_and_cable(STIFF),
        f"Creference {Net.METER_5V} {Net.GROUND} {port.REFERENCE_FARADS}",
        f"Rreference {Net.METER_5V} {Net.GROUND} {port.REFERENCE_OHMS}",
    ]
    return Inrush.of(*_run(ngspice, netlist))


def _run(ngspice: Ngspice, netlist: list[str], *probes: str) -> list[Trace]:
    return ngspice.transient(netlist, _END_S, 5e-6, "i(vmeter)", *probes)


def _meter_and_cable(setup: Setup) -> list[str]:
    # The meter's current limit folds back linearly, from `limit_a` at full voltage to
    # `short_circuit_a` at 0 V.
    slope = (setup.limit_a - setup.short_circuit_a) / port.LOWEST_SUPPLY_V
    limit = f"({setup.short_circuit_a} + {slope} * max(v(pin1), 0))"
    lines = [
        f".temp {setup.celsius}",
        f"Vwanted wanted 0 PWL(0 0 {_ON_AT_S} 0 {_ON_AT_S + 1e-6} {setup.meter_v})",
        f"Bmeter 0 source I=min({limit}, (v(wanted) - v(pin1)) / 0.01)",
        "Cmeter source 0 100n",
        "Vmeter source pin1 0",
        f"Rrequest pin2 0 {port.REQUEST_OHMS}",
        # An idle meter holds its Data pin (5) low. The data ground (pin 3) is modelled as isolated,
        # so all current returns through the power ground (pin 6).
        "Rdata pin5 0 10",
        "Rdataground pin3 0 1Meg",
        "Vpowerground pin6 0 0",
    ]
    ohms = setup.cable_m * cable.OHMS_PER_M + cable.CONTACT_OHMS
    for number, pin in PORT_PINS.items():
        if pin.net is not None:
            at_meter = len(PORT_PINS) + 1 - number if setup.is_crossed else number
            lines += [
                f"Rcore{number} pin{at_meter} core{number} {ohms}",
                f"Lcore{number} core{number} {pin.net} {setup.cable_m * cable.HENRIES_PER_M}",
            ]
    return lines


def _board(board: Board) -> list[str]:
    """Returns SPICE lines for the board's USB socket, Schottky diode, linear regulator and load."""
    listening_a, sending_a = (board.amps_without_radio + amps for amps in (LISTENING_A, SENDING_A))
    volts = f"max(v(regulator,{Net.GROUND}), 0)"
    return [
        f"Rsocket socket {Net.GROUND} 10k",
        "Dboard socket regulator BOARD",
        ".model BOARD D(IS=0.2u RS=0.3 EG=0.69 XTI=2)",  # this diode drops about 0.4 V at 0.2 A
        f"Cboard regulator {Net.GROUND} {board.farads}",
        f"Vload load 0 PWL(0 {listening_a} {_SEND_AT_S} {listening_a} "
        f"{_SEND_AT_S + 1e-5} {sending_a})",
        f"Bload regulator {Net.GROUND} I=v(load) * min({volts} / {_FULL_LOAD_FROM_V}, 1)",
        f"Bregulator regulated {Net.GROUND} V=min({volts}, 3.3)",
        f"Vregulated regulated {Net.BOARD_3V3} 0",
        f"Fregulator regulator {Net.GROUND} Vregulated 1",
    ]


def _socket(usb_v: float | None) -> list[str]:
    """Returns SPICE lines that power the USB socket from the meter, or from a `usb_v` source."""
    if usb_v is None:
        return [f"Rplug {PLUG_PINS['+']} socket {cable.CONTACT_OHMS}", "Vusb unplugged 0 0"]
    return [f"Vcomputer computer {Net.GROUND} {usb_v}", "Vusb computer socket 0"]
