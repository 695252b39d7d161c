"""What a running service gives Home Assistant's sensors, over restarts and an upgrade."""

import random
import signal
from functools import partial

import pytest

from p1relay.metering.token_bucket import TokenBucket
from p1relay.service.bookkeeper import Bookkeeper
from p1relay.service.mqtt.home_assistant import THROTTLE_CAPACITY
from tests.receiver.service.house import TwoTariffMeter
from tests.receiver.service.rig import (
    AVAILABILITY,
    CONFIG,
    HOME_ASSISTANT,
    PLAIN_NODE_METER,
    READINGS,
    STATE,
    STATUS,
    Gateway,
    cable_meter,
    config_text,
    deliver,
    running,
)
from tests.release.conftest import release
from tests.support.broker import Mosquitto, Subscriber, wait_until

__all__ = ["release"]

ENERGY = "energy_import_kwh"
EVERY_10_S = f"[home_assistant]\ninterval = 10\n{PLAIN_NODE_METER}"
LOGIN = 'username = "gateway"\npassword = "right-horse"'
WRITE_ONLY = """topic #
user gateway
topic write p1relay/#
topic write homeassistant/device/#
topic read homeassistant/status
"""


@pytest.fixture
def meter():
    return TwoTariffMeter()


def play(send, subscriber, frames, topic=HOME_ASSISTANT):
    """Sends the telegrams one at a time, so that each shows on the topic."""
    for frame in frames:
        count = len(subscriber.texts(topic))
        send(frame)
        subscriber.wait_for(topic, count + 1)


def run(folder, port, subscriber, frames):
    with running(folder, port, PLAIN_NODE_METER) as service:
        subscriber.wait_for_last(STATUS, "online")
        send = partial(deliver, service)
        # A retained topic sends only its newest payload, so each frame waits for `state` too.
        play(lambda frame: play(send, subscriber, [frame], STATE), subscriber, frames)
    subscriber.wait_for_last(STATUS, "offline")


def shown(subscriber, field=ENERGY):
    """Each new number that its sensor has had."""
    values = [payload.get(field) for payload in subscriber.json(HOME_ASSISTANT)]
    values = [value for value in values if value is not None]
    return [value for n, value in enumerate(values) if values[n - 1 : n] != [value]]


def test_a_dip_reaches_state_and_readings_but_no_sensor(tmp_path, port, subscriber, meter, log):
    run(tmp_path, port, subscriber, meter.telegrams() + meter.telegrams(t2=0) + meter.telegrams())
    said = [12938.01, 4000.02, 12938.03]
    assert [each[ENERGY] for each in subscriber.json(READINGS)] == said
    assert subscriber.texts(STATE) == subscriber.texts(READINGS)
    assert shown(subscriber) == [12938.01, 12938.03]
    assert "house: the count of energy_import_kwh, energy_import_t2_kwh does not" in log.text


def test_zeros_and_a_missing_sensor_after_a_restart(tmp_path, port, subscriber, meter):
    run(tmp_path, port, subscriber, meter.telegrams())
    run(tmp_path, port, subscriber, meter.telegrams(4, t1=0, t2=0, gas=None) + meter.telegrams())
    assert shown(subscriber) == [12938.01, 12938.06]
    assert len(set(subscriber.texts(CONFIG))) == 1


@pytest.mark.parametrize("is_store_lost", [False, True])
def test_a_replaced_meters_offset_is_kept(tmp_path, port, subscriber, meter, is_store_lost):
    old = meter.telegrams()
    meter.replace(20_000, 24_000, 3)
    run(tmp_path, port, subscriber, old + meter.telegrams(3))
    if is_store_lost:
        (tmp_path / "state").rename(tmp_path / "lost")
    run(tmp_path, port, subscriber, meter.telegrams())
    assert shown(subscriber) == [12938.01, 12938.03, 12938.04]
    assert shown(subscriber, "gas_m3") == [900.01, 900.03, 900.04]
    assert subscriber.json(HOME_ASSISTANT)[-1]["offsets"][ENERGY] == -31_062


@pytest.mark.long
def test_a_meter_that_is_replaced_during_a_power_cut(tmp_path, port, subscriber, meter, cable):
    with Gateway(tmp_path, config_text(port, cable_meter(cable.path, key=None))) as gateway:
        subscriber.wait_for_last(STATUS, "online")
        play(cable.send, subscriber, meter.telegrams(23))
        gateway.stop(signal.SIGKILL)
        subscriber.wait_for_last(STATUS, "offline")
        meter.replace(2, 1, 3)
        gateway.start()
        subscriber.wait_for_last(STATUS, "online")
        play(cable.send, subscriber, meter.telegrams(4))
    assert shown(subscriber)[-3:] == pytest.approx([12938.23, 12938.25, 12938.26], abs=0.05)


