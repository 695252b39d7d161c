"""Draws the adapter circuit's schematic from fixed coordinates.

A test checks that the drawn wires match the connections in the module `design`.
"""

import re
from collections import Counter
from itertools import pairwise

import schemdraw
from schemdraw import elements
from schemdraw.types import Halign

from p1circuit.boards import Board
from p1circuit.design import D1, D2, PARTS, PORT_PINS, Q1, Net, Part
from p1circuit.drawing.sheet import CASE, FAINT, FONT, INK, Point, Sheet

_PORT_X, _PLUG_X, _BOARD_X = 0.0, 13.0, 15.0
_COLUMN_X = 7.25  # the x coordinate of Q1's collector and emitter

PORT_POINTS: dict[int, Point] = {
    number: (_PORT_X, y) for number, y in {1: 10.5, 2: 9, 5: 3.5, 4: 2.3, 3: 1.1, 6: 0}.items()
}
PLUG_POINTS: dict[str, Point] = {"+": (_PLUG_X, 10.5), "-": (_PLUG_X, 8.3)}
HEADER_POINTS: dict[Net, Point] = {
    Net.BOARD_3V3: (_BOARD_X, 6.9),
    Net.RX: (_BOARD_X, 4.6),
    Net.GROUND: (_BOARD_X, 0),
}
# The coordinates at which each part's leads end, in the same order as the part's `nets`.
LEADS: dict[str, tuple[Point, ...]] = {
    "R1": ((2.2, 10.5), (2.2, 3.5)),
    "R2": ((2.2, 3.5), (5.5, 3.5)),
    "R3": ((5.5, 3.5), (5.5, 0)),
    "R4": ((_COLUMN_X, 6.9), (_COLUMN_X, 4.6)),
    "Q1": ((_COLUMN_X, 4.6), (5.5, 3.5), (_COLUMN_X, 0)),
    "D1": ((2.2, 10.5), (11.5, 10.5)),
    "D2": ((11.5, 8.3), (11.5, 10.5)),
}
WIRES: tuple[tuple[Point, ...], ...] = (
    (PORT_POINTS[1], (1, 10.5), (2.2, 10.5)),
    (PORT_POINTS[2], (1, 9), (1, 10.5)),
    (PORT_POINTS[5], (2.2, 3.5)),
    (PORT_POINTS[3], (1, 1.1), (1, 0)),
    (PORT_POINTS[6], (1, 0), (5.5, 0), (_COLUMN_X, 0), (11.5, 0), HEADER_POINTS[Net.GROUND]),
    ((11.5, 10.5), PLUG_POINTS["+"]),
    ((11.5, 8.3), PLUG_POINTS["-"]),
    ((_COLUMN_X, 6.9), HEADER_POINTS[Net.BOARD_3V3]),
    ((_COLUMN_X, 4.6), HEADER_POINTS[Net.RX]),
)
GROUNDS: tuple[Point, ...] = ((11.5, 8.3), (11.5, 0))

_SYMBOLS = {D1.name: elements.Schottky, D2.name: elements.Zener}
_LABEL_SIDES = {"R1": "bottom", "R4": "bottom"}


def schematic(board: Board) -> str:
    # Set the text mode explicitly, as schemdraw's default depends on the installed packages.
    schemdraw.svgconfig.text = "text"
    drawing = schemdraw.Drawing(canvas="svg", show=False)
    drawing.config(font=FONT, fontsize=13, color=INK, lw=1.6)
    _draw_connectors(drawing, board)
    for part in PARTS:
        (_draw_transistor if part is Q1 else _draw_two_leads)(drawing, part)
    _draw_wires(drawing)
    svg = drawing.get_imagedata("svg").decode()

    sheet = Sheet(f"P1 adapter for the {board.title}: schematic", 960, 620)
    # Round the coordinates, because the last digits of a float differ between machines.
    rounded = re.sub(r"-?\d+\.\d{3,}(e-\d+)?|-?\d(\.\d+)?e-\d+", _round, svg)
    sheet.paste(rounded, (16, 56), (928, 552))
    return sheet.svg()


def _round(number: re.Match[str]) -> str:
    return f"{round(float(number[0]) + 1e-7, 2) + 0:g}"


def _draw_two_leads(drawing: schemdraw.Drawing, part: Part) -> None:
    symbol = _SYMBOLS.get(part.name, elements.ResistorIEC)()
    side = _LABEL_SIDES.get(part.name, "top")
    drawing.add(
        symbol.endpoints(*LEADS[part.name]).label(f"{part.name}\n{part.value}", side, ofst=0.2)
    )


def _draw_transistor(drawing: schemdraw.Drawing, part: Part) -> None:
    collector, base, emitter = LEADS[part.name]
    symbol = elements.BjtNpn(circle=True).right()
    reach = symbol.anchors["collector"][0]
    drawing.add(symbol.at((collector[0] - reach, base[1])))
    for name, point in (("collector", collector), ("base", base), ("emitter", emitter)):
        drawing.add(elements.Line().endpoints(symbol.absanchors[name], point))
    _write(drawing, (collector[0] + 0.5, base[1]), f"{part.name}\n{part.value}", "left")


def _draw_wires(drawing: schemdraw.Drawing) -> None:
    steps = [step for wire in WIRES for step in pairwise(wire)]
    for step in steps:
        drawing.add(elements.Line().endpoints(*step))
    for point in GROUNDS:
        drawing.add(elements.Ground().right().at(point))
    ends = Counter(point for group in (*steps, *LEADS.values(), GROUNDS) for point in group)
    for point, count in ends.items():
        if count > 2:
            drawing.add(elements.Dot().at(point))


def _draw_connectors(drawing: schemdraw.Drawing, board: Board) -> None:
    _frame(drawing, (-3.4, -0.8), (_PORT_X, 11.3), "Meter's P1 port")
    for number, (x, y) in PORT_POINTS.items():
        _write(drawing, (x - 0.2, y), PORT_PINS[number].signal, "right")
        _write(drawing, (x + 0.4, y + 0.3), str(number), "center")

    x, y = PORT_POINTS[4]
    drawing.add(elements.Line().endpoints((x, y), (x + 0.7, y)))

    _frame(drawing, (_PLUG_X, 7.7), (_BOARD_X, 11.3), f"{board.usb} plug")
    for name, (x, y) in PLUG_POINTS.items():
        _write(drawing, (x + 0.2, y), {"+": "+5 V", "-": "Ground"}[name], "left")

    _frame(drawing, (_BOARD_X, -0.8), (_BOARD_X + 3.4, 11.3), "Board")
    _write(drawing, (_BOARD_X + 0.2, 9.4), "USB socket", "left")
    for net, (x, y) in HEADER_POINTS.items():
        _write(drawing, (x + 0.2, y), board.pins[net], "left")
    x, y = HEADER_POINTS[Net.RX]
    _write(drawing, (x - 0.3, y + 0.4), "115200 baud, high when idle", "right", FAINT)


def _frame(drawing: schemdraw.Drawing, corner: Point, opposite: Point, title: str) -> None:
    drawing.add(elements.Rect(corner, opposite).right().at((0, 0)).fill(CASE))
    _write(drawing, ((corner[0] + opposite[0]) / 2, opposite[1] + 0.45), title, "center")


def _write(
    drawing: schemdraw.Drawing, at: Point, words: str, align: Halign, colour: str = INK
) -> None:
    label = elements.Label().right().at(at)
    drawing.add(
        label.label(words, "center", ofst=(0, 0), halign=align, valign="center", color=colour)
    )
