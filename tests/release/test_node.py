"""A node that is already in a cupboard: each release's own files, under MicroPython."""

import pytest

from p1link import packets
from p1relay.service.gateway import Service
from tests.board.conftest import KEY, WITH_KEY, frames
from tests.support.broker import Subscriber, any_broker


@pytest.fixture
def released_home(make_home, each_release):
    def make(*init_arguments, **options):
        home = make_home(*init_arguments, run=each_release.run, **options)
        if each_release.name == "0.2":
            home.remove_kbd_intr()
        return home

    return make


def test_it_names_no_release_and_only_the_first_is_outdated(released_home, each_release):
    home = released_home(*WITH_KEY)
    home.board.boot()
    home.board.run(10)
    is_first = each_release.name == "0.1"
    assert (home.report.node_version, home.report.node_outdated) == (None, is_first)


def test_its_readings_reach_the_broker(released_home, tmp_path):
    with any_broker(tmp_path) as port, Subscriber(port) as subscriber:
        where = ("--broker", f"127.0.0.1:{port}", "--state-dir", tmp_path / "state")
        home = released_home(*WITH_KEY, *where)
        with Service(home.config, open_radio=None) as service:
            home.world.observers.append(service.submit)
            home.board.boot()
            home.play(frames("smarty", 4), 10)
            readings = subscriber.wait_for_json("p1relay/house/readings")
    assert readings[0]["energy_import_kwh"] == pytest.approx(13351.177, abs=0.1)


@pytest.mark.parametrize(
    ("layout", "key"), [("smarty", KEY), ("dsmr5", None)], ids=["tag", "digest"]
)
def test_it_sends_sparse_frames_across_a_restart_of_either_end(released_home, layout, key):
    home, sent = released_home(*(WITH_KEY if key else ())), frames(layout, 30, key)
    home.board.boot()
    home.play(sent[:10], 10)
    home.world.restart_gateway()
    home.play(sent[10:20], 10)
    home.board.boot()
    home.play(sent[20:], 10)
    assert home.frames == sent
    assert [packets.kind_of(each.payload) for each in home.air].count(packets.SPARSE) > 20
    assert (home.board.restarts, home.report.node_reset_cause) == ([], "power_on")


def test_it_gets_through_loss_at_its_own_settings(released_home):
    home = released_home(*WITH_KEY, "--sf", 9, "--frequency", 869.5, loss=0.2)
    sent = frames("t210dr", 25)
    home.board.boot()
    home.play(sent, 10)
    assert len(home.frames) >= 20
    assert home.frames == [frame for frame in sent if frame in home.frames]


@pytest.mark.parametrize("spreading_factor", [7, 9])
def test_a_gateway_on_auto_stays_where_it_can_be_heard(released_home, spreading_factor):
    home = released_home(*WITH_KEY, "--sf", spreading_factor, gateway_rate="auto")
    assert home.config.radio.settings.is_auto
    sent = frames("t210dr", 40)
    home.board.boot()
    home.play(sent, 10)
    assert home.frames[-20:] == sent[-20:]
    assert home.report.spreading_factor == spreading_factor
