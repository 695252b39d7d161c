"""A gateway on "auto" with the nodes of earlier releases. Those of 0.1 have a fixed rate."""

import subprocess
import sys

import pytest

from p1link.settings import AUTO, RadioSettings
from p1relay.link.events import NodeHeard
from p1relay.link.memory import LinkMemory
from tests.board.conftest import WITH_KEY, frames


def wait_until_heard(home, at_most_s):
    home.events.clear()
    for _ in range(0, at_most_s, 5):
        home.board.run(5)
        if any(isinstance(event, NodeHeard) for event in home.events):
            return
    pytest.fail("the node was not heard")


@pytest.mark.parametrize(("factor", "frame_count"), [(9, 4), (12, 0)])
def test_it_finds_the_node_and_stays_whatever_restarts(make_home, release, factor, frame_count):
    home = make_home(*WITH_KEY, "--sf", factor, run=release.run)
    home.world.settings = RadioSettings(spreading_factor=AUTO)
    home.world.restart_gateway(forget=True)
    home.board.boot()
    wait_until_heard(home, 300)
    for restart in (home.board.boot, home.world.restart_gateway):
        restart()
        wait_until_heard(home, 300)
    sent = frames("t210dr", frame_count)
    home.play(sent, 20)
    assert home.frames == sent
    assert home.report.spreading_factor == factor
    assert {each.modulation.spreading_factor for each in home.air} == {factor}


def test_a_later_node_follows_todays_choice_of_rate(make_home, each_release_since_0_2):
    home = make_home(*WITH_KEY, run=each_release_since_0_2.run)
    if each_release_since_0_2.name == "0.2":
        home.remove_kbd_intr()
    home.world.air.path_loss_db = 127 + home.config.radio.settings.power_dbm
    sent = frames("t210dr", 25)
    home.board.boot()
    home.play(sent, 10)
    assert home.frames[-10:] == sent[-10:]
    assert (home.report.spreading_factor, home.report.is_rate_auto) == (10, True)


def link_memory_of(version, arguments):
    program = (
        f"from p1relay.link.memory import LinkMemory; print(LinkMemory({arguments}).pack().hex())"
    )
    written = subprocess.check_output([sys.executable, "-c", program], env=version.environment)
    return LinkMemory.unpack(bytes.fromhex(written.decode()))


def test_the_link_memory_that_0_2_wrote_is_read(release_0_2):
    assert link_memory_of(release_0_2, "9, True, b'x'") == LinkMemory(9, True, predictor=b"x")


def test_the_link_memory_that_0_3_wrote_is_read(release_0_3):
    expected = LinkMemory(12, is_beyond_reach=True, node_noise_db=6, predictor=b"x")
    assert link_memory_of(release_0_3, "12, False, True, 6, b'x'") == expected
