"""Today's `node install` and `radio install`, over a drive that a release wrote."""

import tomllib

import pytest

from tests.board.bench import files_of, make_drive
from tests.board.conftest import WITH_KEY, frames

OWN_FILES = {"boot.py": b"# mine", "lib/other.mpy": b"C\6", "lib/p1node/notes.txt": b"mine"}
OWN_SETTINGS = {"P1RELAY_PIN_RX": "D5", "MINE": "1"}
STALE = (
    "lib/p1node/uplink.mpy",
    "lib/p1node/RETIRED.PY",
    "lib/p1link/radio/__init__.py",
    "lib/p1link/old/deeper/module.mpy",
    "lib/p1link/__pycache__/mask.cpython-311.pyc",
    "lib/adafruit_rfm9x.mpy",
)


def modules_of(drive):
    files = files_of(drive)
    return {name: files[name] for name in files if name.lower().endswith(("py", "pyc"))}


@pytest.mark.parametrize("program", ["node", "radio"])
def test_no_stale_module_stays_and_the_users_own_things_do(
    make_home, each_release, today, tmp_path, program
):
    home, fresh = make_home(*WITH_KEY, run=each_release.run), make_drive(tmp_path / "fresh")
    for name, content in {**dict.fromkeys(STALE, b"raise SystemExit"), **OWN_FILES}.items():
        (home.drive / name).parent.mkdir(parents=True, exist_ok=True)
        (home.drive / name).write_bytes(content)
    for key, value in OWN_SETTINGS.items():
        home.add_setting(f'{key} = "{value}"')
    config = ("--config", home.config_path) if program == "node" else ()
    for drive in (home.drive, fresh):
        today.run(program, "install", drive, *config, check=True)

    modules = modules_of(home.drive)
    assert {name: modules[name] for name in modules.keys() - OWN_FILES} == modules_of(fresh)
    assert not (home.drive / "lib/p1link/radio").exists()  # it would hide radio.py
    assert OWN_FILES.items() <= files_of(home.drive).items()
    old, new = ((each / "settings.toml").read_text() for each in (home.drive, fresh))
    assert tomllib.loads(old) == tomllib.loads(new) | OWN_SETTINGS
    assert old.count("# Written by") == 1


def test_the_updated_node_relays(make_home, each_release, today):
    home, sent = make_home(*WITH_KEY, run=each_release.run), frames("t210dr", 3)
    today.run("node", "install", home.drive, "--config", home.config_path, check=True)
    home.board.boot()
    home.play(sent, 10)
    assert home.frames == sent
