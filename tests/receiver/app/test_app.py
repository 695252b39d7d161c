import json
import os
import re
import subprocess
import sys
from contextlib import contextmanager
from http.client import HTTPConnection
from pathlib import Path

import pytest
import yaml
from click.testing import CliRunner

from p1relay.app.form import app_config
from p1relay.app.supervisor import NoBrokerError, mqtt_table
from p1relay.cli.main import main
from p1relay.config import ConfigError, loading
from tests.receiver.app.supervisor import INGRESS_ADDRESS, TOKEN, Supervisor
from tests.receiver.service.rig import KEY, LINK_KEY, READINGS, P1Cable, counters, smarty_frames
from tests.support.broker import LOOPBACK, PATIENCE_S, Mosquitto, Subscriber, free_port, wait_until
from tests.support.environment import ROOT, run_p1relay

LOGIN = ("addons", "from the Supervisor")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("addons") / "p1relay"
    run_p1relay("app", "write", folder, check=True)
    return folder


@pytest.fixture
def manifest(folder):
    return yaml.safe_load((folder / "config.yaml").read_text())


def test_the_folder_is_one_app_with_all_that_it_needs(folder, manifest):
    assert [path.parent for path in folder.rglob("config.y*ml")] == [folder]
    assert run_p1relay("--version").stdout.split()[-1] == manifest["version"]
    needs = (folder / "requirements.txt").read_text()
    assert "paho-mqtt" in needs
    assert "pytest" not in needs
    assert (folder / "lib/p1relay/status/static/index.html").is_file()


def test_an_upgrade_leaves_no_stale_module_and_other_folders_are_refused(tmp_path):
    run_p1relay("app", "write", tmp_path / "app", check=True)
    stale = tmp_path / "app/lib/p1relay/gone.py"
    stale.touch()
    run_p1relay("app", "write", tmp_path / "app", check=True)
    assert not stale.exists()
    result = run_p1relay("app", "write", tmp_path)
    assert (result.returncode, list(tmp_path.iterdir())) == (2, [tmp_path / "app"])
    assert "holds other files" in result.stderr


def test_each_field_of_the_form_is_a_setting(manifest):
    assert set(manifest["schema"]["meters"][0]) - set(loading.KEYS_BY_PLACE["under [[meter]]"]) == {
        "reset_counter"
    }
    assert set(manifest["schema"]["radio"]) <= set(loading.KEYS_BY_PLACE["under [radio]"])


def config_of(data, options):
    (data / "options.json").write_text(json.dumps(options))
    return app_config(data, {}, {})


def test_the_form_needs_only_the_link_key(tmp_path, manifest):
    options = manifest["options"]
    with pytest.raises(ConfigError, match="link_key of 'house': copy it"):
        config_of(tmp_path, options)
    options["meters"][0]["link_key"] = LINK_KEY.hex()
    config = config_of(tmp_path, options)
    assert (config.meters[0].link_key, config.meters[0].keys.key) == (LINK_KEY, None)
    assert (config.radio.serial, config.state_dir) == ("auto", tmp_path / "state")
    options["radio"]["spreading_factor"] = "9"
    assert config_of(tmp_path, options).radio.settings.spreading_factor == 9


@pytest.mark.parametrize(("frequency", "power_dbm"), [(869.525, 17), (868.3, 14)])
def test_it_replies_at_the_power_that_init_gives_the_node(tmp_path, frequency, power_dbm):
    file = tmp_path / "p1relay.toml"
    CliRunner().invoke(main, ["init", "--config", str(file), "-y", "--frequency", str(frequency)])
    options = {"meters": [{"name": "house", "serial": "auto"}], "radio": {"frequency": frequency}}
    assert loading.load_config(file).radio.settings.power_dbm == power_dbm
    assert config_of(tmp_path, options).radio.settings.power_dbm == power_dbm
    options["radio"]["power_dbm"] = 10
    assert config_of(tmp_path, options).radio.settings.power_dbm == 10


def test_telegrams_are_served_where_the_page_is(tmp_path, manifest):
    meter = {"name": "house", "serial": "auto", "tcp_port": 2001, "tcp_format": "dsmr5"}
    assert meter.keys() <= manifest["schema"]["meters"][0].keys()
    assert manifest["ports"] == {"2001/tcp": None}
    (tmp_path / "options.json").write_text(json.dumps({"meters": [meter]}))
    tcp = app_config(tmp_path, {"host": "0.0.0.0", "port": 8099}, {}).meters[0].tcp
    assert (tcp.host, tcp.port, tcp.format) == ("0.0.0.0", 2001, "dsmr5")


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ({}, "meters: there is none; add one"),
        ({"meters": [{"name": "house", "node": 1, "serial": "auto"}]}, "delete the lines node and"),
        ([], "unexpected format; save"),
        ({"meters": [{"name": "house", "serial": "auto", "key": "12AB"}]}, "key: wrong length"),
    ],
)
def test_a_mistake_in_the_form_is_named(tmp_path, options, complaint):
    with pytest.raises(ConfigError, match=complaint):
        config_of(tmp_path, options)


