"""What a release's own code wrote opens whole."""

import signal
import socket

import pytest

from tests.receiver.service.rig import (
    LINK,
    READINGS,
    Gateway,
    P1Cable,
    cable_meter,
    config_text,
    counters,
    smarty_frames,
)
from tests.release.release import missing_from
from tests.support.broker import LOOPBACK, Subscriber, any_broker, wait_until

KEY, LINK_KEY = "000102030405060708090A0B0C0D0E0F", "9B31F6E48A07D25C73E8A41B0F6D92C5"
EVERY_SETTING = f"""
state_dir = "state"
max_backlog = 1000
timezone = "Europe/Dublin"
[mqtt]
host = "broker.home.arpa"
port = 8884
username = "p1relay"
password = "correct horse"
tls = true
client_id = "cellar"
prefix = "home/energy"
topic_per_value = true
[home_assistant]
discovery = false
prefix = "ha"
[radio]
frequency = 915.0
spreading_factor = 9
power_dbm = 16
duty_cycle_percent = 50
max_power_dbm = 20
cs_pin = "CE0"
reset_pin = "GPIO22"
[status]
host = "::1"
port = 8081
password = "battery staple"
[[meter]]
name = "house"
key_file = "house.key"
auth_key = "{KEY[::-1]}"
node = 7
link_key = "{LINK_KEY}"
sparse = false
timezone = "Europe/Vienna"
tcp_port = 2001
tcp_host = "::1"
tcp_max_clients = 2
[[meter]]
name = "shed"
serial = "auto"
serial_format = "9600 7E1"
key = "{KEY}"
auth_key = "none"
"""
EVERY_SETTING_NEW_IN_0_2 = f"""
[mqtt]
backlog_per_second = 20
[home_assistant]
interval = 30
[radio]
spreading_factor = "auto"
serial = "auto"
[status]
ingress_address = "172.30.32.2"
[[meter]]
name = "house"
node = 1
link_key = "{LINK_KEY}"
serial_format = "2400 8E1"
model = "kaifa"
tcp_port = 2001
tcp_format = "dsmr5"
tcp_greeting = false
"""
EVERY_SETTING_NEW_IN_0_3 = f"""
[[meter]]
name = "house"
serial = "auto"
key = "{KEY}"
auth_key = "30{KEY[::-1]}"
ct_ratio = 40
"""


def differences(release, today, *what):
    return missing_from(today.describe(*what), release.describe(*what))


def test_every_setting_means_what_it_meant(each_release, today, tmp_path):
    (tmp_path / "house.key").write_text(KEY)
    (tmp_path / "config.toml").write_text(EVERY_SETTING)
    assert differences(each_release, today, "configuration", tmp_path / "config.toml") == []


def test_every_setting_of_0_2_means_what_it_meant(each_release_since_0_2, today, tmp_path):
    path = tmp_path / "config.toml"
    path.write_text(EVERY_SETTING_NEW_IN_0_2)
    assert differences(each_release_since_0_2, today, "configuration", path) == []


def test_every_setting_of_0_3_means_what_it_meant(release_0_3, today, tmp_path):
    (tmp_path / "config.toml").write_text(EVERY_SETTING_NEW_IN_0_3)
    assert differences(release_0_3, today, "configuration", tmp_path / "config.toml") == []


def test_what_init_and_node_install_wrote(each_release, today, tmp_path):
    path, drive = tmp_path / "config.toml", tmp_path / "upload"
    each_release.run("init", "--config", path, "--yes", "--key", KEY, "--sf", 10, check=True)
    each_release.run("node", "install", drive, "--config", path, "--board", "ttgo", check=True)
    assert differences(each_release, today, "configuration", path) == []
    assert differences(each_release, today, "node_settings", drive / "settings.toml") == []
    before = path.read_text()
    today.run("init", "--config", path, "--yes", "--name", "barn", check=True)
    assert path.read_text().startswith(before)


@pytest.mark.parametrize("ending", [signal.SIGTERM, signal.SIGKILL], ids=["stopped", "killed"])
def test_its_backlog_is_delivered_and_its_counters_hold(each_release, tmp_path, ending):
    frames = smarty_frames(51)
    with P1Cable(tmp_path / "ttyUSB0") as cable, socket.socket() as no_broker:
        no_broker.bind((LOOPBACK, 0))
        meters = cable_meter(cable.path)
        text = config_text(no_broker.getsockname()[1], meters)
        with Gateway(tmp_path, text, env=each_release.environment) as gateway:
            cable.send(*frames[:50], frames[0])
            gateway.wait_for_log("replay")  # so all before it are stored
            gateway.stop(ending)
        with (
            any_broker(tmp_path) as port,
            Subscriber(port) as subscriber,
            Gateway(tmp_path, config_text(port, meters)),
        ):
            cable.send(frames[49], frames[50])
            readings = subscriber.wait_for_json(READINGS, 51)
            wait_until(lambda: any(link["rejections"]["replay"] for link in subscriber.json(LINK)))
    assert counters(readings) == list(range(1, 52))
    assert readings[0].keys() <= readings[-1].keys()
    assert list((tmp_path / "state").glob("*damaged*")) == []
