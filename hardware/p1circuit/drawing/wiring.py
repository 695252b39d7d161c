"""Draws the soldering guide, which shows the meter's cable, stripboard, USB plug and board."""

from collections.abc import Sequence

from p1circuit.boards import Board
from p1circuit.design import PARTS, PLUG_PINS, PORT_PINS, Q1, Net, Part, Resistor
from p1circuit.drawing import stripboard
from p1circuit.drawing.bodies import bands, draw_lead, draw_part
from p1circuit.drawing.sheet import CASE, FAINT, GOLD, INK, NET_COLOURS, PAPER, Point, Sheet
from p1circuit.drawing.stripboard import Hole

_PITCH = 22
_FIRST_HOLE = (274, 150)
_BOARD_LEFT, _BOARD_RIGHT, _BOARD_TOP, _BOARD_BOTTOM = 770, 950, 150, 540
_PLUG_WIRES = {"-": "USB plug, ground (black)", "+": "USB plug, +5 V (red)"}


def wiring(board: Board) -> str:
    sheet = Sheet(f"P1 adapter for the {board.title}: wiring", 1020, 840)
    _draw_stripboard(sheet)
    _draw_board(sheet, board)
    _draw_cable(sheet)
    _draw_header_wires(sheet, board)
    _draw_usb_plug(sheet, board)
    _draw_key(sheet, board)
    sheet.text((24, 592), "Fit the antenna before you power the board.", bold=True)
    return sheet.svg()


def _at(hole: Hole) -> Point:
    row = stripboard.STRIPS.index(hole.strip)
    return _FIRST_HOLE[0] + (hole.column - 1) * _PITCH, _FIRST_HOLE[1] + row * _PITCH


def _wire(sheet: Sheet, net: Net, points: list[Point]) -> None:
    """Draws a wire with a white outline, so that a crossing does not look like a joint."""
    sheet.line(points, PAPER, 8)
    sheet.line(points, NET_COLOURS[net], 4)
    for point in (points[0], points[-1]):
        sheet.dot(point, 5.5, NET_COLOURS[net])


def _draw_stripboard(sheet: Sheet) -> None:
    left, top = (value - _PITCH * 0.7 for value in _FIRST_HOLE)
    width, height = (_PITCH * (n + 0.4) for n in (stripboard.COLUMNS, len(stripboard.STRIPS)))
    sheet.text((left, 76), "Stripboard, seen from the side with the parts", bold=True)
    sheet.text((left, 95), "The copper is underneath and runs across. Cut no strip.", colour=FAINT)
    sheet.box((left, top), (width, height), "#fbf3e2", rounding=4)
    columns = range(1, stripboard.COLUMNS + 1)
    for strip in stripboard.STRIPS:
        y = _at(Hole(strip, 1))[1]
        sheet.box((left + 4, y - 8), (width - 8, 16), "#f0cfa8", "none")
        sheet.text((_FIRST_HOLE[0] + 1.5 * _PITCH, y), strip, 12, "middle")
        for column in columns:
            sheet.dot(_at(Hole(strip, column)), 2.5, PAPER, "#b08d63")
    for column in columns:
        sheet.text((_at(Hole("A", column))[0], top - 11), str(column), 11, "middle", FAINT)
    draw_lead(sheet, [_at(hole) for hole in stripboard.LINK])
    for part in PARTS:
        draw_part(sheet, part, [_at(hole) for hole in stripboard.LEADS[part.name]])


def _draw_cable(sheet: Sheet) -> None:
    """Draws the RJ12 plug and its wires to the stripboard.

    The plug points left with its contacts facing the viewer, so pin 1 is at the bottom.
    """
    sheet.text((24, 196), "RJ12 plug, to the meter", bold=True)
    sheet.text((24, 215), "Contacts towards you,\nlatch at the back", colour=FAINT)
    sheet.box((24, 262), (84, 230), CASE, rounding=6)
    for number, pin in PORT_PINS.items():
        y = _at(stripboard.PORT_HOLES[6])[1] + (6 - number) * 38
        sheet.box((24, y - 6), (34, 12), GOLD)
        sheet.text((72, y), str(number), 15, "middle", bold=True)
        sheet.text((114, y - 13), pin.signal, 12)
        if pin.net is None:
            sheet.line([(92, y), (130, y)], "#afb8c1", 4)
            continue
        hole_x, hole_y = _at(stripboard.PORT_HOLES[number])
        lane = {1: 204, 2: 226, 3: 244, 5: 226, 6: 204}[number]
        # A wire to any but the leftmost hole comes from below, so that it covers no other hole.
        level = hole_y if hole_x == _FIRST_HOLE[0] else hole_y + 28
        route = [(92, y), (lane, y), (lane, level), (hole_x, level), (hole_x, hole_y)]
        _wire(sheet, pin.net, route)
    sheet.text((24, 540), "Go by each core's place in the plug.\nColours differ between cables.")


