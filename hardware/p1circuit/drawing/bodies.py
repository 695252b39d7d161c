"""Draws each part as it looks from above, with its leads in one column of stripboard holes."""

from p1circuit.design import RESISTOR_TOLERANCE, Part, Resistor
from p1circuit.drawing.sheet import INK, PAPER, Point, Sheet

_METAL = "#6e7781"
_PLASTIC = "#2b2f36"
_BAND_COLOURS = {
    "black": "#000000",
    "brown": "#7b4a1e",
    "red": "#d1242f",
    "orange": "#f08a00",
    "yellow": "#f5d400",
    "green": "#1a7f37",
    "blue": "#0969da",
    "violet": "#8250df",
    "grey": "#8c959f",
    "white": PAPER,
    "gold": "#b8952e",
}
_TOLERANCE_BANDS = {0.05: "gold"}


def bands(resistor: Resistor) -> list[str]:
    colours = list(_BAND_COLOURS)
    first, second, *zeros = map(int, str(resistor.ohms))
    digits = (first, second, len(zeros))
    return [*(colours[digit] for digit in digits), _TOLERANCE_BANDS[RESISTOR_TOLERANCE]]


def draw_lead(sheet: Sheet, points: list[Point]) -> None:
    sheet.line(points, _METAL, 3)
    for point in points:
        sheet.dot(point, 5, _METAL, INK)


def draw_part(sheet: Sheet, part: Part, leads: list[Point]) -> None:
    draw_lead(sheet, leads)
    x, y = leads[0][0], (leads[0][1] + leads[-1][1]) / 2
    if isinstance(part, Resistor):
        sheet.box((x - 9, y - 26), (18, 52), "#ead9b5", rounding=7)
        for offset, band in zip((-19, -10, -1, 14), bands(part), strict=True):
            sheet.box((x - 8.5, y + offset), (17, 5), _BAND_COLOURS[band], "none")
        _tag(sheet, (x + 24, y), part.name)
    elif len(leads) == 2:
        towards_cathode = 1 if leads[1][1] > y else -1
        sheet.box((x - 10, y - 26), (20, 52), _PLASTIC, rounding=3)
        sheet.box((x - 9.5, y + 17 * towards_cathode - 4), (19, 8), "#e6eaef", "none")
        _tag(sheet, (x + 25, y), part.name)
    else:
        _draw_to92(sheet, part.name, leads)


def _draw_to92(sheet: Sheet, name: str, leads: list[Point]) -> None:
    """Draws a 2N3904 transistor from above, with its flat side facing right.

    Seen from the flat side, the leads are emitter, base and collector from left to right. The
    collector is therefore the top lead in this drawing.
    """
    x, y = leads[1]
    sheet.shape(f"M{x + 12:g},{y - 33:g} a35,35 0 1 0 0,66 z", _PLASTIC)
    sheet.box((x + 12, y - 33), (3, 66), PAPER)
    for letter, (_, lead_y) in zip("CBE", leads, strict=True):
        sheet.text((x, lead_y), letter, 13, "middle", PAPER, bold=True)
    _tag(sheet, (x - 4, y - 50), name)


def _tag(sheet: Sheet, centre: Point, name: str) -> None:
    sheet.box((centre[0] - 12, centre[1] - 9), (24, 18), PAPER, rounding=4)
    sheet.text(centre, name, 13, "middle", bold=True)
