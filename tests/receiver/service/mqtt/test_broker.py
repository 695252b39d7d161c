"""Tests the publisher with logins, TLS, ACLs, and old or slow brokers."""

import socket
import socketserver
import ssl
import threading
from contextlib import suppress
from functools import partial

import pytest

from p1relay.config import MqttConfig
from p1relay.demo.embedded_broker import embedded_broker
from p1relay.service.mqtt import connection
from p1relay.service.mqtt.check import BrokerCheck, BrokerError, check_broker
from tests.receiver.config.certificates import Authority
from tests.receiver.service.rig import (
    HOME_ASSISTANT,
    NODE_METER,
    READINGS,
    STATE,
    STATUS,
    cable_meter,
    counters,
    deliver,
    make_config,
    problems,
    running,
    smarty_frames,
)
from tests.support.broker import LOOPBACK, Mosquitto, Subscriber, wait_until

SUBSCRIBE = 0x82  # the first byte of a SUBSCRIBE packet
USERS = {"gateway": "right-horse", "viewer": "view"}
LOGIN = 'username = "gateway"\npassword = "right-horse"'
VIEWER = ("viewer", "view")
CLIENT_CERTIFICATE = 'client_cert_file = "gateway.pem"\nclient_key_file = "gateway.key"'


def acl(*topics):
    return "user viewer\ntopic #\nuser gateway\n" + "".join(f"topic {each}\n" for each in topics)


def backlog(service):
    return service.overview.snapshot().backlog


def test_a_refused_login_is_named_and_drops_nothing(tmp_path, log):
    with Mosquitto(tmp_path, users=USERS) as broker, Subscriber(broker.port, login=VIEWER) as seen:
        with running(tmp_path, broker.port, mqtt=LOGIN.replace("right", "wrong")) as service:
            deliver(service, *smarty_frames(3))
            wait_until(lambda: "refused the login of 'gateway' (Not authorized)" in log.text)
        with running(tmp_path, broker.port, mqtt=LOGIN):
            assert counters(seen.wait_for_json(READINGS, 3)) == [1, 2, 3]
    assert "horse" not in log.text


def test_a_denied_topic_is_named_drops_nothing_and_holds_up_no_other_meter(tmp_path, cable, log):
    meters = NODE_METER + cable_meter(cable.path, "shed")
    with (
        Mosquitto(tmp_path, users=USERS, acl=acl(STATUS, "p1relay/shed/#")) as broker,
        Subscriber(broker.port, login=VIEWER) as seen,
        running(tmp_path, broker.port, meters, LOGIN) as service,
    ):
        deliver(service, *smarty_frames(30))
        wait_until(lambda: f"refused to publish on {READINGS} (Not authorized)" in log.text)
        cable.send(*smarty_frames(2))
        assert counters(seen.wait_for_json("p1relay/shed/readings", 2)) == [1, 2]
        wait_until(lambda: "homeassistant/device" in problems(service.overview).get("topics", ""))
        broker.change_acl(acl("#"))
        assert counters(seen.wait_for_json(READINGS, 30)) == list(range(1, 31))
        assert counters(seen.wait_for_json(STATE)) == [30]
        seen.wait_for("homeassistant/device/p1relay_house/config")
        wait_until(lambda: not problems(service.overview) and backlog(service) == 0)


@pytest.mark.long
def test_an_acl_that_closes_in_mid_flow_drops_nothing(tmp_path, log):
    frames = smarty_frames(200)
    with (
        Mosquitto(tmp_path, users=USERS, acl=acl("#")) as broker,
        Subscriber(broker.port, login=VIEWER) as seen,
        running(tmp_path, broker.port, mqtt=LOGIN) as service,
    ):
        deliver(service, *frames[:5])
        seen.wait_for(READINGS, 5)
        broker.change_acl(acl(STATUS))
        wait_until(lambda: "Reloading config" in broker.log)
        deliver(service, *frames[5:])
        wait_until(lambda: f"refused to publish on {READINGS}" in log.text)
        wait_until(lambda: backlog(service) == 195)
        broker.change_acl(acl("#"))
        assert counters(seen.wait_for_json(READINGS, 200)) == list(range(1, 201))


