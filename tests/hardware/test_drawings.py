"""The pictures and the manual show the circuit that is simulated, on the firmware's pins."""

import re
from xml.etree import ElementTree

import pytest

from p1circuit import manual, tables
from p1circuit.boards import BOARDS
from p1circuit.design import PARTS, PLUG_PINS, PORT_PINS, Q1, R1, R2, Net
from p1circuit.drawing import schematic, stripboard
from p1circuit.drawing.bodies import bands
from p1circuit.simulation.ngspice import Ngspice
from p1node.boards import BOARDS as PROFILES
from tests.support.environment import ROOT, program

HEADER_NETS = (Net.BOARD_3V3, Net.RX, Net.GROUND)
STALE = "run `python -m p1circuit`"
PAGE = manual.README.read_text(encoding="utf-8")
STEPS = (ROOT / "docs/use/building.md").read_text(encoding="utf-8")
each_board = pytest.mark.parametrize("board", BOARDS, ids=lambda board: board.profile)


def terminals(leads, port, plug, header):
    """Every place where something connects, with the net that the design gives it."""
    found = [pair for part in PARTS for pair in zip(leads[part.name], part.nets, strict=True)]
    found += [(port[number], pin.net) for number, pin in PORT_PINS.items() if pin.net]
    found += [(plug[name], net) for name, net in PLUG_PINS.items()]
    return found + [(header[net], net) for net in HEADER_NETS]


def traced_nets(found, conductors):
    """The design's nets that meet on each piece of metal; one each if it is drawn right."""
    islands = [{place} for place, _ in found]
    for conductor in (*map(set, conductors), *list(islands)):
        touched = [island for island in islands if island & conductor]
        islands = [island for island in islands if not island & conductor]
        islands.append(conductor.union(*touched))
    nets = (sorted({net for place, net in found if place in island}) for island in islands)
    return sorted(filter(None, nets))


def stripboard_terminals():
    return terminals(
        stripboard.LEADS, stripboard.PORT_HOLES, stripboard.PLUG_HOLES, stripboard.HEADER_HOLES
    )


def strips():
    columns = range(1, stripboard.COLUMNS + 1)
    return [[stripboard.Hole(strip, column) for column in columns] for strip in stripboard.STRIPS]


ONE_EACH = sorted([net] for net in Net)


def test_the_schematic_has_the_designs_connections_and_no_others():
    found = terminals(
        schematic.LEADS, schematic.PORT_POINTS, schematic.PLUG_POINTS, schematic.HEADER_POINTS
    )
    assert traced_nets(found, [*schematic.WIRES, schematic.GROUNDS]) == ONE_EACH


def test_the_stripboard_has_the_designs_connections_and_no_others():
    assert traced_nets(stripboard_terminals(), [*strips(), stripboard.LINK]) == ONE_EACH


def test_tracing_finds_a_break_and_a_short():
    found = stripboard_terminals()
    assert traced_nets(found, strips()).count([Net.GROUND]) == 2
    bridge = stripboard.LEADS[R2.name]
    assert [Net.BASE, Net.DATA] in traced_nets(found, [*strips(), bridge])


def test_every_lead_has_its_own_hole_and_every_part_has_room():
    holes = [*(hole for hole, _ in stripboard_terminals()), *stripboard.LINK]
    assert len(holes) == len(set(holes))
    for name, leads in stripboard.LEADS.items():
        rows = [stripboard.STRIPS.index(hole.strip) for hole in leads]
        if name == Q1.name:  # collector at the top, or the flat side is drawn the wrong way
            assert rows == [rows[0], rows[0] + 1, rows[0] + 2]
        else:
            assert abs(rows[0] - rows[1]) >= 4


def test_the_strips_that_the_manual_names_carry_what_it_says():
    nets = {hole.strip: net for hole, net in stripboard_terminals()}
    named = {strip: nets[strip] for strip in re.findall(r"strip\s([A-Z])\b", STEPS)}
    assert named == {"K": Net.GROUND, "L": Net.PLUG_5V, "P": Net.METER_5V}


def test_colour_bands():
    assert bands(R1) == ["brown", "red", "red", "gold"]
    assert bands(R2) == ["yellow", "violet", "red", "gold"]


def test_every_board_of_the_firmware_is_drawn():
    assert {board.profile for board in BOARDS} == set(PROFILES)


@each_board
def test_the_data_wire_goes_to_the_pin_that_the_firmware_reads(board):
    # What a board prints as IO4, CircuitPython calls D4.
    assert board.pins[Net.RX].replace("IO", "D") == PROFILES[board.profile]["rx"]


@each_board
@pytest.mark.parametrize("kind", ["schematic", "wiring"])
def test_a_picture_names_every_part_and_pin(board, kind):
    root = ElementTree.fromstring(manual.pictures()[f"{board.profile}_{kind}.svg"])
    words = {text.strip() for text in root.itertext()}
    assert words >= {text for part in PARTS for text in (part.name, part.value)}
    assert words >= {*board.pins.values(), *(pin.signal for pin in PORT_PINS.values())}


def test_pictures_bring_their_own_background_for_dark_pages():
    for svg in manual.pictures().values():
        root = ElementTree.fromstring(svg)
        paper = root.find("{*}rect").attrib
        assert paper["fill"] == "#ffffff"
        assert (paper["width"], paper["height"]) == (root.get("width"), root.get("height"))


def test_the_pictures_are_current_and_in_the_manual():
    stored = {path.name: path.read_text(encoding="utf-8") for path in manual.PICTURES.glob("*.svg")}
    drawn = manual.pictures()
    assert [name for name in {*stored, *drawn} if stored.get(name) != drawn.get(name)] == [], STALE
    assert set(re.findall(r"pictures/(.*?)\)", PAGE + STEPS)) == set(drawn)


def test_the_parts_list_is_current():
    assert manual.with_table(PAGE, "parts", tables.parts_table()) == PAGE, STALE


@pytest.mark.long
def test_the_manuals_figures_are_the_simulated_ones():
    number = re.compile(r"\d+(?:\.\d+)?")
    fresh = manual.with_fresh_tables(PAGE, Ngspice(program("ngspice")))
    assert number.sub("#", fresh) == number.sub("#", PAGE), STALE
    for written, simulated in zip(number.findall(PAGE), number.findall(fresh), strict=True):
        # Another version of ngspice may round the last digit the other way.
        last_digit = 10 ** -len(written.partition(".")[2])
        assert float(written) == pytest.approx(float(simulated), abs=1.01 * last_digit), STALE


def test_a_page_that_lost_its_marker_is_refused():
    with pytest.raises(ValueError, match="generated: parts"):
        manual.with_table("# Hardware\n", "parts", "")
