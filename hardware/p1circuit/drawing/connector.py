"""Draws the RJ12 pin-out, with a guide to telling a straight cable from a crossed cable."""

from p1circuit.design import PORT_PINS
from p1circuit.drawing.sheet import CASE, FAINT, GOLD, INK, Point, Sheet

_PITCH = 18
_PLUG_WIDTH = 7 * _PITCH
# These wire colours are only an example. A cable is straight if its two plugs have the colours in
# the same order.
_CORES = ("#d0d7de", INK, "#d1242f", "#1a7f37", "#f5d400", "#0969da")


def connector() -> str:
    sheet = Sheet("The P1 port: RJ12, six contacts", 760, 560)
    _caption(sheet, (24, 84), "The meter's socket", "Looking in, latch slot down")
    _draw_socket(sheet, (44, 144))
    _caption(sheet, (270, 84), "The plug", "Contacts towards you, cable down")
    _draw_plug(sheet, (300, 144), _CORES)
    for number, pin in PORT_PINS.items():
        y = 108 + number * 24
        sheet.text((560, y), str(number), 15, bold=True)
        sheet.text((582, y), pin.signal, 15)

    _caption(sheet, (24, 340), "Straight cable", "Both ends have the colours in the same order")
    _caption(sheet, (410, 340), "Crossed cable", "One end is reversed: pin 1 arrives on pin 6")
    for left, far_end in ((24, _CORES), (410, _CORES[::-1])):
        _draw_plug(sheet, (left, 400), _CORES)
        _draw_plug(sheet, (left + 160, 400), far_end)
    return sheet.svg()


def _caption(sheet: Sheet, at: Point, title: str, note: str) -> None:
    sheet.text(at, title, 15, bold=True)
    sheet.text((at[0], at[1] + 20), note, colour=FAINT)


def _draw_contacts(sheet: Sheet, left: float, top: float, number_y: float) -> None:
    for number in PORT_PINS:
        x = left + number * _PITCH
        sheet.box((x - 4, top), (8, 26), GOLD)
        sheet.text((x, number_y), str(number), align="middle", bold=True)


def _draw_socket(sheet: Sheet, corner: Point) -> None:
    left, top = corner
    sheet.box((left - 12, top), (_PLUG_WIDTH + 24, 124), CASE, rounding=6)
    sheet.shape(f"M{left},{top + 12} h{_PLUG_WIDTH} v74 h-36 v26 h-54 v-26 h-36 z", "#454c54")
    _draw_contacts(sheet, left, top + 12, top - 12)


def _draw_plug(sheet: Sheet, corner: Point, cores: tuple[str, ...]) -> None:
    left, top = corner
    sheet.box((left + 8, top + 96), (_PLUG_WIDTH - 16, 36), "#8c959f")
    sheet.box(corner, (_PLUG_WIDTH, 100), CASE, rounding=6)
    for number, colour in enumerate(cores, start=1):
        sheet.box((left + number * _PITCH - 4, top + 26), (8, 74), colour)
    _draw_contacts(sheet, left, top, top - 12)
