"""A release and today's gateway are given the same frames, and must give out the same."""

import socket
from datetime import timedelta
from itertools import islice

import pytest

from p1sim import meter
from tests.receiver.service.rig import CONFIG, HOME_ASSISTANT, LINK, READINGS, STATE
from tests.release.house import HouseMeter, Site, hours_ago, last_json
from tests.release.release import missing_from
from tests.support.broker import LOOPBACK, PATIENCE_S, Subscriber, any_broker, wait_until

START = hours_ago(30)
ENTITY_KEYS = (
    *("platform", "unique_id", "name", "device_class", "state_class", "unit_of_measurement"),
    *("entity_category", "enabled_by_default"),
)
AVAILABILITY_KEYS = ("availability", "availability_mode", "availability_topic")
CSV_QUERIES = (
    "meter=house",
    "meter=house&decimal=comma",
    f"meter=house&from={START + timedelta(hours=2):%Y-%m-%dT%H:%MZ}"
    f"&to={START + timedelta(days=1):%Y-%m-%d}",
)


def without_received(message):
    assert message.pop("received")
    return message


def comparable_with_0_2(outputs):
    """Without what 0.3 corrected. Its totals no longer go unavailable with the meter."""
    csv = {query: _csv_comparable_with_0_2(lines) for query, lines in outputs["csv"].items()}
    entities = {
        name: {key: entity[key] for key in ENTITY_KEYS}
        for name, entity in outputs["entities"].items()
    }
    return outputs | {"csv": csv, "entities": entities}


def _csv_comparable_with_0_2(lines):
    """Without quotes, and without a new meter's first row, where 0.2 had its second count."""
    first = next(place for place, line in enumerate(lines) if "E2" in line)
    return ["" if place == first else line.replace('"', "") for place, line in enumerate(lines)]


def outputs_of(version, folder):
    """Of a recording of 26 hours in which the meter is replaced, and of a Norwegian's lists."""
    site, house = Site(folder), HouseMeter()
    frames = house.frames(START, 12 * 13)
    house.replace()
    frames += house.frames(START + timedelta(hours=13), 12 * 13)
    lists = list(
        islice(meter.frames("aidon", start=START - timedelta(seconds=14), interval=2.5), 12)
    )
    with any_broker(folder) as port, Subscriber(port) as heard, site.gateway(version, port):
        heard.wait_for_last("p1relay/status", "online")
        site.send("house", [*frames, frames[0]])
        site.send("shed", lists)
        readings = heard.wait_for_json(READINGS, len(frames))
        readings += heard.wait_for_json("p1relay/shed/readings", len(lists))
        # Several frames can arrive in one millisecond, so `received` does not tell the last apart.
        latest = {
            topic: without_received(last_json(heard, topic, **mark))
            for topic, mark in [
                (STATE, {"frame_counter": len(frames)}),
                (HOME_ASSISTANT, {"frame_counter": len(frames)}),
                ("p1relay/shed/state", {"power_import_w": readings[-1]["power_import_w"]}),
            ]
        }
        heard.wait_for_last("p1relay/house/values/frame_counter", str(len(frames)))
        wait_until(lambda: any(link["rejections"]["replay"] for link in heard.json(LINK)))
        with socket.create_connection((LOOPBACK, site.tcp_port), PATIENCE_S) as client:
            greeting = client.recv(4096)
        csv = {query: site.csv(query) for query in CSV_QUERIES}
        routes = {route: site.get(route)[0] for route in ("/", "/history.csv?meter=house")}
        metrics = site.metrics()
    values = "p1relay/house/values/"
    return {
        "topics": dict.fromkeys(heard.retained()),
        "readings": dict(enumerate(map(without_received, readings))),
        "latest": latest,
        "values": {each.topic: each.text for each in heard.messages if values in each.topic}
        | {f"{values}received": None},
        "link": heard.json(LINK)[-1],
        "entities": {
            name: {key: entity.get(key) for key in ENTITY_KEYS + AVAILABILITY_KEYS}
            for name, entity in heard.json(CONFIG)[-1]["components"].items()
        },
        "tcp": {"greeting": greeting},
        "csv": csv,
        "routes": routes,
        "metrics": {
            name: None if "_age_" in name or "backlog" in name else value
            for name, value in metrics.items()
            if not name.startswith("p1relay_problem")
        },
    }


@pytest.fixture(scope="module")
def before(each_release_since_0_2, tmp_path_factory):
    return outputs_of(each_release_since_0_2, tmp_path_factory.mktemp("before"))


@pytest.fixture(scope="session")
def after(today, tmp_path_factory):
    return outputs_of(today, tmp_path_factory.mktemp("after"))


@pytest.mark.parametrize(
    "output",
    [
        "topics",
        "readings",
        "latest",
        "values",
        "link",
        "entities",
        "tcp",
        "csv",
        "routes",
        "metrics",
    ],
)
def test_the_same_frames_give_the_same(each_release_since_0_2, before, after, output):
    if each_release_since_0_2.name == "0.2":
        before, after = comparable_with_0_2(before), comparable_with_0_2(after)
    assert before[output]
    assert missing_from(after[output], before[output]) == []


def test_the_recording_gives_the_release_a_history_and_an_offset_to_compare(before):
    assert len(before["csv"]["meter=house"]) == 1 + 4 * 26
    assert before["latest"][HOME_ASSISTANT]["offsets"]["energy_import_kwh"] > 40_000
