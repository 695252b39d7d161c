"""From frames to topics, in a running service."""

from dataclasses import replace
from datetime import UTC, datetime, timedelta
from urllib.request import ProxyHandler, build_opener

import pytest

from p1relay.decoding.reader import MeterReader
from p1relay.link.events import FramesDamaged, NodeHeard, StrangerHeard
from p1relay.service.meter import Meter
from p1sim.meter import DEFAULT_START, encrypt
from tests.receiver.service.rig import (
    AVAILABILITY,
    HOME_ASSISTANT,
    KEY,
    LINK,
    NODE_METER,
    PLAIN_NODE_METER,
    READINGS,
    REPORT,
    cable_meter,
    counters,
    deliver,
    problems,
    running,
    smarty_frames,
    telegram,
)
from tests.support.broker import Subscriber, free_port, wait_until

OTHER_KEY = bytes(range(16))
LATER = DEFAULT_START + timedelta(hours=1)


def rejections(subscriber, topic=LINK):
    links = subscriber.json(topic)
    return links and {cause: count for cause, count in links[-1]["rejections"].items() if count}


def flipped(frame, position):
    return frame[:position] + bytes([frame[position] ^ 1]) + frame[position + 1 :]


def test_each_rejection_has_its_cause_count_and_advice(tmp_path, port, subscriber, cable, log):
    good = smarty_frames(1)[0]
    bad_crc = encrypt(flipped(telegram("1-0:1.8.0(000001.000*kWh)"), 25), 9, KEY)
    meters = NODE_METER + cable_meter(cable.path, "shed", key=None)
    with running(tmp_path, port, meters) as service:
        deliver(service, good[:-1], flipped(good, 300), bad_crc, *smarty_frames(50, key=OTHER_KEY))
        deliver(service, *smarty_frames(1, auth_key=OTHER_KEY), good, good)
        service.submit(FramesDamaged(1, 2, "2 frame(s) stopped short"))
        cable.send(*smarty_frames(1, key=OTHER_KEY))
        wait_until(
            lambda: rejections(subscriber) == {"length": 3, "tag": 52, "crc": 1, "replay": 1}
        )
        wait_until(lambda: rejections(subscriber, "p1relay/shed/link") == {"no_key": 1})
    assert counters(subscriber.wait_for_json(READINGS)) == [1]
    for advice in ("wrong key", "wrong authentication key", "bad CRC", "ask your grid operator"):
        assert log.text.count(advice) == 1
    assert KEY.hex() not in log.text.lower()


def test_a_forged_counter_does_not_shut_the_meter_out(tmp_path, port, subscriber):
    first, second = smarty_frames(2)
    [forged] = smarty_frames(1, first_counter=4_000_000_000, auth_key=OTHER_KEY)
    with running(tmp_path, port) as service:
        deliver(service, first, forged, second)
        assert counters(subscriber.wait_for_json(READINGS, 2)) == [1, 2]


def test_unauthenticated_frames_warn_and_leave_the_counter_alone(tmp_path, port, subscriber, log):
    with running(tmp_path, port, NODE_METER + 'auth_key = "none"') as service:
        deliver(service, *smarty_frames(1, first_counter=900, start=LATER, auth_key=OTHER_KEY))
        subscriber.wait_for(READINGS)
    assert 'house: auth_key is "none"' in log.text
    with running(tmp_path, port) as service:
        deliver(service, *smarty_frames(1))
        assert counters(subscriber.wait_for_json(READINGS, 2)) == [900, 1]


@pytest.mark.parametrize(
    "change",
    [{"key": OTHER_KEY}, {"system_title": b"SIMother"}, {"start": LATER}],
    ids=["new key", "new meter", "counter restarted"],
)
def test_recovers_by_itself(tmp_path, port, subscriber, change):
    old, new = smarty_frames(1, first_counter=900), smarty_frames(2, **change)
    with running(tmp_path, port) as service:
        deliver(service, *old)
        subscriber.wait_for(READINGS)
    meters = NODE_METER.replace(KEY.hex(), change.get("key", KEY).hex())
    with running(tmp_path, port, meters) as service:
        deliver(service, new[0], *old, new[1])
        assert counters(subscriber.wait_for_json(READINGS, 3)) == [900, 1, 2]


def test_goes_offline_when_overdue_and_says_which_half(tmp_path, port, subscriber, clock, log):
    frames = smarty_frames(7)
    with running(tmp_path, port, clock=clock) as service:
        for count, frame in enumerate(frames[:6], 1):
            clock.now += 10
            deliver(service, frame)
            subscriber.wait_for(READINGS, count)
        clock.now += 39
        service.submit(NodeHeard(1, replace(REPORT, meter_silent=True)))
        wait_until(lambda: subscriber.json(LINK)[-1].get("meter_silent"))
        assert subscriber.texts(AVAILABILITY)[-1] == "online"
        clock.now += 6
        subscriber.wait_for_last(AVAILABILITY, "offline")
        wait_until(lambda: "house: The node is heard, but the meter is silent" in log.text)
        deliver(service, frames[6])
        subscriber.wait_for_last(AVAILABILITY, "online")


