"""`p1relay gateway` as systemd or a user runs it: a real process, pseudo-terminal and broker."""

import os
import resource
import signal
import socket
import sqlite3
import subprocess
from contextlib import closing, suppress
from datetime import UTC, datetime, timedelta

import pytest

from p1link import release
from tests.receiver.service.rig import (
    AVAILABILITY,
    KEY,
    LINK,
    READINGS,
    STATE,
    STATUS,
    Gateway,
    P1Cable,
    cable_meter,
    config_text,
    counters,
    smarty_frames,
)
from tests.support.broker import LOOPBACK, PATIENCE_S, Mosquitto, Subscriber, free_port, wait_until
from tests.support.environment import P1RELAY, run_p1relay


@pytest.fixture
def text(port, cable):
    return config_text(port, cable_meter(cable.path))


def stored(folder):
    with closing(sqlite3.connect(folder / "state" / "store.sqlite3")) as database:
        return database.execute("SELECT count(*) FROM readings").fetchone()[0]


def test_publishes_a_reading_and_leaves_cleanly(tmp_path, text, cable, port, subscriber):
    with Gateway(tmp_path, text) as gateway:
        cable.send(*smarty_frames(1))
        [reading] = subscriber.wait_for_json(READINGS)
        subscriber.wait_for_last(AVAILABILITY, "online")
        subscriber.wait_for_last(STATUS, "online")
        assert gateway.stop() == 0
    assert (reading["energy_import_kwh"], reading["frame_counter"]) == (13351.177, 1)
    age = datetime.now(UTC) - datetime.fromisoformat(reading["received"])
    assert timedelta(0) <= age < timedelta(minutes=5)
    assert {message.qos for message in subscriber.messages} == {1}
    assert stored(tmp_path) == 0
    assert f"p1relay {release.VERSION} started for house" in gateway.log
    assert KEY.hex() not in gateway.log.lower()
    with Subscriber(port) as latecomer:
        assert latecomer.wait_for_json(STATE) == [reading]
        assert latecomer.wait_for(STATUS) == latecomer.wait_for(AVAILABILITY) == ["offline"]
        assert latecomer.texts(READINGS) == []


def test_its_will_tells_of_a_crash(tmp_path, text, subscriber):
    with Gateway(tmp_path, text) as gateway:
        subscriber.wait_for_last(STATUS, "online")
        gateway.stop(signal.SIGKILL)
        subscriber.wait_for_last(STATUS, "offline")


def test_loses_nothing_when_the_broker_is_down_and_the_gateway_is_killed(tmp_path, cable):
    frames = smarty_frames(61)
    with (
        Mosquitto(tmp_path) as broker,
        Gateway(tmp_path, config_text(broker.port, cable_meter(cable.path))) as gateway,
    ):
        with Subscriber(broker.port) as before:
            cable.send(*frames[:10])
            assert counters(before.wait_for_json(READINGS, 10)) == list(range(1, 11))
            wait_until(lambda: stored(tmp_path) == 0)
        broker.stop()
        cable.send(*frames[10:60])
        wait_until(lambda: stored(tmp_path) == 50)
        gateway.wait_for_log("cannot reach the broker")
        gateway.stop(signal.SIGKILL)
        broker.start()
        with Subscriber(broker.port) as after:
            gateway.start()
            after.wait_for(READINGS, 50)
            assert counters(after.wait_for_json(STATE)) == [60]
            assert after.texts(AVAILABILITY) == ["offline"]  # the backlog is not live
            cable.send(frames[60])
            assert counters(after.wait_for_json(READINGS, 51)) == list(range(11, 62))
            after.wait_for_last(AVAILABILITY, "online")
            assert counters(after.json(STATE)) == [60, 61]


@pytest.mark.mostly_long(quick=1)
@pytest.mark.parametrize("ending", [signal.SIGTERM, signal.SIGKILL])
def test_refuses_a_replay_after_a_restart(tmp_path, text, cable, subscriber, ending):
    frames = smarty_frames(4)
    with Gateway(tmp_path, text) as gateway:
        cable.send(*frames[:3])
        subscriber.wait_for(READINGS, 3)
        wait_until(lambda: stored(tmp_path) == 0)
        gateway.stop(ending)
        gateway.start()
        cable.send(frames[2], frames[0], frames[3])
        assert counters(subscriber.wait_for_json(READINGS, 4)) == [1, 2, 3, 4]
        wait_until(lambda: any(link["rejections"]["replay"] == 2 for link in subscriber.json(LINK)))
        assert gateway.log.count("so it is a replay") == 1


def test_reopens_a_cable_that_was_unplugged(tmp_path, text, cable, subscriber):
    first, second, third = smarty_frames(3)
    with Gateway(tmp_path, text) as gateway:
        cable.send(first, second[:300])
        subscriber.wait_for(READINGS)
        cable.unplug()
        gateway.wait_for_log("there is no such device")
        cable.plug_in()
        wait_until(lambda: gateway.log.count(f"reading {cable.path}") == 2)
        cable.send(second[600:], third)
        assert counters(subscriber.wait_for_json(READINGS, 2)) == [1, 3]


@pytest.mark.long
def test_live_readings_go_on_when_the_disk_is_full(tmp_path, text, cable, subscriber):
    def limit_file_size():
        resource.setrlimit(resource.RLIMIT_FSIZE, (40_000, 40_000))

    with Gateway(tmp_path, text, preexec_fn=limit_file_size) as gateway:
        cable.send(*smarty_frames(80))
        assert counters(subscriber.wait_for_json(READINGS, 80)) == list(range(1, 81))
        gateway.wait_for_log("if the disk is full, free some space")
        assert gateway.stop() == 0


