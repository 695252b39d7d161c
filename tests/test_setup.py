"""The parts of `make install` that work on a folder of their own. tests/system runs the whole."""

import ast
import os
import subprocess
import sys
from pathlib import Path

import pytest

from p1relay.cli.parameters import DEFAULT_CONFIG
from p1relay.config import Config
from p1relay.service.host.locks import exclusive
from p1relay.service.store.database import FILE_NAME
from p1setup import places, service, spi, store_copy
from p1setup.commands import SetupError
from p1setup.dialogue import Dialogue
from p1setup.needs import Login, Needs, needs_of
from p1setup.program import Program
from tests.receiver.service.rig import NODE_METER, cable_meter
from tests.support.environment import ROOT

UNIT_TEXT = service.SHIPPED_UNIT.read_text()
BOTH = ["dtparam=spi=on", "dtoverlay=spi0-0cs"]


def test_it_needs_only_the_standard_library():
    imported = set()
    for path in (ROOT / "receiver/p1setup").glob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())) if path.stem != "print_needs" else ():
            if isinstance(node, ast.Import):
                imported |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                imported.add(node.module)
    assert {name.split(".")[0] for name in imported} - sys.stdlib_module_names == {"p1setup"}


def test_it_agrees_with_the_gateway_and_the_unit_on_where_things_are():
    assert (DEFAULT_CONFIG, Config.state_dir) == (places.CONFIG, places.STATE_DIR)
    assert store_copy.STORE == FILE_NAME
    command = Program(places.PROGRAM).command
    assert f"\nExecStart={command} gateway --config {places.CONFIG}\n" in UNIT_TEXT
    assert f"\nUser={places.USER}\n" in UNIT_TEXT


def test_only_a_changed_setting_makes_a_unit_the_user_s():
    # If this fails after a change to the unit, add its digest to the list, and keep the others.
    assert not service.is_edited(UNIT_TEXT), service.settings_digest(UNIT_TEXT)
    assert not service.is_edited(f"# Mine\n\n{UNIT_TEXT}")
    assert service.is_edited(UNIT_TEXT.replace("RestartSec=10", "RestartSec=20"))
    assert service.is_edited(UNIT_TEXT.replace("ProtectHome=yes", "#ProtectHome=yes"))


@pytest.mark.long
@pytest.mark.parametrize("commit", ["95a4904", "46bf582", "9d19fec"])
def test_the_unit_of_each_release_is_replaced(commit):
    show = ["git", "-C", ROOT, "show", f"{commit}:receiver/systemd/p1relay.service"]
    result = subprocess.run(show, capture_output=True, text=True, check=False)
    if result.returncode:
        pytest.skip("this needs the project's history")
    assert not service.is_edited(result.stdout)


@pytest.mark.parametrize(
    ("text", "missing"),
    [
        ("#dtparam=spi=on\n[cm4]\notg_mode=1", BOTH),
        ("[pi4]\ndtparam=spi=on\ndtoverlay=spi0-0cs\n", BOTH),
        ("dtparam=spi=on\r\n", BOTH[1:]),
        ("dtparam=spi=on\ndtoverlay=spi0-0cs\ndtparam=spi=off\n", BOTH[:1]),
        ("[cm5]\n[all]\ndtparam=spi=on\ndtoverlay=spi0-0cs\n", []),
    ],
)
def test_spi_is_switched_on_once_and_for_every_model(tmp_path, text, missing):
    path = tmp_path / "config.txt"
    path.write_bytes(text.encode())
    assert spi.missing_lines(path) == missing
    assert spi.switch_on(path) == bool(missing)
    assert path.read_bytes().startswith(text.encode())
    assert not spi.switch_on(path)


def test_a_machine_that_is_no_pi_gets_no_boot_settings(tmp_path):
    assert not spi.switch_on(tmp_path / "config.txt")
    assert not any(tmp_path.iterdir())