def test_readings_get_past_a_broker_that_hangs_up_over_a_denied_topic(tmp_path, log):
    # With this, Debian 12's Mosquitto 2.0.11 hangs up at a refusal.
    hangs_up = ["max_queued_messages 0"]
    with (
        Mosquitto(tmp_path, users=USERS, acl=acl("p1relay/#"), settings=hangs_up) as broker,
        Subscriber(broker.port, login=VIEWER) as seen,
        running(tmp_path, broker.port, mqtt=LOGIN) as service,
    ):
        deliver(service, *smarty_frames(100))
        wait_until(lambda: set(counters(seen.json(READINGS))) == set(range(1, 101)))
        wait_until(lambda: "refused to publish on homeassistant/device/" in log.text)


@pytest.fixture
def tls_broker(tmp_path):
    authority = Authority(tmp_path)
    authority.issue("gateway")
    Authority(tmp_path, "stranger")
    certificate, key = authority.issue("broker")
    settings = [f"cafile {authority.file}", f"certfile {certificate}", f"keyfile {key}"]
    with Mosquitto(tmp_path, settings=[*settings, "require_certificate true"]) as broker:
        yield broker


def test_tls_with_a_client_certificate(tmp_path, tls_broker):
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.load_verify_locations(tmp_path / "authority.pem")
    context.load_cert_chain(tmp_path / "gateway.pem", tmp_path / "gateway.key")
    mqtt = f'ca_file = "authority.pem"\n{CLIENT_CERTIFICATE}'
    with (
        Subscriber(tls_broker.port, tls=context) as seen,
        running(tmp_path, tls_broker.port, mqtt=mqtt) as service,
    ):
        deliver(service, *smarty_frames(100))
        assert counters(seen.wait_for_json(READINGS, 100)) == list(range(1, 101))


@pytest.mark.parametrize(
    ("mqtt", "fix"),
    [
        (f'ca_file = "stranger.pem"\n{CLIENT_CERTIFICATE}', r"fails verification .* ca_file"),
        ("tls = true", r"fails verification .* ca_file"),
        ('ca_file = "authority.pem"', "client certificate"),
        ("", "tls = true"),
    ],
)
def test_tls_mistakes_are_named(tmp_path, tls_broker, mqtt, fix):
    with pytest.raises(BrokerError, match=fix):
        check_broker(make_config(tmp_path, tls_broker.port, mqtt=mqtt))


def test_a_certificate_for_another_host_is_refused(tmp_path):
    certificate, key = Authority(tmp_path).issue("broker", address="192.0.2.1")
    with (
        Mosquitto(tmp_path, settings=[f"certfile {certificate}", f"keyfile {key}"]) as broker,
        pytest.raises(BrokerError, match="host to the name in the certificate"),
    ):
        check_broker(make_config(tmp_path, broker.port, mqtt='ca_file = "authority.pem"'))


def test_falls_back_to_mqtt_311(tmp_path, log):
    with embedded_broker() as port, Subscriber(port) as seen, running(tmp_path, port) as service:
        deliver(service, *smarty_frames(50))
        assert counters(seen.wait_for_json(READINGS, 50)) == list(range(1, 51))
        assert check_broker(make_config(tmp_path, port)) == BrokerCheck(False, None)
    assert "with MQTT 3.1.1" in log.text


def test_a_broker_that_hangs_up_over_a_subscription_to_our_own_topics(tmp_path, port, subscriber):
    def relay(source, sink):
        with suppress(OSError):
            while (data := source.recv(65536)) and not (
                data[0] == SUBSCRIBE and b"p1relay" in data
            ):
                sink.sendall(data)
        for each in (source, sink):
            with suppress(OSError):
                each.shutdown(socket.SHUT_RDWR)

    class Strict(socketserver.BaseRequestHandler):
        def handle(self):
            with socket.create_connection((LOOPBACK, port)) as broker:
                answers = threading.Thread(target=relay, args=(broker, self.request))
                answers.start()
                relay(self.request, broker)
                answers.join()

    with socketserver.ThreadingTCPServer((LOOPBACK, 0), Strict) as front:
        threading.Thread(target=front.serve_forever).start()
        try:
            with running(tmp_path, front.server_address[1]) as service:
                deliver(service, *smarty_frames(2))
                assert counters(subscriber.wait_for_json(READINGS, 2)) == [1, 2]
                subscriber.wait_for(HOME_ASSISTANT)
        finally:
            front.shutdown()


