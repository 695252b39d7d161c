import shutil
import tomllib

import pytest
from click.testing import CliRunner

from p1node.config import Settings
from p1relay.cli.main import main
from p1relay.config import load_config
from p1relay.installer import drive as drives
from tests.board.bench import BOOT_OUT, files_of, make_drive
from tests.support.environment import call_p1relay, run_p1relay

KEY = bytes(range(0xA0, 0xB0))
FEATHER_ID, HELTEC_ID = "adafruit_feather_rp2040_rfm", "heltec_esp32s3_wifi_lora_v3"


@pytest.fixture
def config(tmp_path):
    path = tmp_path / "config.toml"
    radio = ("--frequency", 868.3, "--sf", 9)
    call_p1relay("init", "--config", path, "--yes", "--key", KEY.hex(), *radio, check=True)
    return path


@pytest.fixture
def drive(tmp_path):
    drive = make_drive(tmp_path / "CIRCUITPY")
    (drive / "boot_out.txt").write_text(BOOT_OUT.format("10.3.0", FEATHER_ID))
    return drive


def install(drive, config, *arguments):
    return call_p1relay("node", "install", drive, "--config", config, *arguments)


def settings_of(drive):
    return tomllib.loads((drive / "settings.toml").read_text())


def test_the_node_gets_the_gateways_settings_and_never_the_meters_key(drive, config):
    assert install(drive, config).stderr == ""
    gateway, node = load_config(config), Settings(settings_of(drive).get).node_config()
    assert vars(node.radio) == vars(gateway.radio.settings)
    assert (node.node, node.link_key) == (1, gateway.meters[0].link_key)
    assert settings_of(drive)["P1RELAY_BOARD"] == "feather_rp2040_rfm95"
    everything = b"".join(files_of(drive).values())
    assert KEY not in everything
    assert KEY.hex().encode() not in everything.lower()


def test_it_keeps_what_is_not_its_own_and_drops_what_is_outdated(drive, config):
    (drive / "lib/p1node").mkdir(parents=True)
    own = {
        "code.py": b"# my p1relay trial",
        "code.py.bak": b"older",
        "lib/other.mpy": b"\1",
        "a.txt": b"a",
    }
    for name, content in {**own, "lib/p1node/retired.py": b""}.items():
        (drive / name).write_bytes(content)
    (drive / "settings.toml").write_bytes(
        b'\xef\xbb\xbfMINE = "1"\r\nP1RELAY_PIN_RX = "D5"\r\n'
        b'P1RELAY_MAX_POWER_DBM = "30"\r\n[x]\r\ny = 1'
    )
    assert "code.py is kept as code.py.bak1" in install(drive, config).stderr
    files, settings = files_of(drive), settings_of(drive)
    assert files["code.py.bak1"] == own.pop("code.py")
    assert own.items() <= files.items()
    assert "lib/p1node/retired.py" not in files
    assert (settings["MINE"], settings["P1RELAY_PIN_RX"], settings["x"]) == ("1", "D5", {"y": 1})
    assert "P1RELAY_MAX_POWER_DBM" not in settings
    install(drive, config)
    assert files_of(drive) == files


@pytest.mark.parametrize("program", ["node", "radio"])
def test_bluetooth_is_switched_off_whatever_the_board_had(tmp_path, config, program):
    folder = tmp_path / "upload"
    folder.mkdir()
    (folder / "settings.toml").write_text("CIRCUITPY_BLE_WORKFLOW = true")
    arguments = ("--config", config) if program == "node" else ()
    result = run_p1relay(program, "install", folder, "--board", "ttgo", *arguments)
    assert settings_of(folder)["CIRCUITPY_BLE_WORKFLOW"] is False
    assert "CircuitPython 10.3 or later" in result.stdout


def test_the_ttgo_gets_a_folder_and_instructions(tmp_path, config):
    result = install(tmp_path / "upload", config, "--board", "ttgo")
    assert settings_of(tmp_path / "upload")["P1RELAY_BOARD"] == "ttgo_lora32"
    assert "Upload" in result.stdout


def test_with_several_nodes_it_must_be_told_which(drive, config):
    call_p1relay("init", "--config", config, "--yes", "--name", "barn", check=True)
    assert "house, barn" in install(drive, config).stderr
    install(drive, config, "--meter", "barn")
    assert settings_of(drive)["P1RELAY_NODE"] == "2"


def test_an_old_circuitpython_gets_a_note(drive, config):
    (drive / "boot_out.txt").write_text(BOOT_OUT.format("8.2.0", "adafruit_feather_rp2040_rfm"))
    assert "update it to 10" in install(drive, config).stderr