@pytest.fixture
def _no_flush(monkeypatch):
    """Flushing every disk can take a busy machine many seconds."""
    monkeypatch.setattr(os, "sync", lambda: None)


def fill(folder, version):
    (folder / f"lib/python3.11/site-packages/p1relay-{version}.dist-info").mkdir(parents=True)
    return folder


@pytest.mark.usefixtures("_no_flush")
def test_an_earlier_manual_s_program_is_replaced_and_can_be_gone_back_to(tmp_path):
    program = Program(fill(tmp_path / "p1relay", "0.1.0"))
    program.check_replaceable()
    new, old = fill(program.new_folder(), "0.4.0"), program.in_use()
    assert program.version == "0.1.0"
    program.use(new)
    assert program.version == "0.4.0"
    program.use(old)
    program.remove_unused()
    assert (program.version, new.exists()) == ("0.1.0", False)
    program.remove()
    assert not any(tmp_path.iterdir())


def test_a_program_folder_with_the_user_s_files_is_not_replaced(tmp_path):
    (fill(tmp_path, "0.3.0") / "notes.txt").touch()
    with pytest.raises(SetupError, match=r"also holds notes\.txt"):
        Program(tmp_path).check_replaceable()


def files_in(folder):
    return {file.name: (file.read_text(), file.stat().st_mode) for file in folder.iterdir()}


@pytest.mark.usefixtures("_no_flush")
def test_the_store_is_put_back_as_it_was(tmp_path):
    state, copies = tmp_path / "state", tmp_path / "copies"
    state.mkdir()
    assert store_copy.copy_store(state, copies, "0.3.0") is None
    (state / FILE_NAME).touch(0o600)
    (state / FILE_NAME).write_text("old")
    before = files_in(state)
    with exclusive(state), pytest.raises(SetupError, match="other than the service"):
        store_copy.copy_store(state, copies, "0.3.0")
    copy = store_copy.copy_store(state, copies, "0.3.0")
    for name in (FILE_NAME, f"{FILE_NAME}-wal"):
        (state / name).write_text("new")
    store_copy.put_back(copy, state)
    assert files_in(state) == files_in(copy) == before


@pytest.mark.parametrize(
    ("text", "needs"),
    [
        (
            f'[mqtt]\nusername = "home"\npassword = "a b"{NODE_METER}',
            Needs(places.STATE_DIR, True, True, True, Login("home", "a b")),
        ),
        (
            f'state_dir = "/srv/p1"\n[mqtt]\nhost = "nas"\n[radio]\nserial = "auto"{NODE_METER}',
            Needs(Path("/srv/p1"), has_node=True),
        ),
        (cable_meter("auto"), Needs(has_local_broker=True)),
        (
            f'state_dir = "/srv/p1"\n[mqtt]\nusername = "a"\npassword_env = "UNSET"{NODE_METER}',
            Needs(Path("/srv/p1")),
        ),
        ("nonsense", Needs()),
    ],
    ids=["bonnet", "usb radio", "cable", "secret from systemd", "wrong"],
)
def test_what_a_configuration_needs(tmp_path, text, needs):
    (tmp_path / "config.toml").write_text(text)
    assert needs_of(tmp_path / "config.toml", Path(sys.executable)) == needs


def test_piped_answers_are_read_one_by_one_and_none_is_no_consent(tmp_path, monkeypatch):
    (tmp_path / "answers").write_text("what?\nN\n \na\nb\nc\nc\nfor init\n")
    dialogue = Dialogue(asks=True)
    with (tmp_path / "answers").open() as answers:
        monkeypatch.setattr(sys, "stdin", answers)
        assert not dialogue.confirm("Go ahead?", default=True)
        assert dialogue.new_password("Password") == "c"
        assert answers.read() == "for init\n"
        with pytest.raises(SetupError, match="YES=1"):
            dialogue.agree_to("This will:", [], default=True)
