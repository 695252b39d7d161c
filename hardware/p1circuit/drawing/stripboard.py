"""Says which stripboard hole each component lead and each wire is soldered into.

The copper strips run horizontally, and no strip needs to be cut.
"""

from typing import NamedTuple

from p1circuit.design import Net

STRIPS = "ABCDEFGHIJKLMNOP"
COLUMNS = 18


class Hole(NamedTuple):
    strip: str
    column: int

    def __str__(self) -> str:
        return f"{self.strip}{self.column}"


def _holes(column: int, strips: str) -> tuple[Hole, ...]:
    return tuple(Hole(strip, column) for strip in strips)


# The stripboard holes for each part's leads, in the same order as the part's `nets`.
LEADS = {
    "R1": _holes(4, "PJ"),
    "R2": _holes(6, "JF"),
    "R3": _holes(9, "FK"),
    "R4": _holes(6, "AE"),
    "Q1": _holes(12, "EFG"),
    "D1": _holes(12, "PL"),
    "D2": _holes(16, "GL"),
}
LINK = _holes(14, "GK")

PORT_HOLES = {6: Hole("G", 1), 5: Hole("J", 1), 3: Hole("K", 1), 2: Hole("P", 1), 1: Hole("P", 2)}
PLUG_HOLES = {"-": Hole("K", COLUMNS), "+": Hole("L", COLUMNS)}
HEADER_HOLES = {
    Net.BOARD_3V3: Hole("A", COLUMNS),
    Net.RX: Hole("E", COLUMNS),
    Net.GROUND: Hole("G", COLUMNS),
}
