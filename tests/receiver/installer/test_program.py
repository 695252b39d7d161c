import tomllib

import pytest

from p1relay.installer import program
from p1relay.installer.drive import Drive
from p1relay.installer.program import NODE, USB_RADIO, InstallationError, import_order
from tests.board.bench import files_of
from tests.support.environment import ROOT


@pytest.mark.parametrize("name", [NODE, USB_RADIO])
def test_a_module_comes_after_those_that_it_imports(name):
    order = import_order(name)
    assert order[-1] == name
    assert order.index("p1link.airtime") < order.index("p1link.settings")
    assert order.index("p1node.console") < order.index("p1node.device")
    assert "p1link.aes_host" not in order


@pytest.mark.mostly_long(quick=2)
@pytest.mark.parametrize(
    ("module", "setting"),
    [
        ("p1link.parity", 'P1RELAY_SERIAL_FORMAT = "9600 7E1"'),
        ("p1link.rendezvous", 'P1RELAY_SPREADING_FACTOR = "auto"'),
        ("p1node.search", 'P1RELAY_SPREADING_FACTOR = "auto"'),
    ],
)
def test_what_only_some_settings_need_is_always_copied_but_not_always_loaded(module, setting):
    assert module.replace(".", "/") + ".py" in program.library_files(NODE)
    assert module.encode() in program.root_files(NODE, setting)["code.py"]
    assert module.encode() not in program.root_files(NODE, "")["code.py"]


@pytest.mark.parametrize(("name", "optional"), [(NODE, set(program._OPTIONAL)), (USB_RADIO, set())])
def test_the_optional_modules_are_exactly_those_imported_only_inside_functions(name, optional):
    trees = program._parse_with_imports([name], with_optional=True).values()
    inside_functions = {
        module
        for tree in trees
        for module in set(program._our_imports(tree, with_optional=True))
        if module not in program._our_imports(tree, with_optional=False)
    }
    assert inside_functions - set(import_order(name)) == optional


def test_the_driver_for_boards_is_the_pinned_one():
    dependencies = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    assert f"adafruit-circuitpython-rfm9x=={program.DRIVER_VERSION}" in dependencies


def test_another_driver_is_refused_before_anything_is_written(tmp_path, monkeypatch):
    monkeypatch.setattr(program, "DRIVER_VERSION", "9.9.9")
    (tmp_path / "code.py").write_text("mine")
    with pytest.raises(InstallationError, match=r"rfm9x==9\.9\.9"):
        Drive(tmp_path).install(NODE, "")
    assert files_of(tmp_path) == {"code.py": b"mine"}