def test_the_manuals_form_for_a_cable_is_valid(tmp_path):
    page = (ROOT / "docs/use/home-assistant-app.md").read_text()
    options = yaml.safe_load(re.search(r"```yaml\n(.*?)```", page, re.DOTALL)[1])
    options["meters"][0]["ct_ratio"] = 40
    [meter] = config_of(tmp_path, options).meters
    assert (meter.serial, meter.node, meter.ct_ratio) == ("auto", None, 40)


def test_the_supervisors_refusals_are_named():
    with Supervisor(None) as supervisor:
        with pytest.raises(NoBrokerError, match="401"):
            mqtt_table(supervisor.url, "another token")
        supervisor.mqtt = {"port": 1883}
        with pytest.raises(NoBrokerError, match="no usable answer"):
            mqtt_table(supervisor.url, TOKEN)


@contextmanager
def started(folder, data, supervisor):
    """Runs the app's start script, using the packages installed in this environment."""
    environment = {
        "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
        "SUPERVISOR_API": supervisor.url,
        "SUPERVISOR_TOKEN": TOKEN,
        "TZ": "Europe/Helsinki",
    }
    page = ["--status", f"{LOOPBACK}:{supervisor.app_port}", "--ingress-address", INGRESS_ADDRESS]
    log = data / "log"
    with log.open("w") as file:
        command = ["sh", folder / "run.sh", "--data", data, *page]
        process = subprocess.Popen(command, env=environment, stderr=file)
    try:
        yield lambda text: wait_until(lambda: text in log.read_text(), repr(text))
    finally:
        process.terminate()
        assert process.wait(PATIENCE_S) == 0, log.read_text()


@pytest.mark.long
def test_each_new_number_lets_a_locked_out_meter_in_once(folder, tmp_path):
    frames = smarty_frames(40)
    with (
        P1Cable(tmp_path / "ttyUSB0") as cable,
        Mosquitto(tmp_path) as broker,
        Subscriber(broker.port) as subscriber,
        Supervisor(free_port()) as supervisor,
    ):
        supervisor.mqtt = {"host": LOOPBACK, "port": broker.port, "ssl": False}
        accepted = []
        for number, counter, is_accepted in (
            (None, 30, True),
            (None, 20, False),
            (1, 20, True),
            (1, 10, False),
            (2, 10, True),
        ):
            meter = {"name": "house", "serial": str(cable.path), "key": KEY.hex()}
            options = {"meters": [meter | {"reset_counter": number}]}
            (tmp_path / "options.json").write_text(json.dumps(options))
            with started(folder, tmp_path, supervisor) as wait_for_log:
                wait_for_log("started for house")
                cable.send(frames[counter - 1])
                if is_accepted:
                    accepted.append(counter)
                    assert counters(subscriber.wait_for_json(READINGS, len(accepted))) == accepted
                else:
                    wait_for_log("replay")


@pytest.mark.long
@pytest.mark.skipif(sys.platform != "linux", reason="only Linux has a second loopback address")
def test_from_the_start_script_to_a_reading_and_the_page_in_a_frame(folder, tmp_path):
    from tests.receiver.status.browser import chromium, expect

    with (
        P1Cable(tmp_path / "ttyUSB0") as cable,
        Mosquitto(tmp_path, users=dict([LOGIN])) as broker,
        Subscriber(broker.port, login=LOGIN) as subscriber,
        Supervisor(free_port()) as supervisor,
        chromium() as browser,
    ):
        meter = {"name": "house", "serial": str(cable.path), "key": KEY.hex(), "link_key": ""}
        (tmp_path / "options.json").write_text(json.dumps({"meters": [meter]}))
        with started(folder, tmp_path, supervisor) as wait_for_log:
            wait_for_log("install and start the Mosquitto broker app")
            login = dict(zip(("username", "password"), LOGIN, strict=True))
            supervisor.mqtt = {"host": LOOPBACK, "port": broker.port, "ssl": False, **login}
            wait_for_log("started for house")
            cable.send(*smarty_frames(1))
            [reading] = subscriber.wait_for_json(READINGS)
            assert reading["energy_import_kwh"] == 13351.177
            assert reading["timestamp"].endswith(("+02:00", "+03:00"))

            page = browser.new_page()
            page.goto(supervisor.url)
            expect(page.frame_locator("iframe").locator("body")).to_contain_text("351.177")

            another_app = HTTPConnection(LOOPBACK, supervisor.app_port)
            another_app.request("GET", "/")
            assert another_app.getresponse().status == 403
            another_app.close()
