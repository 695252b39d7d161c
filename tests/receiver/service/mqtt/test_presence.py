"""Tests two gateways that share one topic prefix."""

import signal

from p1relay.service.mqtt import retained
from tests.receiver.service.rig import (
    AVAILABILITY,
    CONFIG,
    NODE_METER,
    STATUS,
    Gateway,
    cable_meter,
    config_text,
    deliver,
    running,
    smarty_frames,
)
from tests.support.broker import Mosquitto, Subscriber, wait_until

SHED = "p1relay/shed/availability"


def test_the_status_is_restored_after_a_second_gateway_stops(tmp_path, port, subscriber, log):
    (tmp_path / "second").mkdir()
    with running(tmp_path, port):
        subscriber.wait_for_last(STATUS, "online")
        with running(tmp_path / "second", port, NODE_METER.replace("house", "shed")):
            subscriber.wait_for(STATUS, 2)
        assert subscriber.wait_for(STATUS, 4) == ["online", "online", "offline", "online"]
        wait_until(lambda: "give each its own [mqtt] prefix" in log.text)


def test_a_broker_that_stops_is_not_taken_for_a_second_gateway(tmp_path, log):
    with Mosquitto(tmp_path) as broker, running(tmp_path, broker.port):
        with Subscriber(broker.port) as subscriber:
            subscriber.wait_for_last(STATUS, "online")
        broker.stop()  # A broker that stops sends each client's will, even to that client.
        wait_until(lambda: "lost the connection" in log.text)
    assert "another client set" not in log.text


def test_that_does_not_revive_a_dead_gateways_meter(tmp_path, port, subscriber, cable):
    (tmp_path / "second").mkdir()
    with (
        running(tmp_path, port) as service,
        Gateway(tmp_path / "second", config_text(port, cable_meter(cable.path, "shed"))) as second,
    ):
        subscriber.wait_for(STATUS, 2)
        deliver(service, *smarty_frames(1))
        cable.send(*smarty_frames(1))
        for topic in (SHED, AVAILABILITY):
            subscriber.wait_for_last(topic, "online")
        second.stop(signal.SIGKILL)
        wait_until(lambda: subscriber.texts(STATUS)[-2:] == ["offline", "online"])
        assert subscriber.texts(SHED)[-1] == "offline"
        assert subscriber.texts(AVAILABILITY)[-1] == "online"


def test_a_meter_that_another_gateway_sets_offline_or_retracts(tmp_path, port, subscriber):
    with running(tmp_path, port) as service:
        deliver(service, *smarty_frames(1))
        subscriber.wait_for_last(AVAILABILITY, "online")
        subscriber.publish(AVAILABILITY, "offline", retain=True)
        wait_until(lambda: subscriber.texts(AVAILABILITY)[-3:] == ["online", "offline", "online"])
        for topic in (CONFIG, AVAILABILITY):
            subscriber.publish(topic, "", retain=True)
        first, retracted, again = subscriber.wait_for(CONFIG, 3)
        assert (retracted, again) == ("", first)


def test_a_gateway_that_may_not_read_its_status_repeats_it(tmp_path, monkeypatch):
    monkeypatch.setattr(retained, "_REPEAT_S", 0.3)
    acl = "topic #\nuser gateway\ntopic write #\n"
    with (
        Mosquitto(
            tmp_path, users={"gateway": "pw"}, acl=acl, settings=["allow_anonymous true"]
        ) as broker,
        Subscriber(broker.port) as subscriber,
        running(tmp_path, broker.port, mqtt='username = "gateway"\npassword = "pw"'),
    ):
        subscriber.wait_for_last(STATUS, "online")
        subscriber.publish(STATUS, "offline", retain=True)
        wait_until(lambda: "offline" in subscriber.texts(STATUS))
        subscriber.wait_for_last(STATUS, "online")
