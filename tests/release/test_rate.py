"""A gateway on "auto" with a node of the release, whose spreading factor is fixed."""

import pytest

from p1link.settings import AUTO, RadioSettings
from p1relay.link.events import NodeHeard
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
