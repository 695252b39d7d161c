"""The cables or nodes of two configured meters are crossed."""

import re
import shlex

import pytest
from click.testing import CliRunner

from p1relay.cli.main import main
from p1relay.health.diagnosis import diagnose
from p1relay.link.events import FrameReceived
from tests.receiver.service.rig import (
    KEY,
    LINK_KEY,
    config_text,
    problems,
    running,
    smarty_frames,
    telegram,
)
from tests.support.broker import wait_until

ENERGY = "energy_import_kwh"
OTHER_KEY = bytes(range(16))


def meters(*keys):
    return "".join(
        f'[[meter]]\nname = "{name}"\nnode = {node}\nlink_key = "{LINK_KEY.hex()}"\n'
        + (f'key = "{key.hex()}"\n' if key else "")
        for node, (name, key) in enumerate(zip(("flat", "shop"), keys, strict=True), 1)
    )


def send(service, node, meter_id, kwh):
    lines = f"0-0:96.1.1({meter_id.encode().hex()})", f"1-0:1.8.0({kwh:010.3f}*kWh)"
    service.submit(FrameReceived(node, telegram(*lines)))


def counts(subscriber, name, count):
    return [each[ENERGY] for each in subscriber.wait_for_json(f"p1relay/{name}/readings", count)]


def counts_until(subscriber, name, last):
    """Leaves repeats out, since a reading that was in flight at a restart is sent again."""
    wait_until(lambda: last in counts(subscriber, name, 1))
    return list(dict.fromkeys(counts(subscriber, name, 1)))


def latest_total(subscriber):
    return [each.get(ENERGY) for each in subscriber.json("p1relay/flat/home_assistant")[-1:]]


def crossed(service):
    findings = diagnose(service.overview.snapshot())
    return {each.meter: each.advice for each in findings if each.kind == "crossed"}


def cross(service):
    for step in range(4):
        send(service, 1, "SHOP", 700.5 + step / 10)
        send(service, 2, "FLAT", 100.5 + step / 10)
    wait_until(lambda: len(crossed(service)) == 2)


@pytest.fixture
def known(tmp_path, port, subscriber):
    """A run in which each meter was on its own node."""
    with running(tmp_path, port, meters(None, None)) as service:
        send(service, 1, "FLAT", 100)
        send(service, 2, "SHOP", 700)
        counts(subscriber, "shop", 1)


@pytest.mark.usefixtures("known")
def test_crossed_readings_are_booked_to_neither_until_put_back(tmp_path, port, subscriber, log):
    with running(tmp_path, port, meters(None, None)) as service:
        cross(service)
        assert "for flat are those of the meter shop" in crossed(service)["flat"]
        wait_until(lambda: "come for shop are those of the meter flat" in log.text)
        send(service, 1, "FLAT", 100.8)
        send(service, 2, "SHOP", 700.9)
        assert counts_until(subscriber, "flat", 100.8) == [100, 100.8]
        assert counts_until(subscriber, "shop", 700.9) == [700, 700.9]
        wait_until(lambda: problems(service.overview) == {})
        wait_until(lambda: latest_total(subscriber) == [100.8])


@pytest.mark.usefixtures("known")
def test_the_advice_accepts_a_change_that_is_meant(tmp_path, port, subscriber):
    file = tmp_path / "gateway.toml"
    file.write_text(config_text(port, meters(None, None)))
    with running(tmp_path, port, meters(None, None)) as service:
        cross(service)
        [command] = re.findall("`p1relay (.*)`", crossed(service)["flat"])
        assert CliRunner().invoke(main, [*shlex.split(command), "--config", file]).exit_code == 0
        for step in range(3):
            send(service, 1, "SHOP", 701 + step / 10)
            send(service, 2, "FLAT", 101 + step / 10)
        assert counts_until(subscriber, "shop", 101.2) == [700, 101, 101.1, 101.2]
        wait_until(lambda: crossed(service) == {})
        wait_until(lambda: latest_total(subscriber) == [100.2])


def test_one_meter_may_be_configured_twice_and_be_replaced(tmp_path, port, subscriber):
    with running(tmp_path, port, meters(None, None)) as service:
        for meter_id, kwh in [("OLD", 100), ("OLD", 100), ("NEW", 3)]:
            for node in (1, 2):
                send(service, node, meter_id, kwh)
        assert counts(subscriber, "flat", 3) == counts(subscriber, "shop", 3) == [100, 100, 3]


@pytest.mark.parametrize("own_key", [OTHER_KEY, None])
def test_a_frame_that_opens_with_another_meters_key_says_so(tmp_path, port, log, own_key):
    with running(tmp_path, port, meters(own_key, KEY)) as service:
        service.submit(FrameReceived(1, *smarty_frames(1)))
        wait_until(lambda: "flat: rejected a frame" in log.text)
    assert "the frame opens with the key of the meter shop; put each cable" in log.text
    assert "wrong key" not in log.text