def _pin_at(is_right: bool, place: int) -> Point:
    return _BOARD_RIGHT - 16 if is_right else _BOARD_LEFT + 16, _BOARD_TOP + 24 + place * _PITCH


def _draw_board(sheet: Sheet, board: Board) -> None:
    middle = (_BOARD_LEFT + _BOARD_RIGHT) / 2
    sheet.text((middle, 76), board.title, align="middle", bold=True)
    sheet.text((middle, 95), f"Seen from {board.view}", align="middle", colour=FAINT)
    size = (_BOARD_RIGHT - _BOARD_LEFT, _BOARD_BOTTOM - _BOARD_TOP)
    sheet.box((_BOARD_LEFT, _BOARD_TOP), size, "#e4ecf5", rounding=12)
    sheet.box((middle - 26, _BOARD_BOTTOM - 20), (52, 26), "#c8d1da", rounding=3)
    sheet.text((middle, _BOARD_BOTTOM - 7), "USB", 12, "middle")
    used = {board.position(net) for net in board.pins}
    for is_right, column in ((False, board.left), (True, board.right)):
        for place, label in enumerate(column):
            x, y = _pin_at(is_right, place)
            sheet.dot((x, y), 6, GOLD, INK)
            at, align = ((x - 13, y), "end") if is_right else ((x + 13, y), "start")
            is_used = (is_right, place) in used
            sheet.text(at, label, 15 if is_used else 12, align, INK if is_used else FAINT, is_used)


def _draw_header_wires(sheet: Sheet, board: Board) -> None:
    """Draws the wires from the stripboard to the microcontroller board's pins.

    Wires to the right-hand pins go around the top of the board, side by side without crossing.
    """
    for order, (net, hole) in enumerate(stripboard.HEADER_HOLES.items()):
        is_right, place = board.position(net)
        start, pin = _at(hole), _pin_at(is_right, place)
        lane = 692 + 14 * order
        if is_right:
            above, beyond = 114 + 12 * order, _BOARD_RIGHT + 42 - 14 * order
            turns = [(lane, start[1]), (lane, above), (beyond, above), (beyond, pin[1])]
        else:
            turns = [(_BOARD_LEFT - 20, start[1]), (_BOARD_LEFT - 20, pin[1])]
        _wire(sheet, net, [start, *turns, pin])


def _draw_usb_plug(sheet: Sheet, board: Board) -> None:
    x, top = (_BOARD_LEFT + _BOARD_RIGHT) / 2, _BOARD_BOTTOM + 12
    for order, (name, hole) in enumerate(stripboard.PLUG_HOLES.items()):
        start = _at(hole)
        lane, below, entry = 706 - 14 * order, top + 72 + 14 * order, x - 12 + 24 * order
        turns = [(lane, start[1]), (lane, below), (entry, below)]
        _wire(sheet, PLUG_PINS[name], [start, *turns, (entry, top + 50)])
    sheet.box((x - 19, top), (38, 16), "#c8d1da", rounding=3)
    sheet.box((x - 28, top + 16), (56, 42), INK, rounding=6)
    for offset, sign in ((-12, "\N{MINUS SIGN}"), (12, "+")):
        sheet.text((x + offset, top + 42), sign, 18, "middle", PAPER, bold=True)
    sheet.text((x + 36, top + 28), f"{board.usb}\nplug", bold=True)


def _draw_key(sheet: Sheet, board: Board) -> None:
    rows = [("Part", "Value", "Holes", "Look for")]
    for part in PARTS:
        holes = ", ".join(map(str, sorted(stripboard.LEADS[part.name])))
        rows.append((part.name, part.value, holes, _hint(part)))
    rows.append(("Link", "bare wire", ", ".join(map(str, stripboard.LINK)), "Joins both grounds"))
    _draw_table(sheet, (24, 80, 180, 310), 640, rows)

    wires = [(str(hole), f"Pin {board.pins[net]}") for net, hole in stripboard.HEADER_HOLES.items()]
    wires += [(str(hole), _PLUG_WIRES[name]) for name, hole in stripboard.PLUG_HOLES.items()]
    _draw_table(sheet, (692, 750), 706, [("Hole", "Wire to"), *wires])


def _draw_table(
    sheet: Sheet, columns: Sequence[int], top: int, rows: Sequence[Sequence[str]]
) -> None:
    for number, row in enumerate(rows):
        for x, words in zip(columns, row, strict=True):
            sheet.text((x, top + number * 22), words, bold=number == 0)


def _hint(part: Part) -> str:
    if isinstance(part, Resistor):
        return ", ".join(bands(part)).capitalize()
    holes = stripboard.LEADS[part.name]
    if part is Q1:
        return f"Flat side to the right, emitter in {holes[-1]}"
    return f"Ring towards {holes[-1]}"
