"""Tests packet size limits: announced, unannounced, and under MQTT 3.1.1."""

import json

import pytest
from paho.mqtt.client import MQTTv311

from p1relay.service.mqtt import connection
from p1relay.service.mqtt.connection import shortened
from tests.receiver.service.rig import (
    PLAIN_NODE_METER,
    READINGS,
    STATE,
    deliver,
    problems,
    running,
    telegram,
)
from tests.support.broker import Mosquitto, Subscriber, wait_until

METER = f"[home_assistant]\ndiscovery = false\n{PLAIN_NODE_METER}"
LONG_MESSAGE = f"0-0:96.13.0({(b'x' * 1000).hex()})"
MANY_NUMBERS = [f"1-0:{kind}.8.{n}(000001.000*kWh)" for kind in (1, 2) for n in range(1, 17)]


@pytest.fixture(params=["announced", "unannounced", "3.1.1"])
def limit(request, monkeypatch):
    """Gives Mosquitto's setting for a number of bytes."""
    if request.param == "3.1.1":
        monkeypatch.setattr(connection, "MQTTv5", MQTTv311)
    name = "message_size_limit" if request.param == "unannounced" else "max_packet_size"
    return lambda size: [f"{name} {size}"]


def numbered(number, *lines):
    return telegram(f"0-0:96.7.21({number})", *lines)


def numbers(subscriber):
    return list(dict.fromkeys(each["power_failures"] for each in subscriber.json(READINGS)))


def test_a_reading_over_the_limit_blocks_no_later_one(tmp_path, limit, log):
    frames = [numbered(1, LONG_MESSAGE), numbered(2), numbered(3, *MANY_NUMBERS), numbered(4)]
    with (
        Mosquitto(tmp_path, settings=limit(600)) as broker,
        Subscriber(broker.port) as seen,
        running(tmp_path, broker.port, METER) as service,
    ):
        deliver(service, *frames, numbered(5, LONG_MESSAGE))
        wait_until(lambda: 5 in numbers(seen) and seen.json(STATE)[-1:] == seen.json(READINGS)[-1:])
        wait_until(
            lambda: not problems(service.overview) and not service.overview.snapshot().backlog
        )
    assert numbers(seen) == [1, 2, 4, 5]
    assert seen.json(READINGS)[0]["omitted"] == ["message"]
    assert "too large for the broker's packet size limit of 6" in log.text
    assert "dropped 1 reading(s) too large" in log.text
    assert "ACL" not in log.text


def test_a_limit_that_is_too_low_for_every_reading_loses_none(tmp_path, port, limit, log):
    with (
        Mosquitto(tmp_path, settings=limit(600)) as broker,
        running(tmp_path, broker.port, METER) as service,
    ):
        deliver(service, *(numbered(n, *MANY_NUMBERS) for n in range(30)))
        wait_until(lambda: f"on {READINGS} is too large" in log.text)
    with Subscriber(port) as seen, running(tmp_path, port, METER):
        wait_until(lambda: numbers(seen) == list(range(30)))


def test_an_announcement_over_the_limit_is_named_and_costs_no_reading(tmp_path, limit, log):
    with (
        Mosquitto(tmp_path, settings=limit(600)) as broker,
        Subscriber(broker.port) as seen,
        running(tmp_path, broker.port, PLAIN_NODE_METER) as service,
    ):
        deliver(service, numbered(1), numbered(2))
        wait_until(lambda: numbers(seen) == [1, 2])
        wait_until(
            lambda: "/config is too large" in problems(service.overview).get("packet size", "")
        )
    assert "ACL" not in log.text


def test_the_longest_texts_go_first_and_numbers_keep_their_digits():
    reading = b'{"meter_id": "E1", "gas_m3": 1.500, "header": "abc", "message": "%s"}' % (b"x" * 99)
    assert shortened(reading, lambda payload: len(payload) < 99) == (
        b'{"meter_id": "E1", "gas_m3": 1.500, "header": "abc", "omitted": ["message"]}'
    )
    assert shortened(reading, lambda payload: len(payload) < 9) is None
    assert shortened(json.dumps("no reading").encode(), bool) is None
