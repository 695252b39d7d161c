"""A program that was written against a release keeps working."""

import json
import re
from itertools import islice
from urllib.request import ProxyHandler, build_opener

import pytest

from p1sim import meter
from p1sim.push_meters import PUSH_METERS
from tests.receiver.service.rig import (
    KEY,
    LINK,
    READINGS,
    Gateway,
    P1Cable,
    cable_meter,
    config_text,
    smarty_frames,
)
from tests.release.release import missing_from
from tests.support.broker import LOOPBACK, Subscriber, any_broker, free_port, wait_until

DISCOVERY = "homeassistant/device/p1relay_house/config"
# What Home Assistant keeps an entity's history by.
ENTITY_IDENTITY = ("platform", "unique_id", "device_class", "unit_of_measurement")


@pytest.fixture
def capture(tmp_path):
    layouts = {"smarty": KEY, "t210dr": KEY, "dsmr5": None}
    frames = [next(meter.frames(layout, key=key)) for layout, key in layouts.items()]
    wrong_key = next(meter.frames("smarty", key=bytes(16)))
    (tmp_path / "capture.bin").write_bytes(b"".join([*frames, wrong_key]))
    return tmp_path / "capture.bin"


def test_exported_names_take_the_same_arguments(each_release, today):
    assert missing_from(today.describe("api"), each_release.describe("api")) == []


def test_the_api_gives_the_same_readings(each_release, today, capture):
    before, after = (
        version.describe("readings", capture, KEY.hex()) for version in (each_release, today)
    )
    assert len(before) == 4
    assert missing_from(after, before) == []


def take_required(commands, name=()):
    """Removes the required flags from a description, and returns them by command."""
    if "flags" in commands:
        return {name: set(commands.pop("required"))}
    found = (take_required(each, (*name, word)) for word, each in commands.items())
    return {name: flags for each in found for name, flags in each.items()}


def test_commands_take_the_same_flags(each_release, today):
    before, after = each_release.describe("commands"), today.describe("commands")
    assert "--meter" in before["node"]["install"]["flags"]
    required_before, required_now = take_required(before), take_required(after)
    assert missing_from(after, before) == []
    # A flag may become optional, but a command may not require one that it did not.
    assert required_before["gateway",] == {"--config"}
    for name, flags in required_before.items():
        assert required_now[name] <= flags, name


def test_decode_prints_the_same_fields(each_release, today, capture):
    before, after = (
        version.run("decode", capture, "--key", KEY.hex()) for version in (each_release, today)
    )
    lines = [dict(enumerate(map(json.loads, each.stdout.splitlines()))) for each in (after, before)]
    assert (after.returncode, len(lines[0])) == (before.returncode, 2)
    assert missing_from(*lines) == []


@pytest.mark.parametrize("layout", PUSH_METERS)
def test_a_binary_meter_gives_the_same_readings(each_release_since_0_2, today, tmp_path, layout):
    path = tmp_path / "capture.bin"
    path.write_bytes(b"".join(islice(meter.frames(layout), 4)))
    before, after = (
        dict(enumerate(map(json.loads, version.run("decode", path).stdout.splitlines())))
        for version in (each_release_since_0_2, today)
    )
    assert len(before) == 4
    assert missing_from(after, before) == []


def test_simulate_reports_the_same_fields(each_release, today, tmp_path):
    capture, log, out = tmp_path / "capture.bin", tmp_path / "air.jsonl", tmp_path / "out.bin"
    capture.write_bytes(b"".join(islice(meter.frames("t210dr", key=KEY), 10)))
    flags = ("--key", KEY.hex(), "--sf", 8, "--loss", 0.1, "--json", "--air-log", log)

    def fields(version):
        result = version.run("simulate", capture, *flags, "--frames-out", out, check=True)
        assert out.read_bytes() == capture.read_bytes()
        return json.loads(result.stdout).keys() | json.loads(log.read_text().splitlines()[0]).keys()

    assert fields(each_release) <= fields(today)


def test_the_flags_new_in_0_3_give_the_same_fields(release_0_3, today, tmp_path):
    capture = tmp_path / "capture.bin"
    capture.write_bytes(b"".join(islice(meter.frames("dsmr5", key=None), 4)))
    air = ("--power", 17, "--nodes-at", "100,110", "--hidden", "--node-noise", 3)

    def fields(version):
        decoded = version.run("decode", capture, "--ct-ratio", 40, check=True).stdout
        report = json.loads(version.run("simulate", capture, *air, "--json", check=True).stdout)
        return {
            "decode": dict(enumerate(map(json.loads, decoded.splitlines()))),
            "simulate": dict.fromkeys(report) | {"delivery_rates": len(report["delivery_rates"])},
        }

    before = fields(release_0_3)
    assert len(before["decode"]) == 4
    assert missing_from(fields(today), before) == []


def outputs_of(version, folder):
    """Of a gateway that has had one reading."""
    folder.mkdir()
    page_port = free_port()
    with (
        P1Cable(folder / "ttyUSB0") as cable,
        any_broker(folder) as port,
        Subscriber(port) as heard,
    ):
        sections = f"topic_per_value = true\n[status]\nport = {page_port}"
        text = config_text(port, cable_meter(cable.path), sections)
        with Gateway(folder, text, env=version.environment):
            cable.send(*smarty_frames(1), *smarty_frames(1))
            [reading] = heard.wait_for_json(READINGS)
            del reading["received"]
            topics = {DISCOVERY, LINK, "p1relay/house/state", "p1relay/house/values/power_w"}
            wait_until(lambda: topics <= {message.topic for message in heard.messages})
            heard.wait_for_last("p1relay/house/availability", "online")
            heard.wait_for_last("p1relay/status", "online")
            browser = build_opener(ProxyHandler({}))
            pages = {
                route: browser.open(f"http://{LOOPBACK}:{page_port}{route}").read().decode()
                for route in ("/", "/healthz", "/metrics")
            }
    entities = heard.json(DISCOVERY)[-1]["components"]
    return {
        "reading": reading,
        "rejections": dict.fromkeys(heard.json(LINK)[-1]["rejections"]),
        "entities": {
            name: {key: entity.get(key) for key in ENTITY_IDENTITY}
            for name, entity in entities.items()
        },
        "health": pages["/healthz"],
        "metrics": dict(re.findall(r"^# TYPE (\S+) (\S+)", pages["/metrics"], re.MULTILINE)),
    }


def test_the_gateway_has_the_same_topics_entities_routes_and_metrics(each_release, today, tmp_path):
    before, after = (
        outputs_of(each_release, tmp_path / "before"),
        outputs_of(today, tmp_path / "after"),
    )
    assert min(len(before["entities"]), len(before["metrics"])) > 5
    assert missing_from(after, before) == []
