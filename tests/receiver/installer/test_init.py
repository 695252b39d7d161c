import os
from zoneinfo import ZoneInfo

import pytest
from click.testing import CliRunner

from p1relay.cli.main import main
from p1relay.config import StatusConfig, load_config
from p1relay.decoding.transport.keys import Keys
from tests.support.environment import call_p1relay, run_p1relay

KEY, AUTH_KEY = bytes(range(16)), bytes(range(16, 32))


@pytest.fixture
def path(tmp_path):
    return tmp_path / "etc" / "config.toml"


def init(path, *arguments, answers=None):
    if answers is None:
        return call_p1relay("init", "--config", path, "--yes", *arguments)
    # With no terminal of its own, it reads secrets from standard input too.
    typed = "\n".join(answers) + "\n"
    return run_p1relay("init", "--config", path, *arguments, input=typed, start_new_session=True)


def test_it_writes_a_private_configuration_and_shows_no_key(path):
    result = init(path, "--key", KEY.hex(" "))
    [meter] = load_config(path).meters
    assert (meter.name, meter.node, meter.keys, len(meter.link_key)) == ("house", 1, Keys(KEY), 16)
    assert path.stat().st_mode & 0o777 == 0o600
    for secret in (KEY, meter.link_key):
        assert secret.hex() not in (result.stdout + result.stderr).lower()


def test_run_again_it_adds_a_meter_and_overwrites_nothing(path):
    init(path)
    before = path.read_text() + "# a remark without a line end"
    path.write_text(before)
    path.chmod(0o644)
    init(path, "--name", "barn", "--serial", "/dev/ttyUSB3")
    init(path, "--key", KEY.hex(), "--auth-key", "none")
    first, cable, third = load_config(path).meters
    assert path.read_text().startswith(before + "\n")
    assert (cable.serial, third.name, third.node) == ("/dev/ttyUSB3", "meter3", 2)
    assert third.keys == Keys(KEY, None)
    assert third.link_key != first.link_key
    assert path.stat().st_mode & 0o777 == 0o600


def test_it_adds_to_a_file_as_windows_saved_it(path):
    path.parent.mkdir()
    path.write_text("[mqtt]\r\nport = 1234\r\n", encoding="utf-16")
    init(path)
    config = load_config(path)
    assert (config.mqtt.port, len(config.meters)) == (1234, 1)


def test_flags_for_the_gateway(path):
    init(path, "--broker", "[::1]:1884", "--frequency", 915, "--duty-cycle", 2.5, "--max-power", 12)
    config = load_config(path)
    radio = config.radio.settings
    assert (config.mqtt.host, config.mqtt.port) == ("::1", 1884)
    assert (radio.frequency_khz, radio.duty_cycle_ppm, radio.power_dbm) == (915_000, 25_000, 12)


def test_its_questions(path):
    password = 'pa"ss\\wörd'
    answers = ["my house", "cellar", "y", "12AB", KEY.hex(), AUTH_KEY.hex(), "pi", "me", password]
    result = init(path, answers=answers)
    config = load_config(path)
    assert (config.meters[0].name, config.meters[0].keys) == ("cellar", Keys(KEY, AUTH_KEY))
    assert (config.mqtt.host, config.mqtt.username, config.mqtt.password) == ("pi", "me", password)
    assert "wrong length" in result.stderr
    init(path, answers=["", "n", "", ""])
    assert load_config(path).meters[1].serial == "auto"


def test_it_asks_for_the_serial_format(path):
    result = init(path, answers=["", "y", "", "", "", "300 5N2", "9600 7e1"])
    assert load_config(path).meters[0].serial_format == "9600 7E1"
    assert "8E1" in result.stderr
    init(path, "--serial-format", "2400 8E1", "--model", "E450")
    swiss = load_config(path).meters[1]
    assert (swiss.serial_format, swiss.model) == ("2400 8E1", "e450")


def test_it_writes_the_ratio_of_current_transformers(path):
    init(path, "--yes")
    init(path, "--yes", "--ct-ratio", "40")
    assert [meter.ct_ratio for meter in load_config(path).meters] == [1, 40]


@pytest.mark.mostly_long(quick=2)
@pytest.mark.parametrize(
    ("host", "written"),
    [("Europe/Vilnius", ZoneInfo("Europe/Vilnius")), ("UTC", None), ("Etc/UTC", None)],
)
def test_it_takes_the_zone_of_a_host_that_has_one(path, host, written):
    run_p1relay("init", "--config", path, "--yes", env={**os.environ, "TZ": host})
    init(path, "--timezone", "Europe/Dublin")
    zones = [meter.timezone for meter in load_config(path).meters]
    assert zones == [written, ZoneInfo("Europe/Dublin")]


def test_it_writes_the_better_choices(path):
    init(path)
    config = load_config(path)
    assert (config.home_assistant.interval_s, config.radio.settings.is_auto) == (10, True)
    assert config.status == StatusConfig("127.0.0.1", 8080)


def test_for_a_container(path):
    environment = {**os.environ, "P1RELAY_CONFIG": str(path)}
    run_p1relay("init", "-y", "--radio-serial", "auto", "--status", "0.0.0.0", env=environment)
    config = load_config(path)
    assert (config.radio.serial, config.status) == ("auto", StatusConfig("0.0.0.0", 8080))


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        (("--name", "House"), "already"),
        (("--name", "a/b"), "goes into topics"),
        (("--sf", 9), "only adds a meter"),
        (("--key", "ABCD"), "wrong length"),
        (("--auth-key", AUTH_KEY.hex()), "only with the meter's --key"),
        (("--key", *KEY.hex(" ", 4).split()), "quotes"),
    ],
)
def test_a_wrong_call_changes_nothing(path, arguments, complaint):
    init(path)
    before = path.read_bytes()
    result = init(path, *arguments)
    assert (result.returncode, path.read_bytes()) == (2, before)
    assert complaint in result.stderr
    assert "0c0d0e0f" not in result.stderr


def init_here(path, *arguments, **environment):
    arguments = ["init", "--config", str(path), "--yes", *arguments]
    return CliRunner().invoke(main, arguments, env=environment)


def test_the_same_key_again_adds_no_phantom_meter(path):
    assert "restart" not in init_here(path, "--key", KEY.hex()).output
    before = path.read_text()
    result = init_here(path, "--key", KEY.hex(" ").upper(), "--name", "barn")
    assert (result.exit_code, path.read_text()) == (2, before)
    assert "the meter house has the same key" in result.output
    assert "only after a restart" in init_here(path, "--key", AUTH_KEY.hex()).output


def test_an_installer_gives_the_login_in_the_environment(path):
    login = {"P1RELAY_BROKER_USER": "home", "P1RELAY_BROKER_PASSWORD": 'a "b" \\c'}
    result = init_here(path, **login, P1RELAY_INSTALLING="1")
    mqtt = load_config(path).mqtt
    assert (mqtt.username, mqtt.password) == tuple(login.values())
    assert "Next" not in result.output
    assert "only with --broker-user" in init_here(path.parent / "b", "--broker-password=x").output


@pytest.mark.parametrize(("sudo_uid", "prefix"), [("1000", "sudo "), (None, "")])
def test_its_next_steps_have_sudo_if_it_had(path, sudo_uid, prefix):
    output = init_here(path, SUDO_UID=sudo_uid).output
    assert f"\n  {prefix}p1relay doctor --config {path}\n" in output
