"""Topics that an earlier configuration left on the broker must be cleared, and no others."""

import signal

import pytest

from p1relay.service.mqtt import retained
from tests.receiver.service.house import TwoTariffMeter
from tests.receiver.service.rig import (
    AVAILABILITY,
    CONFIG,
    HOME_ASSISTANT,
    LINK,
    PLAIN_NODE_METER,
    STATE,
    STATUS,
    Gateway,
    cable_meter,
    config_text,
    deliver,
    running,
)
from tests.support.broker import Mosquitto, Subscriber, wait_until
from tests.support.environment import ROOT

VALUES = "topic_per_value = true"
RENAMED = PLAIN_NODE_METER.replace("house", "home")


@pytest.fixture(autouse=True)
def _short_pause(monkeypatch):
    monkeypatch.setattr(retained, "_REMOVED_WITHIN_S", 0.1)


def announce(folder, port, subscriber, mqtt=VALUES):
    with running(folder, port, PLAIN_NODE_METER, mqtt) as service:
        deliver(service, *TwoTariffMeter().telegrams())
        for topic in (CONFIG, LINK):
            subscriber.wait_for(topic)
    subscriber.wait_for_last(STATUS, "offline")


def test_an_empty_payload_retracts_a_topic_as_the_manual_says(tmp_path, port, subscriber):
    announce(tmp_path, port, subscriber)
    with running(tmp_path, port, RENAMED):
        subscriber.wait_for_last(STATE, "")
    assert STATE not in subscriber.retained()
    assert (
        "An empty payload retracts a retained topic"
        in (ROOT / "docs/integrate/mqtt.md").read_text()
    )


def test_a_removed_meter_is_never_live_after_a_kill(tmp_path, port, subscriber, cable):
    meters = cable_meter(cable.path, key=None)
    with Gateway(tmp_path, config_text(port, meters, VALUES)) as gateway:
        subscriber.wait_for_last(STATUS, "online")
        cable.send(*TwoTariffMeter().telegrams())
        subscriber.wait_for(LINK)
        cable.send(*TwoTariffMeter().telegrams(2)[1:])
        subscriber.wait_for(STATE, 2)
        gateway.stop(signal.SIGKILL)
    subscriber.wait_for_last(STATUS, "offline")
    start = len(subscriber.messages)
    with running(tmp_path, port, RENAMED):
        wait_until(lambda: subscriber.retained() == {STATUS, "p1relay/home/availability"})
    order = [(each.topic, each.text) for each in subscriber.messages[start:]]
    steps = [(CONFIG, ""), (AVAILABILITY, "offline"), (STATUS, "online"), (HOME_ASSISTANT, "")]
    assert [each for each in order if each in steps] == steps


def test_a_device_is_retracted_only_once(tmp_path, port, subscriber):
    announce(tmp_path, port, subscriber)
    for _ in range(2):
        with running(tmp_path, port, RENAMED):
            subscriber.wait_for_last(STATE, "")
            subscriber.wait_for_last(STATUS, "online")
            sent = len(subscriber.texts(STATUS))
            subscriber.publish("homeassistant/status", "online")
            subscriber.wait_for(STATUS, sent + 1)
        subscriber.wait_for_last(STATUS, "offline")
    assert subscriber.texts(CONFIG).count("") == 1


def test_it_waits_for_a_broker_that_is_away(tmp_path, port, subscriber, closed_port):
    announce(tmp_path, port, subscriber)
    with running(tmp_path, closed_port, RENAMED):
        pass
    with running(tmp_path, port, RENAMED):
        wait_until(lambda: subscriber.retained() == {STATUS, "p1relay/home/availability"})


@pytest.mark.parametrize(
    ("mqtt", "left"),
    [
        ("", {AVAILABILITY, STATE, LINK, CONFIG, HOME_ASSISTANT}),
        ("[home_assistant]\ndiscovery = false", {AVAILABILITY, STATE, LINK}),
        ('prefix = "other"', {"other/status", "other/house/availability"}),
    ],
    ids=["no values", "no discovery", "another prefix"],
)
def test_a_changed_setting_takes_its_topics_along(tmp_path, port, subscriber, mqtt, left):
    announce(tmp_path, port, subscriber)
    with running(tmp_path, port, PLAIN_NODE_METER, mqtt):
        wait_until(lambda: subscriber.retained() == {STATUS, *left})


def test_a_topic_that_may_not_be_cleared_is_named_and_left(tmp_path, log):
    with Mosquitto(tmp_path, acl="topic #") as broker, Subscriber(broker.port) as subscriber:
        announce(tmp_path, broker.port, subscriber, "")
        broker.change_acl("topic other/#\ntopic homeassistant/#")
        wait_until(lambda: "Reloading config" in broker.log)
        with running(tmp_path, broker.port, PLAIN_NODE_METER, 'prefix = "other"') as service:
            wait_until(lambda: f"did not let us clear {STATE} (Not authorized)" in log.text)
            wait_until(lambda: not service.overview.snapshot().problems)
