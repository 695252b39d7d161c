import json
import os
import pty
import signal
import subprocess
from itertools import islice
from urllib.request import urlopen

import pytest

from p1sim import meter
from tests.receiver.service.rig import AVAILABILITY, STATUS, running
from tests.support.broker import LOOPBACK, Mosquitto, Subscriber, any_broker, free_port, wait_until
from tests.support.environment import P1RELAY, run_p1relay, shared

KEY = bytes(range(16))
FRAME = next(meter.frames("t210dr", key=KEY))
READINGS = "p1relay/demo/readings"
RESULT = [f"p1relay/demo/{leaf}" for leaf in ("state", "availability", "link")]


@pytest.fixture
def broker(tmp_path):
    with any_broker(tmp_path) as port:
        yield port


def play(folder, port, capture, key, count=1):
    (folder / "capture").write_bytes(capture)
    arguments = ("--key", key, "--broker", f"{LOOPBACK}:{port}", "--count", count, "--speed", 50)
    return run_p1relay("demo", "--capture", folder / "capture", *arguments)


def test_a_real_smartys_frame_reaches_a_subscriber(tmp_path, broker):
    key = json.loads(shared("captures/frames/keys.json").read_text())["lu_smarty.bin"]["key"]
    with Subscriber(broker) as subscriber:
        result = play(tmp_path, broker, shared("captures/frames/lu_smarty.bin").read_bytes(), key)
        assert subscriber.wait_for_json(READINGS)[0]["energy_import_kwh"] == 6.695
    assert result.returncode == 0


@pytest.mark.long
def test_it_prints_what_a_subscriber_gets_and_can_be_run_again(tmp_path, broker):
    with Subscriber(broker) as subscriber:
        results = [play(tmp_path, broker, FRAME, KEY.hex()) for _ in range(2)]
        assert [result.stdout.strip() for result in results] == subscriber.wait_for(READINGS, 2)
    assert [result.returncode for result in results] == [0, 0]


@pytest.mark.long
def test_after_a_count_a_script_can_read_the_retained_state(tmp_path, broker):
    result = play(tmp_path, broker, FRAME, KEY.hex())
    with Subscriber(broker) as latecomer:
        assert latecomer.wait_for(RESULT[0]) == [result.stdout.strip()]


@pytest.mark.long
def test_without_a_count_it_leaves_nothing_behind(tmp_path, broker):
    (tmp_path / "capture").write_bytes(FRAME)
    arguments = ("--key", KEY.hex(), "--broker", f"{LOOPBACK}:{broker}", "--speed", 50)
    with Subscriber(broker) as subscriber:
        run_p1relay("demo", "--capture", tmp_path / "capture", *arguments, check=True)
        assert subscriber.wait_for(RESULT[0], 2)[-1] == ""
        wait_until(lambda: subscriber.retained() == {STATUS})


@pytest.mark.mostly_long(quick=1)
@pytest.mark.parametrize(
    ("capture", "key", "cause"),
    [
        (FRAME[:99] + bytes([FRAME[99] ^ 1]) + FRAME[100:], KEY, "was damaged and its tag fails"),
        (FRAME[:99] + FRAME[100:], KEY, "(length"),
        (FRAME, bytes(16), "wrong key"),
        (b"nothing of use", KEY, "no frame found"),
    ],
    ids=["flipped bit", "missing byte", "wrong key", "no frame"],
)
def test_a_bad_frame_gives_a_cause_and_no_reading(tmp_path, broker, capture, key, cause):
    with Subscriber(broker) as subscriber:
        result = play(tmp_path, broker, capture, key.hex())
        assert subscriber.texts(READINGS) == []
    assert (result.returncode, result.stdout) == (1, "")
    assert cause in result.stderr
    assert key.hex() not in result.stderr.lower()


@pytest.mark.long
def test_a_capture_that_is_too_short_for_the_count(tmp_path, broker):
    result = play(tmp_path, broker, FRAME, KEY.hex(), count=2)
    assert result.returncode == 1
    assert "ended after 1 reading" in result.stderr


def test_a_broker_that_is_not_there():
    result = run_p1relay("demo", "--broker", f"{LOOPBACK}:{free_port()}")
    assert result.returncode == 1
    assert result.stderr.startswith("Error: cannot reach the broker")


@pytest.mark.long
def test_with_its_own_broker_on_a_terminal():
    ours, theirs = pty.openpty()
    subprocess.run([*P1RELAY, "demo", "--count", "4", "--speed", "100"], stdout=theirs, check=True)
    headings, *rows = os.read(ours, 1 << 16).decode().splitlines()
    airtimes_ms = [int(row.split()[-1]) for row in rows]
    assert "Import kWh" in headings
    assert len(rows) == 4
    assert airtimes_ms[0] > 2000 > 400 > airtimes_ms[-1]
    os.close(ours)
    os.close(theirs)


def test_it_says_how_to_subscribe_serves_the_page_and_stops_cleanly():
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([*P1RELAY, "demo", "--speed", "20"], **pipes) as demo:
        try:
            _, subscribe, page = (demo.stderr.readline().split() for _ in range(3))
            with Subscriber(int(subscribe[subscribe.index("-p") + 1])) as subscriber:
                assert "power_w" in subscriber.wait_for_json(READINGS)[0]
            with urlopen(page[-1] + "healthz") as response:
                assert response.status == 200
        finally:
            demo.send_signal(signal.SIGINT)
        assert "Traceback" not in demo.communicate(timeout=60)[1]
    assert demo.returncode == 0


@pytest.mark.long
def test_it_logs_in_leaves_only_its_result_and_a_gateway_stays_online(tmp_path):
    login = 'username = "me"\npassword = "right-horse"'
    with (
        Mosquitto(tmp_path, users={"me": "right-horse"}) as broker,
        Subscriber(broker.port, login=("me", "right-horse")) as subscriber,
        running(tmp_path, broker.port, mqtt=login),
    ):
        arguments = ("demo", "--broker", f"{LOOPBACK}:{broker.port}", "--count", 1, "--speed", 50)
        refused = run_p1relay(*arguments, "--username", "me", "--password", "wrong-horse")
        assert "check --username and --password" in refused.stderr
        assert "horse" not in refused.stderr
        environment = os.environ | {"P1RELAY_MQTT_PASSWORD": "right-horse"}
        run_p1relay(*arguments, "--username", "me", env=environment, check=True)
        assert "homeassistant/device/p1relay_demo/config" in {m.topic for m in subscriber.messages}
        wait_until(lambda: subscriber.retained() == {STATUS, AVAILABILITY, *RESULT})
        wait_until(lambda: subscriber.texts(STATUS)[-2:] == ["offline", "online"])


@pytest.mark.mostly_long(quick=1)
@pytest.mark.parametrize("model", [(), ("--model", "e450")], ids=["no model", "model"])
def test_a_binary_capture(tmp_path, model):
    (tmp_path / "capture").write_bytes(b"".join(islice(meter.frames("e450", key=KEY), 2)))
    keys = ("--key", KEY.hex(), "--auth-key", "none")
    result = run_p1relay("demo", "--capture", tmp_path / "capture", *keys, *model, "--speed", 50)
    readings = [json.loads(line) for line in result.stdout.splitlines()]
    assert (result.returncode, len(readings)) == (0, 2)
    assert ("voltage_l1_v" in readings[0]) == bool(model) != ("--model" in result.stderr)
