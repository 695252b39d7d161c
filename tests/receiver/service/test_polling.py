"""What a program that polls the running service over HTTP is told."""

import json
from urllib.request import ProxyHandler, build_opener

import pytest

from tests.receiver.service.house import norwegian_lists
from tests.receiver.service.rig import (
    NODE_METER,
    PLAIN_NODE_METER,
    READINGS,
    STATE,
    STATUS,
    deliver,
    running,
    smarty_frames,
)
from tests.support.broker import Mosquitto, Subscriber, free_port, wait_until


def with_page(meter):
    return f"[status]\nport = {free_port()}\n{meter}"


def get(service, path):
    with build_opener(ProxyHandler({})).open(service.status_url + path) as answer:
        return answer.read().decode()


@pytest.mark.parametrize(
    ("meter", "make_frames"),
    [(NODE_METER, smarty_frames), (PLAIN_NODE_METER, norwegian_lists)],
    ids=["text", "several lists"],
)
def test_state_json_is_the_state_topic(tmp_path, port, subscriber, meter, make_frames):
    with running(tmp_path, port, with_page(meter)) as service:
        subscriber.wait_for_last(STATUS, "online")
        deliver(service, *make_frames(4))
        wait_until(lambda: service.overview.snapshot().meters[0].reading_count == 4)
        state = get(service, "state.json?meter=house")
        subscriber.wait_for_last(STATE, state)
    assert {"received", "power_w", "voltage_l1_v"} <= json.loads(state).keys()


def test_a_frozen_broker_is_not_met_with_advice_on_the_pace(tmp_path):
    first, *later = smarty_frames(41)
    with (
        Mosquitto(tmp_path) as broker,
        Subscriber(broker.port) as seen,
        running(tmp_path, broker.port, with_page(NODE_METER)) as service,
    ):
        deliver(service, first)
        seen.wait_for(READINGS)
        broker.freeze()
        deliver(service, *later)
        wait_until(lambda: service.overview.snapshot().backlog >= len(later))
        page = get(service, "page/now")
        broker.resume()
    assert ("takes no readings" in page, "backlog_per_second" in page) == (True, False)
