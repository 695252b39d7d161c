import json
import os
import pty
import subprocess
from itertools import islice

import pytest

from p1link.framing import Framer
from p1sim import meter
from tests.support.airtime import busiest_hour_s, time_on_air_s
from tests.support.environment import P1RELAY, call_p1relay, run_p1relay

KEY = bytes(range(16))


class Run:
    def __init__(self, folder, frames, *arguments, key=KEY):
        capture, frames_out, air_log = folder / "capture", folder / "frames", folder / "air"
        capture.write_bytes(b"".join(frames))
        outputs = ("--frames-out", frames_out, "--air-log", air_log, "--json")
        keys = ("--key", key.hex()) if key else ()
        self.result = call_p1relay("simulate", capture, *keys, *outputs, *arguments)
        self.report = json.loads(self.result.stdout)
        self.frames = Framer().feed(frames_out.read_bytes())
        self.air = [json.loads(line) for line in air_log.read_text().splitlines()]

    def busiest_hour(self, sender, node=None):
        spans = [
            (entry["t"], entry["t"] + time_on_air_s(len(entry["hex"]) // 2, entry["sf"]))
            for entry in self.air
            if entry["from"] == sender and node in (None, entry["node"])
        ]
        return busiest_hour_s(spans) / 3600


def frames(count, layout="smarty", key=KEY, **options):
    return list(islice(meter.frames(layout, key=key, **options), count))


@pytest.mark.long
def test_sparse_frames_deliver_a_smarty_at_a_fraction_of_the_airtime(tmp_path):
    sent = frames(720)
    run = Run(tmp_path, sent)
    assert (run.result.returncode, run.result.stderr) == (0, "")
    assert run.frames == sent
    assert run.report["delivered"] == 720
    assert run.report["node_airtime_ms_per_frame"] < 80
    assert run.report["median_latency_s"] < 0.3
    for sender in ("node", "gateway"):
        assert run.report[f"{sender}_duty_cycle"] == pytest.approx(run.busiest_hour(sender))


@pytest.mark.long
def test_whole_frames_use_the_band_evenly(tmp_path):
    sent = frames(720)
    run = Run(tmp_path, sent, "--whole-frames")
    assert set(run.frames) <= set(sent)
    assert run.report["readings_per_hour"] >= 150
    assert run.report["longest_gap_s"] <= 60
    assert 0.09 < run.busiest_hour("node") <= 0.1


@pytest.mark.long
def test_whole_frames_complete_in_a_narrow_band_with_loss(tmp_path):
    sent = frames(720)
    run = Run(tmp_path, sent, "--whole-frames", "--frequency", 868.1, "--loss", 0.2)
    assert set(run.frames) <= set(sent)
    assert len(run.frames) >= 20
    assert max(run.busiest_hour("node"), run.busiest_hour("gateway")) <= 0.01
    assert sum(entry["lost"] for entry in run.air) / len(run.air) == pytest.approx(0.2, abs=0.06)


@pytest.mark.long
def test_auto_follows_a_path_loss_that_changes(tmp_path):
    run = Run(tmp_path, frames(300), "--sf", "auto", "--path-loss", "110,141,110", "--fading", 3)
    rates = [{each["sf"] for each in run.air if t < each["t"] < t + 300} for t in (690, 1690, 2690)]
    assert (rates[0], rates[1] - {9, 10}, rates[2]) == ({7}, set(), {7})
    assert (run.report["spreading_factor"], run.report["delivery_rate"] > 0.95) == (7, True)
    assert run.report["node_duty_cycle"] == pytest.approx(run.busiest_hour("node"))


def test_a_weak_path_at_a_fixed_rate_is_told_about_auto(tmp_path):
    (tmp_path / "capture").write_bytes(frames(1, "dsmr5", None)[0])
    result = run_p1relay("simulate", tmp_path / "capture", "--path-loss", 141)
    assert (result.returncode, 'the spreading factor "auto"' in result.stdout) == (1, True)


@pytest.mark.long
def test_several_nodes_on_a_busy_channel(tmp_path):
    sent = frames(30)
    run = Run(tmp_path, sent, "--nodes", 3, "--busy", 0.3)
    assert run.frames == [frame for frame in sent if frame in run.frames]
    assert 0.9 <= run.report["worst_delivery_rate"] <= run.report["delivery_rate"]
    assert {(each["from"], each["node"]) for each in run.air} == {
        (sender, node) for sender in ("node", "gateway") for node in (1, 2, 3)
    }
    assert any(each["lost"] for each in run.air)
    busiest = max(run.busiest_hour("node", node) for node in (1, 2, 3))
    assert run.report["node_duty_cycle"] == pytest.approx(busiest)


@pytest.mark.long
def test_nodes_at_their_own_path_losses_each_get_a_delivery_rate(tmp_path):
    run = Run(tmp_path, frames(20), "--nodes-at", "100,160,120")
    assert run.report["delivery_rates"] == [1, 0, 1]
    words = run_p1relay("simulate", tmp_path / "capture", "--key", KEY.hex(), "--nodes-at", "9,160")
    assert "Node 2           0.00% delivered, at 160 dB" in words.stdout


@pytest.mark.long
def test_hidden_nodes_talk_over_the_strangers(tmp_path):
    runs = [Run(tmp_path, frames(40), "--busy", 0.4, *hidden) for hidden in ([], ["--hidden"])]
    polite, deaf = (sum(each["lost"] for each in run.air if each["from"] == "node") for run in runs)
    assert deaf > 2 * polite


@pytest.mark.long
def test_noise_at_the_node_costs_replies_and_power_buys_them_back(tmp_path):
    air = ("--path-loss", 125, "--node-noise", 15)  # 1.5 dB short of what SF7 needs, at 14 dBm
    weak, strong = (Run(tmp_path, frames(10), *air, "--power", power) for power in (14, 17))
    assert {(each["from"], each["lost"]) for each in weak.air} == {
        ("node", False),
        ("gateway", True),
    }
    assert strong.report["delivery_rate"] == 1


@pytest.mark.parametrize(
    ("layout", "interval", "options"), [("netznoe", 5, ()), ("e450", 5, ("--model", "e450"))]
)
def test_binary_messages_come_out_as_they_were_on_the_wire(tmp_path, layout, interval, options):
    sent = frames(40, layout, interval=interval)
    run = Run(tmp_path, sent, "--auth-key", "none", "--interval", interval, *options)
    assert (run.result.returncode, run.frames) == (0, sent)


def test_no_plain_text_is_on_the_air(tmp_path):
    sent = frames(10, "dsmr5", None)
    run = Run(tmp_path, sent, "--whole-frames", key=None)
    on_air = b"".join(bytes.fromhex(entry["hex"]) for entry in run.air)
    assert run.frames
    assert not any(frame[at : at + 6] in on_air for frame in sent for at in range(len(frame) - 6))


@pytest.mark.long
def test_the_seed_fixes_the_run(tmp_path):
    runs = [Run(tmp_path, frames(20), "--loss", 0.2, "--seed", seed).air for seed in (1, 1, 2)]
    assert runs[0] == runs[1] != runs[2]


def test_a_wrong_key_is_named_and_nothing_is_accepted(tmp_path):
    run = Run(tmp_path, frames(1), key=bytes(16))
    assert (run.result.returncode, run.frames, run.report["rejections"]) == (1, [], {"tag": 1})
    assert "wrong key" in run.result.stderr


@pytest.mark.long
def test_a_short_capture_is_judged_by_its_own_length(tmp_path):
    run = Run(tmp_path, frames(300, "dsmr5", None, interval=1), "--interval", 1, key=None)
    assert 0.05 < run.report["node_mean_duty_cycle"] < 0.07
    words = run_p1relay("simulate", tmp_path / "capture", "--interval", 1, "--frequency", 868.1)
    assert "The duty cycle is the limit" in words.stdout
    assert "Busiest hour" not in words.stdout


def test_damage_outside_the_mask_is_undone_and_counted(tmp_path):
    sent = frames(10)
    damaged = sent[7][:30] + bytes([sent[7][30] ^ 1]) + sent[7][31:]
    run = Run(tmp_path, [*sent[:7], damaged, *sent[8:]])
    assert (run.frames, run.report["delivered"]) == (sent, 10)
    assert "1 damaged frame(s) were repaired" in run.result.stderr


@pytest.mark.parametrize(
    "arguments", [(KEY.hex(), "x"), ("--key", *KEY.hex(" ", 4).split()), (f"--key{KEY.hex()}",)]
)
def test_a_misplaced_key_is_not_echoed(arguments):
    result = call_p1relay("simulate", *arguments)
    assert result.returncode == 2
    assert "04050607" not in result.stderr


def test_a_dead_link_ends_and_says_so(tmp_path):
    run = Run(tmp_path, frames(2), "--loss", 1)
    assert (run.result.returncode, run.result.stderr) == (1, "No frame got through.\n")


def test_partial_frames_at_either_end_are_notes(tmp_path):
    first, second, third = frames(3, "dsmr5", None)
    run = Run(tmp_path, [first[300:], second, third[:300]], key=None)
    assert (run.result.returncode, run.frames) == (0, [second])
    assert run.result.stderr.count("Note:") == 2


def test_it_runs_on_a_pi_that_has_no_pin_library(tmp_path):
    (tmp_path / "capture").write_bytes(frames(1, "dsmr5", None)[0])
    pi = {**os.environ, "BLINKA_FORCEBOARD": "RASPBERRY_PI_4B", "BLINKA_FORCECHIP": "BCM2XXX"}
    assert "1 of 1 frames" in run_p1relay("simulate", tmp_path / "capture", env=pi).stdout


@pytest.mark.long
def test_a_terminal_gets_a_progress_bar_and_words(tmp_path):
    (tmp_path / "hex").write_text("My capture\n" + b"".join(frames(100)).hex(" "))
    ours, theirs = pty.openpty()
    arguments = [*P1RELAY, "simulate", tmp_path / "hex", "--key", KEY.hex(), "--sf", "12"]
    environment = {**os.environ, "TERM": "xterm"}
    words = subprocess.check_output(arguments, stderr=theirs, env=environment, text=True)
    assert b"Simulating" in os.read(ours, 1 << 16)
    assert "869.525 MHz, SF12, duty cycle at most 10%" in words
    assert "of 100 frames" in words
    os.close(ours)
    os.close(theirs)


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        (("--frequency", 915), "European band"),
        (("--sf", 6), "7 to 12"),
        (("--sf", "fast"), '7 to 12 or "auto"'),
        (("--path-loss", "110,"), "not a valid number"),
        (("--busy", 40), "range"),
        (("--nodes", 0), "range"),
        (("--nodes-at", "100,x"), "not a valid number"),
        (("--nodes-at", "100,110", "--nodes", 3), "leave out --nodes"),
        (("--nodes-at", "100", "--path-loss", 110), "leave out --path-loss"),
        (("--node-noise", -1), "range"),
        (("--power", 17, "--frequency", 868.1), "--power: 17 dBm is above"),
        (("--loss", 20), "range"),
        (("--loss", "nan"), "not a number"),
        (("--interval", 0), "range"),
        (("--frames-out", "capture"), "the capture itself"),
        (("--air-log", "no/such/folder"), "cannot write"),
        (("--air-log", "one", "--frames-out", "./one"), "a file each"),
    ],
)
def test_a_wrong_call(tmp_path, monkeypatch, arguments, complaint):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "capture").write_bytes(frames(1)[0])
    result = call_p1relay("simulate", "capture", *arguments)
    assert (result.returncode, result.stdout) == (2, "")
    assert complaint in result.stderr
    assert (tmp_path / "capture").read_bytes() == frames(1)[0]
