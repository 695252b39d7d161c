import os
import pty
import subprocess
from contextlib import nullcontext
from dataclasses import replace
from itertools import islice

import pytest

from p1link import release
from p1link.settings import RadioSettings
from p1relay.config import Config, MeterConfig, RadioConfig
from p1relay.decoding.transport.keys import Keys
from p1relay.doctor.radio import listen_to_nodes
from p1relay.link.memory import LinkMemory
from p1relay.service.sources.lora import known_nodes
from p1relay.service.sources.pi_radio import RadioInUseError
from p1relay.simulation.radio import modelled_radio
from p1relay.simulation.world import Channel, Cupboard, World
from p1sim import meter
from p1sim.clock import DeviceClock
from p1sim.sx1276 import SX1276
from tests.support.broker import LOOPBACK, any_broker, free_port
from tests.support.environment import P1RELAY, run_p1relay
from tests.support.link import BasicHealth

KEY = bytes(range(16))
METER = MeterConfig("house", Keys(KEY), node=1, link_key=bytes(16))
FRAMES = list(islice(meter.frames("t210dr", key=KEY), 20))  # dated months ago
HEARD = f"ok node 1 is heard, and runs release {release.VERSION}"


def listen(configured=METER, pieces=FRAMES, path_loss_db=110, node_rate=7, own_rate=7, noise_db=0):
    """Runs `doctor` on a modelled radio, and returns its findings by subject."""
    world = World(
        RadioSettings(spreading_factor=node_rate),
        [],
        Channel(fading_db=3, node_noise_db=noise_db) if noise_db else Channel(),
    )
    world.air.path_loss_db = path_loss_db
    Cupboard(world, *known_nodes([METER])).play(pieces, 10)
    config = Config((configured,), radio=RadioConfig(RadioSettings(spreading_factor=own_rate)))
    clock = DeviceClock(world.timeline)
    radio = modelled_radio(SX1276("doctor", world.air, clock), world.settings)
    seconds = 300 if noise_db else 60
    findings = listen_to_nodes(
        config, lambda _: nullcontext(radio), seconds, clock.now_ms, world.advance
    )
    return {
        each.subject.removeprefix("house: "): f"{each.verdict} {each.message}" for each in findings
    }


def test_a_node_of_the_first_release_should_be_installed_again(monkeypatch):
    monkeypatch.setattr("p1node.node.Health", BasicHealth)
    advice = "warn node 1 is heard, but runs an early release; when it suits you, run `p1relay node"
    assert listen()["node"].startswith(advice)


def test_all_is_well():
    findings = listen()
    assert "no `timezone` setting explains that" in findings.pop("clock")
    assert list(findings) == ["radio", "channel", "node", "margin", "meter", "key"]
    assert all(text.startswith("ok") for text in findings.values())
    assert findings["margin"] == "ok 27 dB, excellent; SF7 suits it"


@pytest.mark.parametrize(
    ("options", "subject", "start"),
    [
        ({"path_loss_db": 200}, "node", "FAIL not heard"),
        ({"path_loss_db": 134}, "margin", "warn 4 dB, weak; SF10 suits it better than SF7"),
        ({"pieces": []}, "meter", "FAIL it sends nothing"),
        ({"pieces": [b"\xff" * 500] * 9}, "meter", "FAIL bytes arrive, but make no frames"),
        ({"pieces": [FRAMES[0][:99]] * 9}, "meter", "FAIL 1 frame(s) stopped short"),
        (
            {"configured": replace(METER, link_key=KEY)},
            "node",
            "FAIL node 1 calls, but its link key",
        ),
        ({"configured": replace(METER, node=2)}, "radio", "warn node 1 calls, but no meter"),
        ({"configured": replace(METER, keys=Keys(bytes(16)))}, "key", "FAIL wrong key"),
        ({"configured": replace(METER, keys=Keys(KEY, bytes(16)))}, "key", "FAIL wrong auth"),
        ({"configured": replace(METER, keys=Keys(KEY, None))}, "key", "warn it fits, but the tag"),
        ({"configured": replace(METER, keys=Keys())}, "key", "FAIL the frame is encrypted"),
    ],
)
def test_each_fault_is_named(options, subject, start):
    assert listen(**options)[subject].startswith(start)


