import time

import pytest

from p1relay.service.mqtt.outbox import BacklogRateLimit
from tests.receiver.service.rig import PLAIN_NODE_METER, READINGS, deliver, running, telegram
from tests.support.broker import Subscriber, wait_until


def numbered(first, count):
    return [telegram(f"0-0:96.7.21({n})") for n in range(first, first + count)]


def sent_in_a_minute(per_second, live_per_second):
    pace, sent = BacklogRateLimit(per_second), 0
    for tick in range(600):
        for _ in range(live_per_second // 10):
            pace.note_live("house")
        for _ in range(pace.allowed("house", tick / 10)):
            pace.spend("house", tick / 10)
            sent += 1
    return sent


@pytest.mark.parametrize("per_second", [1, 100])
@pytest.mark.parametrize("live_per_second", [0, 10, 500])
def test_the_backlog_goes_at_its_rate_on_top_of_the_live_one(per_second, live_per_second):
    extra = sent_in_a_minute(per_second, live_per_second) - 60 * live_per_second
    assert extra == pytest.approx(60 * per_second, rel=0.02)


def test_one_meters_backlog_takes_nothing_from_anothers_live_readings():
    pace = BacklogRateLimit(100)
    pace.note_live("shed")
    for _ in range(pace.allowed("house", 0)):
        pace.spend("house", 0)
    assert (pace.allowed("house", 0), pace.allowed("shed", 0)) == (0, 1)


@pytest.mark.long
def test_a_slow_subscriber_gets_a_backlog_longer_than_the_brokers_queue(
    tmp_path, port, closed_port
):
    with running(tmp_path, closed_port, PLAIN_NODE_METER) as service:
        deliver(service, *numbered(0, 1500))
        wait_until(lambda: service.overview.snapshot().backlog == 1500)
    with Subscriber(port, READINGS, delay_s=0.002) as slow:
        started = time.monotonic()
        with running(tmp_path, port, PLAIN_NODE_METER, "backlog_per_second = 250"):
            readings = slow.wait_for_json(READINGS, 1500)
    assert [each["power_failures"] for each in readings] == list(range(1500))
    assert time.monotonic() - started > 1400 / 250


def test_live_readings_are_not_paced(tmp_path, port, subscriber, log):
    with running(tmp_path, port, PLAIN_NODE_METER, "backlog_per_second = 1") as service:
        wait_until(lambda: "connected to" in log.text)
        deliver(service, *numbered(0, 300))
        # At the backlog's rate this would take five minutes, and time out.
        subscriber.wait_for(READINGS, 300)
