"""Generates the pictures in hardware/pictures and the tables in hardware/README.md.

Each generated table follows a `<!-- generated: NAME -->` marker in that page.
"""

import re
from pathlib import Path

from p1circuit import tables
from p1circuit.boards import BOARDS
from p1circuit.drawing.connector import connector
from p1circuit.drawing.schematic import schematic
from p1circuit.drawing.wiring import wiring
from p1circuit.simulation.ngspice import Ngspice

README = Path(__file__).resolve().parents[1] / "README.md"
PICTURES = README.parent / "pictures"


def pictures() -> dict[str, str]:
    """Returns each picture's SVG text, keyed by its file name."""
    drawn = {"rj12.svg": connector()}
    for board in BOARDS:
        drawn[f"{board.profile}_schematic.svg"] = schematic(board)
        drawn[f"{board.profile}_wiring.svg"] = wiring(board)
    return drawn


def with_fresh_tables(page: str, ngspice: Ngspice) -> str:
    for name, table in (
        ("parts", tables.parts_table()),
        ("signal", tables.signal_table(ngspice)),
        ("supply", tables.supply_table(ngspice)),
    ):
        page = with_table(page, name, table)
    return page


def with_table(page: str, name: str, table: str) -> str:
    start, end = f"<!-- generated: {name} -->", "<!-- end -->"
    page, count = re.subn(
        f"{start}.*?{end}", lambda _: f"{start}\n\n{table}\n{end}", page, flags=re.DOTALL
    )
    if count != 1:
        raise ValueError(f"{README.name} must have one {start}, followed by {end}")
    return page
