"""The boards' code uses, and the bench offers, only what CircuitPython has."""

import ast
import sysconfig
from pathlib import Path

import pytest

from p1relay.installer.program import NODE, USB_RADIO, library_files, root_files
from tests.board.bench import FEATHER, STANDINS, TTGO
from tests.board.standins._names import NAMES

STUBS = Path(sysconfig.get_path("purelib"))
OUR_SOURCES = {
    name: ast.parse(source)
    for each in (NODE, USB_RADIO)
    for name, source in (library_files(each) | root_files(each, "")).items()
    if not name.startswith("adafruit")
}
# Only MicroPython's interpreter can give these their attributes, so the bench cannot hide any.
NATIVE_OBJECTS = ("sys.implementation", "sys.stdin")
# Prints the public names of each owner in OWNERS, on the bench or on the real firmware.
LIST_NAMES = """
for owner in OWNERS:
    parts = owner.split(".")
    value = __import__(parts[0])
    for part in parts[1:]:
        value = getattr(value, part)
    print("names of", owner, *[name for name in dir(value) if name[0] != "_"])
"""


def listed_names(output):
    rows = [line.partition("names of ")[2].split() for line in output.splitlines()]
    return {row[0]: set(row[1:]) for row in rows if row}


def run_on_the_bench(home, script):
    (home.drive / "probe.py").write_text(script)
    home.board.boot("probe.py")
    home.board.run(0.1)
    return home.board.console.text


def test_no_stand_in_offers_a_name_that_circuitpython_lacks(make_home):
    owners = [owner for owner in NAMES if owner not in NATIVE_OBJECTS]
    offered = listed_names(run_on_the_bench(make_home(), f"OWNERS = {owners}{LIST_NAMES}"))
    assert list(offered) == owners
    extra = {f"{owner}.{name}" for owner in owners for name in offered[owner]}
    assert extra - {f"{owner}.{name}" for owner in owners for name in NAMES[owner].split()} == set()


def test_each_stand_in_is_a_module_of_circuitpython():
    assert {path.stem for path in STANDINS.glob("[!_]*.py")} <= NAMES.keys()


@pytest.mark.mostly_long(quick=1)
@pytest.mark.parametrize("module", ["cryptolib", "machine", "uctypes", "hashlib"])
def test_micropythons_other_modules_are_hidden(make_home, module):
    assert "ImportError" in run_on_the_bench(make_home(), f"import {module}")


def definitions(body, owner):
    """Each function's dotted name, with the names of its parameters."""
    for node in body:
        if isinstance(node, ast.ClassDef):
            yield from definitions(node.body, f"{owner}.{node.name}")
        elif isinstance(node, ast.FunctionDef) and not node.decorator_list:
            parameters = [*node.args.args, *node.args.kwonlyargs, node.args.vararg, node.args.kwarg]
            yield f"{owner}.{node.name}", {each.arg for each in parameters if each}


@pytest.mark.parametrize("module", ["aesio", "busio", "digitalio"])
def test_a_stand_in_takes_no_argument_that_the_original_lacks(module):
    stub = ast.parse((STUBS / f"{module}-stubs/__init__.pyi").read_text())
    stand_in = ast.parse((STANDINS / f"{module}.py").read_text())
    originals = dict(definitions(stub.body, module))
    for name, parameters in definitions(stand_in.body, module):
        assert parameters <= originals[name], name


@pytest.mark.parametrize("wiring", [FEATHER, TTGO], ids=["Feather", "TTGO"])
def test_the_benchs_pins_are_those_of_the_real_build(wiring):
    stub = ast.parse((STUBS / "board_definitions" / wiring[0] / "__init__.pyi").read_text())
    pins = {node.target.id for node in stub.body if isinstance(node, ast.AnnAssign)}
    assert set(" ".join(wiring[1:]).split()) <= pins


def names_used(node):
    """The owner and name of all that the code takes from a module, as far as it runs on a board."""
    match node:
        case ast.If(test=ast.Name(id="TYPE_CHECKING")):
            return
        case ast.Import(names=aliases):
            yield from (("", alias.name) for alias in aliases)
        case ast.ImportFrom(module=module, names=aliases):
            yield "", module
            yield from ((module, alias.name) for alias in aliases)
        case ast.Attribute(value=owner, attr=name):
            yield ast.unparse(owner), name
    for child in ast.iter_child_nodes(node):
        yield from names_used(child)


@pytest.mark.parametrize("path", OUR_SOURCES)
def test_the_boards_code_uses_only_names_that_circuitpython_has(path):
    """Unlike a run, this reaches every line. Unlike mypy, no comment can silence it."""
    for owner, name in names_used(OUR_SOURCES[path]):
        if not owner:
            assert name in NAMES or name.startswith(("p1link", "p1node", "adafruit_rfm9x"))
        elif owner in NAMES:
            assert name in NAMES[owner].split(), f"{owner}.{name}"
