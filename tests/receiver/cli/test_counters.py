import os
import sqlite3
import tempfile
from contextlib import closing
from pathlib import Path

import pytest
from click.testing import CliRunner

from p1relay.cli.main import main
from p1relay.metering.replay import CounterState
from p1relay.service import counter_reset
from p1relay.service.store.store import Store
from tests.receiver.service import rig
from tests.receiver.service.store.contents import put_counter, repaired
from tests.support.broker import Subscriber, any_broker, free_port, wait_until

NOBODY = 65534


def reset(folder, meter="house"):
    path = folder / "gateway.toml"
    path.write_text(rig.config_text(free_port(), rig.NODE_METER))
    return CliRunner().invoke(main, ["counters", "reset", "--config", str(path), "--meter", meter])


def opened(folder):
    return closing(Store(folder / "state", 9, rig.make_reporter(rig.Clock()), rig.Clock()))


def make_store(folder):
    with opened(folder) as store:
        for key in (("house", "old key"), ("house", "new key"), ("shed", "key")):
            put_counter(store, key, CounterState(7))
        store.commit("house", b"{}")


def test_forgets_one_meter_s_counters_and_nothing_else(tmp_path):
    make_store(tmp_path)
    result = reset(tmp_path)
    assert (result.exit_code, result.output.count("\n")) == (0, 1)
    with (tmp_path / "state" / "store.sqlite3").open("r+b") as file:
        # Damage the store's header to force a salvage, which must not bring the old counters back.
        file.write(bytes(512))
    with opened(tmp_path) as store:
        repaired(store)
        assert (store.counter(("house", "old key")), store.counter(("house", "new key"))) == (
            None,
            None,
        )
        assert (store.counter(("shed", "key")), store.backlog) == (CounterState(7), 1)


def test_a_running_gateway_takes_the_meter_s_next_frame(tmp_path):
    first, second, third = rig.smarty_frames(3)
    with (
        any_broker(tmp_path) as port,
        Subscriber(port) as subscriber,
        rig.running(tmp_path, port) as service,
    ):
        rig.deliver(service, third, first, first, first)
        wait_until(lambda: "lock-out" in rig.problems(service.overview))
        assert reset(tmp_path).exit_code == 0
        rig.deliver(service, first, first, second)
        assert rig.counters(subscriber.wait_for_json(rig.READINGS, 3)) == [3, 1, 2]
        assert "lock-out" not in rig.problems(service.overview)


def test_a_gateway_that_hangs_is_not_reset_later(tmp_path, monkeypatch):
    monkeypatch.setattr(counter_reset, "_PATIENCE_S", 0)
    make_store(tmp_path)
    with opened(tmp_path) as store:
        result = reset(tmp_path)
        store.maintain()
        assert store.counter(("house", "new key")) == CounterState(7)
    assert (result.exit_code, "does not answer" in result.output) == (1, True)


@pytest.mark.parametrize(
    ("meter", "status", "message"),
    [("hous", 2, "no meter 'hous', only house"), ("house", 1, "and so no counter")],
)
def test_says_what_it_cannot_find(tmp_path, meter, status, message):
    result = reset(tmp_path, meter)
    assert (result.exit_code, message in result.output) == (status, True)
    assert not (tmp_path / "state").exists()


def test_does_not_claim_to_have_reset_a_store_that_it_cannot_write(tmp_path):
    make_store(tmp_path)
    with closing(sqlite3.connect(tmp_path / "state" / "store.sqlite3")) as database:
        database.execute("PRAGMA user_version = 99")
    result = reset(tmp_path)
    assert (result.exit_code, "nothing has been reset" in result.output) == (1, True)


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can act as another user")
def test_root_leaves_no_file_that_the_gateway_cannot_open():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        make_store(folder)
        (folder / "state" / "store.sqlite3.reserve").unlink()
        for path in (folder, *folder.rglob("*")):
            os.chown(path, NOBODY, NOBODY)
        assert reset(folder).exit_code == 0
        assert {path.stat().st_uid for path in (folder / "state").iterdir()} == {NOBODY}
    assert os.geteuid() == 0
