"""The parts and connections of the adapter circuit between the meter's P1 port and the board.

The SPICE netlists, the pictures and the parts list are all generated from this module.
"""

from dataclasses import dataclass
from enum import StrEnum

RESISTOR_TOLERANCE = 0.05
LONGEST_CABLE_M = 3.0


class Net(StrEnum):
    METER_5V = "meter_5v"
    PLUG_5V = "plug_5v"
    BOARD_3V3 = "board_3v3"
    DATA = "data"
    BASE = "base"
    RX = "rx"
    GROUND = "ground"


@dataclass(frozen=True)
class Resistor:
    name: str
    ohms: int
    nets: tuple[Net, Net]
    purpose: str

    @property
    def value(self) -> str:
        return f"{self.ohms / 1000:g} kΩ"


@dataclass(frozen=True)
class Semiconductor:
    """`nets` is (anode, cathode) for a diode, and (collector, base, emitter) for a transistor."""

    name: str
    value: str
    kind: str
    nets: tuple[Net, ...]
    purpose: str


@dataclass(frozen=True)
class PortPin:
    signal: str
    net: Net | None


Part = Resistor | Semiconductor

R1 = Resistor("R1", 1200, (Net.METER_5V, Net.DATA), "Pulls up the meter's open collector")
R2 = Resistor("R2", 4700, (Net.DATA, Net.BASE), "With R3, keeps Q1 off when Data is at 1 V")
R3 = Resistor("R3", 2200, (Net.BASE, Net.GROUND), "Drains Q1's base, so that it turns off quickly")
R4 = Resistor("R4", 4700, (Net.BOARD_3V3, Net.RX), "Pulls the output up to 3.3 V, never to 5 V")
Q1 = Semiconductor(
    "Q1", "2N3904", "NPN transistor, TO-92", (Net.RX, Net.BASE, Net.GROUND), "Inverts the data"
)
D1 = Semiconductor(
    "D1", "1N5817", "Schottky diode", (Net.METER_5V, Net.PLUG_5V), "Blocks a crossed cable"
)
D2 = Semiconductor(
    "D2",
    "P6KE6.8A",
    "suppressor diode",
    (Net.GROUND, Net.PLUG_5V),
    "Limits an overvoltage from the meter, as the specifications ask",
)
PARTS: tuple[Part, ...] = (R1, R2, R3, R4, Q1, D1, D2)

PORT_PINS = {
    1: PortPin("+5 V", Net.METER_5V),
    # The meter sends while Data Request is high. The pin is tied to +5 V rather than to a GPIO,
    # because it must never be driven to ground.
    2: PortPin("Data Request", Net.METER_5V),
    3: PortPin("Data ground", Net.GROUND),
    4: PortPin("Not connected", None),
    5: PortPin("Data", Net.DATA),
    6: PortPin("Power ground", Net.GROUND),
}

# The meter powers the board through the board's only USB socket. A computer cannot be plugged in at
# the same time, so its 5 V supply can never be connected to the meter's.
PLUG_PINS = {"+": Net.PLUG_5V, "-": Net.GROUND}