@pytest.mark.parametrize(
    "acl", ["topic #\nuser gateway\ntopic #\n", WRITE_ONLY], ids=["all", "few"]
)
def test_a_dip_just_after_an_upgrade(tmp_path, release, meter, cable, acl):
    users, settings = {"gateway": "right-horse"}, ["allow_anonymous true"]
    with (
        Mosquitto(tmp_path, users=users, acl=acl, settings=settings) as broker,
        Subscriber(broker.port) as seen,
    ):
        text = config_text(broker.port, cable_meter(cable.path, key=None), LOGIN)
        with Gateway(tmp_path, text, env=release.environment):
            seen.wait_for_last(STATUS, "online")
            play(cable.send, seen, meter.telegrams(), CONFIG)
        seen.wait_for_last(STATUS, "offline")
        [before], _ = seen.json(CONFIG), seen.messages.clear()
        with Gateway(tmp_path, text):
            seen.wait_for_last(STATUS, "online")
            play(cable.send, seen, meter.telegrams(t2=0, gas=None) + meter.telegrams(3))
            wait_until(lambda: "gas_m3" in seen.json(CONFIG)[-1]["components"])
    assert min(shown(seen)) > 12938
    after = seen.json(CONFIG)[0 if acl != WRITE_ONLY else -1]["components"]
    assert {key: each["unique_id"] for key, each in after.items()} == {
        key: each["unique_id"] for key, each in before["components"].items()
    }
    topics = [message.topic for message in seen.messages]
    # The old sensors read `state`. A reading that was in flight may be shown there while offline.
    assert topics.index(CONFIG) < topics.index(STATE, topics.index(STATUS))


@pytest.mark.parametrize(
    "junk",
    ["7", "[", "[" * 100_000, '{"received": 1}', '{"components": {"mbus_1_gas": 1}}'],
    ids=lambda junk: junk[:20],
)
def test_junk_on_the_broker_is_not_inherited(tmp_path, port, subscriber, meter, junk):
    for topic in (STATE, CONFIG):
        subscriber.publish(topic, junk, retain=True)
    run(tmp_path, port, subscriber, meter.telegrams())
    assert shown(subscriber) == [12938.01]


def lose_the_offset_of_a_replaced_meter(folder, port, subscriber, meter):
    """Afterwards, only the broker knows that the total is far below what the meter shows."""
    old = meter.telegrams()
    meter.replace(20_000, 24_000, 3)
    run(folder, port, subscriber, old + meter.telegrams(3))
    (folder / "state").rename(folder / "lost")


def test_no_total_is_published_if_restoring_the_totals_fails(
    tmp_path, port, subscriber, meter, monkeypatch, log
):
    lose_the_offset_of_a_replaced_meter(tmp_path, port, subscriber, meter)
    monkeypatch.setattr(Bookkeeper, "inherit", lambda *_: 1 / 0)
    with running(tmp_path, port, PLAIN_NODE_METER) as service:
        subscriber.wait_for_last(STATUS, "online")
        play(partial(deliver, service), subscriber, meter.telegrams(), STATE)
    subscriber.wait_for_last(STATUS, "offline")
    assert shown(subscriber) == [12938.01, 12938.03]
    assert "internal error in restoring the totals of house" in log.text
    log.clear()


def test_totals_are_restored_despite_a_discovery_message_too_deep_to_parse(
    tmp_path, port, subscriber, meter
):
    lose_the_offset_of_a_replaced_meter(tmp_path, port, subscriber, meter)
    subscriber.publish(CONFIG, "[" * 100_000, retain=True)
    run(tmp_path, port, subscriber, meter.telegrams())
    assert shown(subscriber) == [12938.01, 12938.03, 12938.04]


def test_the_interval_thins_only_its_own_topic_and_holds_nothing_for_good(
    tmp_path, port, subscriber, meter, clock
):
    with running(tmp_path, port, EVERY_10_S, clock=clock) as service:
        subscriber.wait_for_last(STATUS, "online")
        for frame in meter.telegrams(25):
            clock.now += 1
            play(lambda frame: deliver(service, frame), subscriber, [frame], STATE)
        assert len(shown(subscriber)) == 3
        clock.now += 6
        wait_until(lambda: shown(subscriber)[-1] == 12938.25)
        assert len(subscriber.wait_for(READINGS, 25)) == 25


def test_a_meter_comes_back_online_with_new_values(tmp_path, port, subscriber, meter, clock):
    with running(tmp_path, port, EVERY_10_S.replace("10", "900", 1), clock=clock) as service:
        deliver(service, *meter.telegrams())
        subscriber.wait_for_last(AVAILABILITY, "online")
        clock.now += 300
        subscriber.wait_for_last(AVAILABILITY, "offline")
        deliver(service, *meter.telegrams())
        subscriber.wait_for_last(AVAILABILITY, "online")
        assert shown(subscriber) == [12938.01, 12938.02]


def throttled(arrivals, interval_s):
    """The readings that are sent, where a timer runs four times a second."""
    throttle, waiting, sent = TokenBucket(interval_s, THROTTLE_CAPACITY), None, []
    ticks = [(n / 4, None) for n in range(int(arrivals[-1] + interval_s) * 4)]
    for now, reading in sorted(ticks + [(at, at) for at in arrivals], key=lambda each: each[0]):
        waiting = waiting if reading is None else reading
        if waiting is not None and not throttle.wait_s(now):
            throttle.take(now)
            sent, waiting = [*sent, waiting], None
    return sent


@pytest.mark.parametrize("jitter_s", [0, 0.05, 1, 4])
def test_a_meter_at_the_interval_loses_nothing_to_jitter(jitter_s):
    chance = random.Random(1)
    arrivals = [10 * n + chance.uniform(-jitter_s, jitter_s) for n in range(1, 500)]
    assert throttled(arrivals, 10) == arrivals


def test_a_faster_meter_is_held_to_the_interval():
    assert len(throttled(list(range(1, 1001)), 10)) == 101
