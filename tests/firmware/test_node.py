"""The files that `node install` writes, on CircuitPython's real firmware."""

import json
import random

import pytest

from p1link import packets, release
from p1relay.service.gateway import Service
from p1sim.meter import DEFAULT_FIRST_COUNTER
from tests.board.conftest import frames
from tests.support.broker import Subscriber, any_broker, free_port
from tests.support.environment import shared

READINGS = "p1relay/house/readings"
# CircuitPython runs code.txt in place of code.py. This one fills the heap, and then runs code.py.
BALLAST = """
import gc
gc.collect()
whole, ballast = gc.mem_free(), []
while gc.mem_free() > {0}:
    ballast.append(bytearray((gc.mem_free() - {0}) // 2))
    gc.collect()
import supervisor
while not supervisor.runtime.serial_connected:
    pass
print("free at the start:", gc.mem_free(), "bytes of", whole)
import code
"""


def readings_of(make_home, folder, sent, **options):
    with any_broker(folder) as port, Subscriber(port) as subscriber:
        listeners = "--broker", f"127.0.0.1:{port}", "--status", f"127.0.0.1:{free_port()}"
        home = make_home(*listeners, **options)
        with Service(home.config, open_radio=None) as service:
            home.world.observers.append(service.submit)
            assert home.wait_for_node().node_reset_cause == "power_on"
            home.relay(sent)
            return home, subscriber.wait_for_json(READINGS, len(sent))


def test_a_whole_frame_and_then_sparse_ones_reach_the_broker(make_home, tmp_path):
    home, readings = readings_of(make_home, tmp_path, frames("smarty", 4))
    assert [each["frame_counter"] - DEFAULT_FIRST_COUNTER for each in readings] == [0, 1, 2, 3]
    assert readings[0]["energy_import_kwh"] == 13351.177
    kinds = [packets.kind_of(each.payload) for each in home.air]
    assert (kinds.count(packets.LAST_CHUNK), kinds.count(packets.SPARSE)) == (1, 3)
    assert ("Traceback" in home.board.console.text, home.board.resets) == (False, 0)
    assert home.board.flashes_us


def test_a_real_smartys_frame_reaches_the_broker(make_home, tmp_path):
    frame = shared("captures/frames/lu_smarty.bin").read_bytes()
    keys = json.loads(shared("captures/frames/keys.json").read_text())["lu_smarty.bin"]
    _, [reading] = readings_of(make_home, tmp_path, [frame], key=bytes.fromhex(keys["key"]))
    assert reading["energy_import_kwh"] == 6.695


def test_it_runs_after_forty_ctrl_cs(make_home):
    home, rng = make_home(), random.Random(1)
    home.wait_for_node()
    for _ in range(40):
        home.board.run_until(lambda: home.board.console.is_open, 5)
        home.board.console.type(b"\x03")
        home.board.run(rng.choice([0.0001, 0.001, 0.01, 0.1]) * rng.random())
    assert "KeyboardInterrupt" in home.board.console.text
    home.wait_for_node()
    home.relay(frames("t210dr", 1))
    print("reloads:", home.board.console.text.count("soft reboot"), "resets:", home.board.resets)


def test_stop_ends_it_and_it_comes_back_from_safe_mode(make_home):
    home = make_home()
    board, console = home.board, home.board.console
    board.run_until(lambda: board.console.is_open, 5)
    board.run(0.1)
    console.type(b"\x03")
    board.run_until(lambda: "type stop" in console.text, 1)
    console.type(b"stop\r")
    board.run_until(lambda: ">>> " in console.text, 5)
    console.type(b"import microcontroller as m; m.on_next_reset(m.RunMode.SAFE_MODE); m.reset()\r")
    assert home.wait_for_node().node_reset_cause == "software"
    assert board.resets == 2  # One leads into safe mode, and that of safemode.py out of it.


def test_ctrl_d_is_reported_as_a_reload_by_a_node_that_names_its_release(make_home):
    home = make_home()
    board, console = home.board, home.board.console
    home.wait_for_node()
    console.type(b"stop\r")
    board.run_until(lambda: ">>> " in console.text, 5)
    console.type(b"\x04")
    report = home.wait_for_node()
    assert (report.node_reset_cause, report.node_version) == ("reload", release.VERSION)


def test_a_smarty_on_auto_is_relayed_with_95_kb(make_home):
    home, sent = make_home(extra_files={"code.txt": BALLAST.format(95_000)}), frames("smarty", 12)
    assert home.config.radio.settings.is_auto
    home.wait_for_node()
    home.relay(sent[:2])
    # The heap is at its fullest with a full backlog, so the gateway is out of reach for a while.
    usual_loss_db, home.world.air.path_loss_db = home.world.air.path_loss_db, 200
    for frame in sent[2:-1]:
        home.board.meter.send(frame)
        home.board.run(0.2)
    home.world.air.path_loss_db = usual_loss_db
    home.board.run_until(lambda: len(home.frames) >= 5, 15)
    home.relay(sent[-1:])
    assert home.frames == [frame for frame in sent if frame in home.frames]
    print("frames delivered:", len(home.frames), "of", len(sent))
    assert ("Traceback" in home.board.console.text, home.board.resets) == (False, 0)
    print(*[line for line in home.board.console.text.splitlines() if "free at" in line])


@pytest.mark.parametrize("free_bytes", [90_000, 60_000], ids=["for the buffers", "for the code"])
def test_too_little_memory_shows_six_flashes(make_home, free_bytes):
    board = make_home(extra_files={"code.txt": BALLAST.format(free_bytes)}).board
    board.run_until(lambda: "too little free memory" in board.console.text, 10)
    board.flashes_us.clear()
    board.run(4)
    assert (len(board.flashes_us), board.resets) == (6, 0)
    assert "Traceback" not in board.console.text
