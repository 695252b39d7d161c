"""Holds the Compose example to what its page promises. No container is started."""

import re

import yaml

from tests.support.environment import ROOT

SERVICES = yaml.safe_load((ROOT / "receiver/container/compose.yaml").read_text())["services"]
GATEWAY = SERVICES["p1relay"]


def test_the_gateway_needs_no_device_to_start_and_may_open_only_usb_serial_ports():
    assert not GATEWAY.keys() & {"devices", "privileged"}
    assert "/dev:/dev" in GATEWAY["volumes"]
    assert GATEWAY["device_cgroup_rules"] == ["c 166:* rw", "c 188:* rw"]


def test_the_health_checks_file_stays_inside_the_container():
    folder = re.search(r"P1RELAY_HEALTH_FILE=(\S+)/", (ROOT / "Dockerfile").read_text())[1]
    assert folder in [mount.partition(":")[0] for mount in GATEWAY["tmpfs"]]


def test_the_broker_can_be_removed():
    assert "mosquitto" in SERVICES
    assert "mosquitto" not in yaml.dump(GATEWAY)
