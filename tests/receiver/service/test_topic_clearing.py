"""`p1relay topics clear`, against a real broker."""

import shutil

import pytest
from click.testing import CliRunner

from p1relay.cli.main import main
from p1relay.service.mqtt import retained
from tests.receiver.service.house import TwoTariffMeter
from tests.receiver.service.rig import (
    CONFIG,
    LINK,
    PLAIN_NODE_METER,
    STATUS,
    config_text,
    deliver,
    running,
)
from tests.support.broker import Mosquitto, Subscriber, wait_until

VALUES = "topic_per_value = true"


@pytest.fixture(autouse=True)
def _short_pauses(monkeypatch):
    monkeypatch.setattr(retained, "_REMOVED_WITHIN_S", 0.1)
    monkeypatch.setattr(retained, "BETWEEN_ANNOUNCEMENTS_S", 0.1)


def announce(folder, port, subscriber, mqtt=""):
    with running(folder, port, PLAIN_NODE_METER, mqtt) as service:
        deliver(service, *TwoTariffMeter().telegrams())
        for topic in (CONFIG, LINK):
            subscriber.wait_for(topic)
    subscriber.wait_for_last(STATUS, "offline")


def clear(folder, port):
    path = folder / "gateway.toml"
    path.write_text(config_text(port, PLAIN_NODE_METER))
    return CliRunner().invoke(main, ["topics", "clear", "--config", str(path)])


def test_it_clears_all_of_ours_and_nothing_else(tmp_path, port, subscriber):
    subscriber.publish("p1relay/other/state", "{}", retain=True)
    announce(tmp_path, port, subscriber, VALUES)
    assert any("/values/" in topic for topic in subscriber.retained())
    assert clear(tmp_path, port).exit_code == 0
    wait_until(lambda: subscriber.retained() == {"p1relay/other/state"})


@pytest.mark.long
def test_the_next_start_brings_the_device_back(tmp_path, port, subscriber):
    announce(tmp_path, port, subscriber)
    assert clear(tmp_path, port).exit_code == 0
    subscriber.wait_for_last(CONFIG, "")
    with running(tmp_path, port, PLAIN_NODE_METER) as service:
        deliver(service, *TwoTariffMeter().telegrams())
        wait_until(lambda: CONFIG in subscriber.retained())


@pytest.mark.long
def test_it_needs_no_store_and_makes_none(tmp_path, port, subscriber):
    announce(tmp_path, port, subscriber)
    shutil.rmtree(tmp_path / "state")
    assert clear(tmp_path, port).exit_code == 0
    wait_until(lambda: subscriber.retained() == set())
    assert not (tmp_path / "state").exists()


@pytest.mark.parametrize(
    ("gateway", "said"), [(".", "the gateway is running"), ("moved", "another gateway is online")]
)
def test_it_leaves_a_running_gateway_s_topics(tmp_path, port, subscriber, gateway, said):
    with running(tmp_path / gateway, port, PLAIN_NODE_METER):
        subscriber.wait_for_last(STATUS, "online")
        result = clear(tmp_path, port)
    assert result.exit_code == 1
    assert said in result.output
    assert "" not in [message.text for message in subscriber.messages]


def test_it_fails_without_the_broker(tmp_path, closed_port):
    result = clear(tmp_path, closed_port)
    assert result.exit_code == 1
    assert str(closed_port) in result.output


@pytest.mark.long
def test_it_names_a_topic_that_the_broker_keeps(tmp_path):
    with Mosquitto(tmp_path, acl="topic #") as broker, Subscriber(broker.port) as subscriber:
        announce(tmp_path, broker.port, subscriber)
        broker.change_acl("topic p1relay/#")
        wait_until(lambda: "Reloading config" in broker.log)
        result = clear(tmp_path, broker.port)
    assert result.exit_code == 1
    assert f"did not let us clear {CONFIG}" in result.output