def test_the_link_topic(tmp_path, port, subscriber, log):
    with running(tmp_path, port) as service:
        service.submit(StrangerHeard(9, "node 9 calls"))
        service.submit(NodeHeard(1, replace(REPORT, spreading_factor=9, node_version="0.4.0")))
        [link] = subscriber.wait_for_json(LINK)
    assert set(link.pop("rejections")) >= {"length", "tag", "crc", "replay", "no_key"}
    assert link == {
        "rssi_dbm": -96.0,
        "snr_db": 7.25,
        "margin_db": 27.0,
        "delivery_rate": 0.99722,
        "node_duty_cycle": 0.0093,
        "gateway_duty_cycle": 0.0036,
        "duty_cycle_limit": 0.1,
        "node_uptime_s": 86_400,
        "node_reset_cause": "power_on",
        "node_frames_skipped": 1,
        "meter_silent": False,
        "meter_garbled": False,
        "spreading_factor": 9,
        "is_rate_auto": False,
        "node_version": "0.4.0",
        "node_outdated": False,
    }
    assert "node 9 calls" in log.messages


def test_a_prefix_and_a_topic_per_value(tmp_path, port, subscriber):
    energy, values = "1-0:1.8.0(000012.500*kWh)", "home/p1/house/values"
    message = b"#/+\n".hex()
    mqtt = 'prefix = "home/p1"\ntopic_per_value = true'
    with running(tmp_path, port, PLAIN_NODE_METER, mqtt) as service:
        deliver(service, telegram(energy, "1-0:32.7.0(230.0*V)", f"0-0:96.13.0({message})"))
        assert subscriber.wait_for(f"{values}/energy_import_kwh") == ["12.500"]
        assert subscriber.wait_for(f"{values}/voltage_l1_v") == ["230.0"]
        deliver(service, telegram(energy))
        subscriber.wait_for_last(f"{values}/voltage_l1_v", "")
    assert all(
        message.topic.startswith(("home/p1/", "homeassistant/device/home_p1_house/"))
        for message in subscriber.messages
    )


def test_a_frame_that_sets_off_a_bug_costs_only_itself(
    tmp_path, port, subscriber, monkeypatch, log
):
    read = MeterReader.read
    monkeypatch.setattr(
        MeterReader, "read", lambda self, frame, now: read(self, frame or 1 / 0, now)
    )
    with running(tmp_path, port) as service:
        deliver(service, b"", *smarty_frames(1))
        assert counters(subscriber.wait_for_json(READINGS)) == [1]
    assert "internal error in reading a frame (ZeroDivisionError)" in log.text
    log.clear()


@pytest.mark.parametrize("method", ["resume", "close"])
def test_a_bug_in_one_meters_start_or_stop_spares_the_next(
    tmp_path, port, subscriber, cable, monkeypatch, log, method
):
    real, calls = getattr(Meter, method), []

    def fail_for_the_first_meter(meter, *args):
        calls.append(meter)
        if len(calls) == 1:
            raise ZeroDivisionError
        real(meter, *args)

    monkeypatch.setattr(Meter, method, fail_for_the_first_meter)
    with running(tmp_path, port, cable_meter(cable.path, "shed", key=None) + NODE_METER) as service:
        deliver(service, *smarty_frames(1))
        subscriber.wait_for(HOME_ASSISTANT)
    assert len(calls) == 2
    assert "(ZeroDivisionError); please report it" in log.text
    log.clear()


def test_delivers_the_backlog_of_a_meter_that_was_renamed(tmp_path, port, closed_port):
    with running(tmp_path, closed_port) as service:
        deliver(service, *smarty_frames(2))
    with Subscriber(port) as seen, running(tmp_path, port, NODE_METER.replace("house", "home")):
        assert counters(seen.wait_for_json(READINGS, 2)) == [1, 2]


def test_a_clock_that_is_an_hour_off_is_named_in_the_log_and_on_the_page(tmp_path, port, log):
    frames = smarty_frames(3, start=datetime.now(UTC) + timedelta(hours=1), interval=1)
    with running(tmp_path, port) as service:
        deliver(service, *frames)
        assert "timezone" in wait_until(lambda: problems(service.overview).get("clock"))
    assert "timezone" in log.text


def test_feeds_the_status_page(tmp_path, port, subscriber):
    with running(tmp_path, port, f"[status]\nport = {free_port()}\n{NODE_METER}") as service:
        deliver(service, *smarty_frames(1))
        subscriber.wait_for_last(AVAILABILITY, "online")
        with build_opener(ProxyHandler({})).open(service.status_url + "metrics") as answer:
            assert "13351.177" in answer.read().decode()