def test_a_frozen_broker_stalls_nothing_and_is_given_up(tmp_path, log, monkeypatch):
    with Mosquitto(tmp_path) as broker, Subscriber(broker.port) as seen:
        with running(tmp_path, broker.port) as service:
            seen.wait_for_last(STATUS, "online")
            broker.freeze()
            deliver(service, *smarty_frames(100))
            wait_until(lambda: backlog(service) == 100)
            with monkeypatch.context() as patch:
                patch.setattr(connection, "_ANSWER_WITHIN_S", 0)
                wait_until(lambda: "does not answer" in log.text)
            broker.resume()
            wait_until(lambda: counters(seen.json(READINGS))[-1:] == [100])
        assert list(dict.fromkeys(counters(seen.json(READINGS)))) == list(range(1, 101))


def test_a_restarted_broker_gets_the_retained_topics_again(tmp_path):
    with Mosquitto(tmp_path) as broker, running(tmp_path, broker.port) as service:
        deliver(service, *smarty_frames(1))
        with Subscriber(broker.port) as seen:
            state = seen.wait_for(STATE)
        broker.stop()
        broker.start()
        with Subscriber(broker.port) as seen:
            assert seen.wait_for(STATE) == state
            seen.wait_for_last(STATUS, "online")


def test_the_check_tells_what_the_acl_allows_and_disturbs_no_gateway(tmp_path, log):
    with Mosquitto(tmp_path, users=USERS, acl=acl("p1relay/#")) as broker:
        config = make_config(tmp_path, broker.port, mqtt=LOGIN)
        with running(tmp_path, broker.port, mqtt=LOGIN):
            wait_until(lambda: "connected to" in log.text)
            check = check_broker(config)
        assert check.is_publishing_confirmed
        assert "homeassistant/device" in check.discovery_refusal
        assert "lost the connection" not in log.text
        with pytest.raises(BrokerError, match=r"refused to publish on other/house/check"):
            check_broker(make_config(tmp_path, broker.port, mqtt=f'{LOGIN}\nprefix = "other"'))


def test_the_check_publishes_nothing_that_home_assistant_subscribes_to(tmp_path, port, subscriber):
    check_broker(make_config(tmp_path, port))
    subscriber.wait_for("homeassistant/device/p1relay_doctor/check")
    assert not [each for each in subscriber.messages if each.topic.endswith("config")]


def test_the_check_names_an_absent_and_a_mute_broker(tmp_path, closed_port, monkeypatch):
    with pytest.raises(BrokerError, match=r"cannot reach the broker at 127.0.0.1:\d+ \(Conn"):
        check_broker(make_config(tmp_path, closed_port))
    monkeypatch.setattr(connection, "_PATIENCE_S", 0.1)
    with socket.create_server((LOOPBACK, 0)) as mute, pytest.raises(BrokerError, match="answer"):
        check_broker(make_config(tmp_path, mute.getsockname()[1]))


def test_a_hang_up_after_a_refusal_is_not_blamed_on_the_next_message(tmp_path):
    rules, hangs_up, answers = "user me\ntopic write allowed\n", ["max_queued_messages 0"], {}
    with Mosquitto(tmp_path, users={"me": "pw"}, acl=rules, settings=hangs_up) as broker:
        client = connection.connect(MqttConfig(LOOPBACK, broker.port, "me", "pw"), "blame", None)
        client.is_cautious = True
        with suppress(BrokerError):
            for topic in ("denied", "allowed"):
                client.publish(topic, b"", False, partial(answers.__setitem__, topic))
                while not client.is_idle:
                    client.poll(1)
        client.abandon()
    assert answers["denied"] is not None
    assert answers.get("allowed") is None
