"""A meter that spreads its fields over several lists."""

import json
import signal
from decimal import Decimal

import pytest

from p1relay.decoding.reading.reading import Reading, to_json
from p1relay.metering.merged_lists import MergedLists
from p1sim import axdr
from p1sim.push_meters import PUSH_METERS
from tests.receiver.service.house import norwegian_lists
from tests.receiver.service.rig import (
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
from tests.support.broker import wait_until

ENERGY, VOLTAGE, POWER = "energy_import_kwh", "voltage_l1_v", "power_import_w"
HOUR = 3600
VALUES = "topic_per_value = true"


@pytest.fixture
def lists():
    return MergedLists()


def merge(lists, now, title=None, **fields):
    return lists.merge(Reading({POWER: 1, **fields}, b"\x0f", title), now).fields


def hourly_list(wh):
    row = axdr.structure(axdr.code("1.0.1.8.0"), axdr.u32(wh), axdr.scale(0, "Wh"))
    return b"".join(PUSH_METERS["aidon"].wrap(axdr.notification(axdr.array(row))))


def restarted(lists, now, down_s):
    saved = json.loads(to_json(lists.to_saved(now, 5000)), parse_float=Decimal)
    return MergedLists.from_saved(saved, 0, 5000 + down_s)


def test_a_field_stands_for_three_of_its_own_gaps(lists):
    for now in range(0, 60, 10):
        merge(lists, now, **{VOLTAGE: 230} | ({} if now else {ENERGY: 5}))
    assert set(merge(lists, 90)) == {POWER, VOLTAGE, ENERGY}
    assert set(merge(lists, 91)) == {POWER, ENERGY}
    assert set(merge(lists, 3 * HOUR)) == {POWER, ENERGY}
    assert set(merge(lists, 3 * HOUR + 11)) == {POWER}


def test_a_restart_keeps_what_still_stands(lists):
    merge(lists, 0, **{ENERGY: Decimal("5.10")})
    assert str(merge(restarted(lists, 600, HOUR), 1)[ENERGY]) == "5.10"
    assert ENERGY not in merge(restarted(lists, 600, 3 * HOUR), 1)


def test_a_register_that_comes_often_is_not_brought_back_from_an_old_copy(lists):
    for now in range(0, 60, 10):
        merge(lists, now, **{ENERGY: now})
    assert not lists.has_rare_count
    assert ENERGY not in merge(restarted(lists, 50, 1), 1)


def test_a_new_meter_does_not_inherit_the_old_ones_fields(lists):
    merge(lists, 0, meter_id="A", **{ENERGY: 5})
    assert merge(lists, 2) == {"meter_id": "A", ENERGY: 5, POWER: 1}
    assert merge(lists, 4, meter_id="B") == {"meter_id": "B", POWER: 1}


def test_a_meters_other_names_are_no_new_meter(lists):
    merge(lists, 0, meter_id="A", serial_number="77", **{ENERGY: 5})
    for fields in (merge(lists, 2, meter_id="77"), merge(lists, 4, b"\xab", meter_id="AB")):
        assert (fields["meter_id"], fields[ENERGY]) == ("A", 5)


def test_readings_are_as_sent_and_nothing_else_flickers(tmp_path, port, subscriber):
    with running(tmp_path, port, PLAIN_NODE_METER, VALUES) as service:
        subscriber.wait_for_last(STATUS, "online")
        for count, frame in enumerate(norwegian_lists(12), 1):
            deliver(service, frame)
            subscriber.wait_for(STATE, count)
        [page] = service.overview.snapshot().meters
    assert sum(ENERGY in each for each in subscriber.wait_for_json(READINGS, 12)) == 1
    assert {ENERGY, VOLTAGE} <= set(page.reading.fields)
    for topic in (STATE, HOME_ASSISTANT):
        for field in (ENERGY, VOLTAGE):
            has_it = [each.get(field) is not None for each in subscriber.json(topic)]
            assert has_it[-1]
            assert has_it == sorted(has_it)
    assert "timestamp" not in subscriber.json(STATE)[-1]
    assert all(message.text for message in subscriber.messages)


def test_a_value_that_stops_coming_goes_everywhere_but_from_the_totals(
    tmp_path, port, subscriber, clock
):
    frames, value = norwegian_lists(10), f"p1relay/house/values/{ENERGY}"
    with running(tmp_path, port, PLAIN_NODE_METER, VALUES, clock=clock) as service:
        deliver(service, *frames[:9])
        subscriber.wait_for(value)
        clock.now += 4 * HOUR
        deliver(service, frames[9])
        subscriber.wait_for_last(value, "")
        assert ENERGY not in subscriber.json(STATE)[-1]
        assert subscriber.json(HOME_ASSISTANT)[-1][ENERGY] > 0


@pytest.mark.long
def test_the_hourly_list_outlives_a_kill(tmp_path, port, subscriber, cable):
    frames = norwegian_lists(10)
    with Gateway(tmp_path, config_text(port, cable_meter(cable.path, key=None), VALUES)) as gateway:
        subscriber.wait_for_last(STATUS, "online")
        cable.send(*frames[:9])
        energy = subscriber.wait_for_json(READINGS, 9)[-1][ENERGY]
        gateway.stop(signal.SIGKILL)
        subscriber.wait_for_last(STATUS, "offline")
        subscriber.messages.clear()
        gateway.start()
        subscriber.wait_for_last(STATUS, "online")
        cable.send(frames[9])
        assert subscriber.wait_for_json(HOME_ASSISTANT)[0][ENERGY] == energy
        wait_until(lambda: subscriber.json(STATE) and subscriber.json(STATE)[-1][ENERGY] == energy)
    assert ENERGY in subscriber.json(CONFIG)[0]["components"]
    assert all(message.text for message in subscriber.messages)


@pytest.mark.long
def test_a_total_does_not_step_back_after_a_kill(tmp_path, port, subscriber, cable):
    first, second, [short] = hourly_list(5000), hourly_list(5010), norwegian_lists(1)
    with Gateway(tmp_path, config_text(port, cable_meter(cable.path, key=None))) as gateway:
        subscriber.wait_for_last(STATUS, "online")
        cable.send(first, second)
        subscriber.wait_for(READINGS, 2)
        gateway.stop(signal.SIGKILL)
        subscriber.wait_for_last(STATUS, "offline")
        subscriber.messages.clear()
        gateway.start()
        subscriber.wait_for_last(STATUS, "online")
        cable.send(short)
        assert subscriber.wait_for_json(HOME_ASSISTANT)[0][ENERGY] == 5.01


def test_net_power_follows_the_short_list(lists):
    merge(lists, 0, power_import_w=3305, power_export_w=0, power_w=3305)
    assert merge(lists, 2.5, power_import_w=1180)["power_w"] == 1180