@pytest.mark.parametrize(
    ("boot_out", "arguments", "complaint"),
    [
        (BOOT_OUT.format("10.0.3", "raspberry_pi_pico"), (), "unknown board, raspberry_pi_pico"),
        (BOOT_OUT.format("10.0.3", "doit_esp32_devkit_v1"), ("--board", "feather"), "is a ttgo"),
        (BOOT_OUT.format("10.3.0", HELTEC_ID), (), "SX1262 radio, which cannot work"),
        (BOOT_OUT.format("10.3.0", HELTEC_ID), ("--board", "ttgo"), "SX1262 radio, which cannot"),
        ("", (), "does not look like a CircuitPython drive"),
        ("", ("--board", "pico"), "the boards are"),
    ],
)
def test_the_wrong_place_is_left_alone(drive, config, boot_out, arguments, complaint):
    (drive / "boot_out.txt").write_text(boot_out)
    result = install(drive, config, *arguments)
    assert (result.returncode, list(files_of(drive))) == (2, ["boot_out.txt"])
    assert complaint in result.stderr


@pytest.mark.parametrize(
    ("version", "named"),
    [
        ("9.2.8", "9.2"),
        ("10.2.1", "10.2"),
        ("10.3.0-beta.1", None),
        ("10.10.0", None),
        ("11.0.0", None),
    ],
)
def test_it_asks_for_a_newer_circuitpython(drive, version, named):
    (drive / "boot_out.txt").write_text(BOOT_OUT.format(version, FEATHER_ID))
    result = CliRunner().invoke(main, ["radio", "install", str(drive)])
    assert result.exit_code == 0
    advice = f"has CircuitPython {named}; update it to 10.3 or later"
    assert advice in result.stderr if named else result.stderr == ""


def test_a_drive_that_is_not_mounted(tmp_path, config):
    assert "plugged in and mounted" in install(tmp_path / "absent", config).stderr
    assert not (tmp_path / "absent").exists()


def test_the_meters_key_is_refused_as_a_link_key(drive, config):
    link_key = load_config(config).meters[0].link_key
    config.write_text(config.read_text().replace(link_key.hex().upper(), KEY.hex()))
    assert "no node may hold" in install(drive, config).stderr
    assert not (drive / "settings.toml").exists()


def test_an_empty_folder_gets_the_files_but_does_not_pass_for_a_board(tmp_path, config):
    (tmp_path / "CIRCUITPY").mkdir()
    result = install(tmp_path / "CIRCUITPY", config)
    assert (result.returncode, "Installed" in result.stdout) == (0, False)
    assert "not mounted" in result.stdout
    assert "code.py" in files_of(tmp_path / "CIRCUITPY")


def test_a_mount_point_with_nothing_mounted_is_refused(tmp_path, config, monkeypatch):
    monkeypatch.setattr(drives, "_MOUNT_FOLDERS", (tmp_path / "media",))
    (point := tmp_path / "media/me/CIRCUITPY").mkdir(parents=True)
    result = CliRunner().invoke(main, ["node", "install", str(point), "--config", str(config)])
    assert (result.exit_code, files_of(point)) == (2, {})
    assert "plugged in and mounted" in result.output


@pytest.mark.parametrize(("own", "delay"), [("", 0), ("CIRCUITPY_SAFE_MODE_DELAY = 2", 2)])
def test_the_double_reset_safe_mode_is_off_unless_the_user_chose(drive, config, own, delay):
    (drive / "settings.toml").write_text(own)
    install(drive, config)
    assert settings_of(drive)["CIRCUITPY_SAFE_MODE_DELAY"] == delay


def test_what_macos_leaves_beside_our_files_goes(drive, config):
    install(drive, config)
    clean = files_of(drive)
    for name in ("._code.py", "lib/._adafruit_rfm9x.py", "lib/p1node/._node.py", "._mine.txt"):
        (drive / name).write_bytes(b"\0\5\26\7")
    install(drive, config)
    assert files_of(drive).keys() - clean.keys() == {"._mine.txt"}


def test_a_usb_radio_keeps_nothing_of_the_node_that_it_was(drive, config, tmp_path):
    fresh = shutil.copytree(drive, tmp_path / "fresh")
    for each in (drive, fresh):
        (each / "settings.toml").write_text('P1RELAY_PIN_CS = "D5"\nMINE = "1"\n')
    install(drive, config)
    as_node = files_of(drive)
    for each in (drive, fresh):
        assert "Installed the USB radio" in run_p1relay("radio", "install", each).stdout
    assert files_of(drive) == files_of(fresh)
    assert settings_of(drive).keys() == {
        "P1RELAY_BOARD", "P1RELAY_PIN_CS", "MINE",
        "CIRCUITPY_BLE_WORKFLOW", "CIRCUITPY_SAFE_MODE_DELAY",
    }  # fmt: skip
    assert not {"lib/p1link/session.py", "lib/p1link/aes_board.py"} & files_of(drive).keys()
    install(drive, config)
    assert files_of(drive) == as_node