@pytest.mark.parametrize(
    ("node_rate", "path_loss_db", "start"),
    [
        ("auto", 110, "ok 27 dB, excellent, at SF7, which the gateway chose"),
        (7, 110, "ok 27 dB, excellent, at SF7, where a node with a fixed rate holds the gateway"),
        (7, 134, "warn 4 dB, weak, at SF7, where a node with a fixed rate holds the gateway"),
    ],
)
def test_a_gateway_on_auto_says_whether_it_can_choose(node_rate, path_loss_db, start):
    findings = listen(path_loss_db=path_loss_db, node_rate=node_rate, own_rate="auto")
    assert findings["margin"].startswith(start)


def test_the_margin_is_that_of_the_weaker_direction():
    margin = listen(path_loss_db=130, node_rate="auto", own_rate="auto", noise_db=15)["margin"]
    assert int(margin.split()[1]) < 8  # the gateway itself has 14 dB or more
    assert "dB worse than the gateway does" in margin


def test_a_weak_link_is_told_of_more_power():
    assert "for 3 dB more, set power_dbm = 17" in listen(path_loss_db=134)["margin"]


def test_a_node_that_the_gateway_found_beyond_reach_is_named(monkeypatch):
    memory = LinkMemory(12, is_beyond_reach=True).pack()
    monkeypatch.setattr("p1relay.doctor.radio._memories", lambda _: {"house": memory})
    finding = listen(path_loss_db=160, node_rate="auto", own_rate="auto")["node"]
    assert finding.startswith("FAIL node 1 is beyond reach")
    assert listen(node_rate="auto", own_rate="auto")["node"] == HEARD


def test_it_says_when_the_service_holds_the_radio():
    def held(_):
        raise RadioInUseError

    [finding] = listen_to_nodes(Config((METER,)), held, 1)
    assert "systemctl stop p1relay" in finding.message


def configure(folder, port, serial, state_dir):
    arguments = ("--serial", serial, "--broker", f"{LOOPBACK}:{port}", "--state-dir", state_dir)
    run_p1relay(
        "init", "--config", folder / "c", "--yes", "--key", KEY.hex(), *arguments, check=True
    )
    return folder / "c"


def test_a_cable_and_a_broker_that_work(tmp_path):
    ours, theirs = pty.openpty()
    with any_broker(tmp_path) as port:
        path = configure(tmp_path, port, os.ttyname(theirs), tmp_path / "state")
        arguments = [*P1RELAY, "doctor", "--config", path]
        with subprocess.Popen(arguments, stdout=subprocess.PIPE, text=True) as doctor:
            assert any("listening" in line for line in doctor.stdout)
            os.write(ours, FRAMES[0])
            assert "ok   house: key: it fits" in doctor.stdout.read()
    assert doctor.returncode == 0
    assert not (tmp_path / "state").exists()
    os.close(ours)
    os.close(theirs)


def test_every_failure_is_reported_in_one_run(tmp_path):
    (tmp_path / "file").touch()
    path = configure(tmp_path, free_port(), tmp_path / "no-cable", tmp_path / "file" / "state")
    path.chmod(0o644)
    result = run_p1relay("doctor", "--config", path)
    assert result.returncode == 1
    assert [line.partition(":")[0] for line in result.stdout.splitlines()] == [
        "ok   configuration",
        "warn configuration",
        "FAIL state folder",
        "FAIL broker",
        "FAIL house",
    ]


def test_a_meter_without_a_tag_is_not_told_to_set_one():
    tagless = replace(METER, keys=Keys(KEY, None))
    findings = listen(tagless, list(islice(meter.frames("wien", key=KEY), 9)))
    assert findings["key"] == "ok it fits; this meter sends no tag"
