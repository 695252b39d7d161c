"""Generates the parts list and the simulation results as Markdown tables for hardware/README.md."""

from collections.abc import Callable, Sequence

from p1circuit.boards import BOARDS, LISTENING_A, SENDING_A
from p1circuit.design import PARTS, RESISTOR_TOLERANCE, Resistor
from p1circuit.simulation import inverter, port, supply
from p1circuit.simulation.ngspice import Ngspice
from p1circuit.simulation.supply import Inrush, Setup, SupplyTraces


def parts_table() -> str:
    resistor = f"resistor, {RESISTOR_TOLERANCE:.0%} or better, ¼ W"
    rows = [
        (
            part.name,
            f"{part.value} {resistor if isinstance(part, Resistor) else part.kind}",
            part.purpose,
        )
        for part in PARTS
    ]
    return _table(("Part", "What to buy", "Job"), rows)


def signal_table(ngspice: Ngspice) -> str:
    worst = inverter.worst_signal(ngspice)
    rows = [
        ("Low at the board's pin", _volts(worst.low_v), f"at most {_volts(inverter.LOW_V)}"),
        ("High at the board's pin", _volts(worst.high_v), f"at least {_volts(inverter.HIGH_V)}"),
        (
            "Spread of the edges' delays",
            f"{worst.timing_error:.0%} of a bit",
            f"at most {inverter.MOST_TIMING_ERROR:.0%}; a UART fails at 50%",
        ),
        (
            "Current into the meter's Data pin",
            f"{worst.pull_up_a * 1000:.2f} mA",
            f"at most {_milliamps(port.MOST_PULL_UP_A)}",
        ),
    ]
    return _table(("", f"Worst of {len(inverter.corners())} corners", "Limit"), rows)


def supply_table(ngspice: Ngspice) -> str:
    def each(setup: Setup, figure: Callable[[SupplyTraces], str]) -> list[str]:
        return [figure(supply.plug_in(ngspice, board, setup)) for board in BOARDS]

    allowances = [_milliamps(board.amps_without_radio) for board in BOARDS]
    rating = _milliamps(port.CONTINUOUS_A)
    rows = [
        ("Allowed for the board without its radio", *allowances, ""),
        (
            f"Listening (radio {_milliamps(LISTENING_A)})",
            *each(supply.STIFF, lambda run: _milliamps(run.listening_a)),
            rating,
        ),
        (
            f"Sending (radio {_milliamps(SENDING_A)})",
            *each(supply.STIFF, lambda run: _milliamps(run.meter_a.final)),
            rating,
        ),
        (
            "Regulator's input while sending, in the cold",
            *each(supply.COLD, lambda run: _volts(run.regulator_v.final)),
            f"at least {_volts(supply.LOWEST_REGULATOR_INPUT_V)}",
        ),
        (
            "Data Request while sending",
            *each(Setup(), lambda run: _volts(run.request_v.final)),
            f"at least {_volts(port.LOWEST_REQUEST_V)}",
        ),
        (
            "Start on a meter that folds back",
            *each(Setup(), lambda run: f"{run.start_s * 1000:.1f} ms"),
            "must not stall",
        ),
        (
            f"Inrush over {rating}, if the meter does not limit it",
            *each(supply.STIFF, lambda run: _inrush(Inrush.of(run.meter_a))),
            f"the reference load: {_inrush(supply.reference_inrush(ngspice))}",
        ),
        (
            f"USB socket, if the meter fails to {port.FAULT_V:g} V",
            *each(supply.OVERVOLTAGE, lambda run: _volts(max(run.socket_v.values))),
            f"under {port.FAULT_V:g} V",
        ),
    ]
    return _table(("", *(board.title for board in BOARDS), "Limit"), rows)


def _volts(volts: float) -> str:
    return f"{volts:.2f} V"


def _milliamps(amps: float) -> str:
    return f"{amps * 1000:.0f} mA"


def _inrush(inrush: Inrush) -> str:
    return (
        f"{inrush.peak_a:.0f} A peak, {inrush.coulombs * 1000:.2f} mC "
        f"in {inrush.seconds * 1000:.2f} ms"
    )


def _table(heading: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    lines = (heading, ["---"] * len(heading), *rows)
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)
