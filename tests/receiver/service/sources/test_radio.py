"""The service's radio thread, on the real driver and a modelled chip."""

import errno
from itertools import islice

import pytest

from p1link.radio import RadioError
from p1relay.service.sources import lora
from p1relay.service.sources.radio_errors import RadioUnavailableError
from p1sim.meter import frames
from tests.receiver.service.live_air import LiveAir
from tests.receiver.service.rig import (
    KEY,
    LINK,
    NODE_METER,
    READINGS,
    cable_meter,
    counters,
    make_config,
    problems,
    running,
    smarty_frames,
)
from tests.support.broker import wait_until

# A band without a duty cycle, so that the test does not wait for airtime.
METERS = f"[radio]\nfrequency = 869.85\npower_dbm = 7\n{NODE_METER}"


@pytest.mark.parametrize(
    ("faults", "advice"),
    [
        ([], "the radio listens on 869.85 MHz, SF7"),
        ([RadioError("the radio does not start")], "check that it is seated"),
        ([OSError(errno.EIO, "Input/output error")], "SPI bus or pins failed"),
    ],
    ids=["no fault", "chip", "bus"],
)
def test_a_node_is_heard(tmp_path, port, subscriber, log, monkeypatch, faults, advice):
    monkeypatch.setattr(lora, "_RETRY_S", 0.01)
    air = LiveAir(make_config(tmp_path, port, METERS))
    air.faults += faults
    air.cupboards[0].play(islice(frames("t210dr", key=KEY), 100), interval_s=1, delay_s=0)
    with running(tmp_path, port, METERS, open_radio=air.open_radio) as service:
        assert subscriber.wait_for_json(READINGS)[0]["energy_import_t2_kwh"] == 5938.271
        assert subscriber.wait_for_json(LINK)[0]["rssi_dbm"] < -90
        assert problems(service.overview) == {}
    assert advice in log.text


def test_a_node_beyond_reach_is_named_in_the_log_once(tmp_path, port, subscriber, log, monkeypatch):
    monkeypatch.setattr(lora.Station, "nodes_beyond_reach", [1])
    air = LiveAir(make_config(tmp_path, port, METERS))
    air.cupboards[0].play(islice(frames("t210dr", key=KEY), 100), interval_s=1, delay_s=0)
    with running(tmp_path, port, METERS, open_radio=air.open_radio):
        subscriber.wait_for_json(READINGS)
    assert log.text.count(lora.BEYOND_REACH.format(node=1)) == 1


def test_a_radio_that_cannot_be_opened_stops_no_cable(tmp_path, port, subscriber, cable):
    def no_radio(_):
        raise RadioUnavailableError("SPI is switched off")

    meters = NODE_METER + cable_meter(cable.path, "shed")
    with running(tmp_path, port, meters, open_radio=no_radio) as service:
        cable.send(*smarty_frames(1))
        assert counters(subscriber.wait_for_json("p1relay/shed/readings")) == [1]
        assert wait_until(lambda: problems(service.overview)) == {"radio": "SPI is switched off"}