def test_talks_to_systemd(tmp_path, text, monkeypatch):
    monkeypatch.chdir(tmp_path)  # a socket's path must be short
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind("notify")
        manager.settimeout(PATIENCE_S)
        environment = {**os.environ, "NOTIFY_SOCKET": "notify", "WATCHDOG_USEC": "600000"}
        with Gateway(tmp_path, text, env=environment) as gateway:
            assert [manager.recv(100) for _ in range(3)] == [b"READY=1", *[b"WATCHDOG=1"] * 2]
            gateway.process.terminate()
            while (message := manager.recv(100)) == b"WATCHDOG=1":
                pass
            assert (message, gateway.process.wait(PATIENCE_S)) == (b"STOPPING=1", 0)


@pytest.mark.long
def test_two_gateways_cannot_share_a_state_dir(tmp_path, text):
    with Gateway(tmp_path, text) as gateway:
        second = run_p1relay("gateway", "--config", gateway.config_file)
    assert second.returncode == 1
    assert "give this one its own state_dir" in second.stderr


def test_a_signal_to_reload_is_logged_and_stops_nothing(tmp_path, text, cable, subscriber):
    with Gateway(tmp_path, text) as gateway:
        for number in (signal.SIGHUP, signal.SIGUSR1):
            gateway.process.send_signal(number)
            gateway.wait_for_log(f"ignored {number.name}")
        cable.send(*smarty_frames(1))
        subscriber.wait_for(READINGS)
        assert gateway.stop() == 0


def test_stops_cleanly_when_its_terminal_hangs_up(tmp_path, text, subscriber):
    (tmp_path / "gateway.toml").write_text(text)
    with P1Cable(tmp_path / "terminal") as terminal:
        command = [*P1RELAY, "gateway", "--config", tmp_path / "gateway.toml"]
        process = subprocess.Popen(command, stderr=terminal.terminal)
        try:
            subscriber.wait_for_last(STATUS, "online")
            process.send_signal(signal.SIGHUP)
            assert process.wait(PATIENCE_S) == 0
        finally:
            process.kill()


def test_keeps_its_health_file_only_while_healthy(tmp_path, cable):
    file = tmp_path / "healthy"
    environment = {**os.environ, "P1RELAY_HEALTH_FILE": str(file), "WATCHDOG_USEC": "300000"}
    with Mosquitto(tmp_path) as broker:
        text = config_text(broker.port, cable_meter(cable.path))
        with Gateway(tmp_path, text, env=environment) as gateway:
            wait_until(file.exists)
            broker.stop()
            wait_until(lambda: not file.exists())
            broker.start()
            wait_until(file.exists)
            gateway.stop()
    assert not file.exists()


def with_every_output(port, cable, tcp_port):
    meter = f"{cable_meter(cable.path)}tcp_port = {tcp_port}\n"
    return config_text(port, f"[status]\nport = {free_port()}\n{meter}")


@pytest.mark.mostly_long(quick=1)
@pytest.mark.parametrize("limit", [6, 9, 12, 15])
def test_says_so_if_it_starts_with_too_few_file_descriptors(tmp_path, port, cable, limit):
    def limit_files():
        resource.setrlimit(resource.RLIMIT_NOFILE, (limit, limit))

    gateway = Gateway(tmp_path, with_every_output(port, cable, free_port()), preexec_fn=limit_files)
    with suppress(AssertionError):  # it need not get as far as starting
        gateway.start()
    try:
        gateway.wait_for_log("too many open files; raise its limit")
    finally:
        gateway.stop()
    assert "Traceback" not in gateway.log


@pytest.mark.long
def test_outlasts_running_out_of_file_descriptors(tmp_path, cable):
    frames, tcp_port = smarty_frames(3), free_port()
    with (
        Mosquitto(tmp_path) as broker,
        Gateway(tmp_path, with_every_output(broker.port, cable, tcp_port)) as gateway,
    ):
        gateway.wait_for_log("connected to")
        gateway.wait_for_log(f"reading {cable.path}")
        _, most = limits = resource.prlimit(gateway.process.pid, resource.RLIMIT_NOFILE)
        resource.prlimit(gateway.process.pid, resource.RLIMIT_NOFILE, (3, most))
        broker.stop()
        with socket.create_connection((LOOPBACK, tcp_port)):
            cable.send(*frames[:2])
            gateway.wait_for_log("telegram server of house: the gateway has too many open files")
            wait_until(lambda: stored(tmp_path) == 2)
        broker.start()
        with Subscriber(broker.port) as subscriber:
            resource.prlimit(gateway.process.pid, resource.RLIMIT_NOFILE, limits)
            cable.send(frames[2])
            assert counters(subscriber.wait_for_json(READINGS, 3)) == [1, 2, 3]
        assert gateway.stop() == 0


@pytest.mark.long
def test_a_live_meter_gets_back_in_after_a_frame_from_the_future(tmp_path, text, cable, subscriber):
    now = datetime.now(UTC)
    recorded = smarty_frames(3, first_counter=500, start=now - timedelta(days=2))
    recorded += smarty_frames(1, first_counter=503, start=now + timedelta(days=3400))
    missed = smarty_frames(3, first_counter=20, start=now - timedelta(days=1))
    with Gateway(tmp_path, text) as gateway:
        cable.send(*recorded)
        subscriber.wait_for(READINGS, 4)
        gateway.stop()
        gateway.start()
        live = smarty_frames(3, start=datetime.now(UTC), interval=1)
        cable.send(*recorded, *missed, *live[:2], *recorded, *missed, live[2])
        assert counters(subscriber.wait_for_json(READINGS, 7)) == [500, 501, 502, 503, 1, 2, 3]
