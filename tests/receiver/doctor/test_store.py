import os
import tempfile
import time
from contextlib import closing
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest

from p1relay.doctor.evidence import Evidence
from p1relay.doctor.store import check_state
from p1relay.metering.replay import counter_id, state_after
from p1relay.service.store.database import LOCK_OUT
from p1relay.service.store.store import Store
from p1sim.meter import DEFAULT_SYSTEM_TITLE
from tests.receiver.service import rig
from tests.receiver.service.store.contents import put_counter, run_sql

NOBODY = 65534
DAY_S = 86_400
as_root = pytest.mark.skipif(os.geteuid() != 0, reason="only root can act as another user")


@pytest.fixture
def config():
    """A configuration outside pytest's folder, since other users cannot enter that."""
    with tempfile.TemporaryDirectory() as name:
        Path(name).chmod(0o755)
        yield rig.make_config(Path(name), 1883, rig.cable_meter("/dev/null"))


def opened(config):
    return closing(Store(config.state_dir, 9, rig.make_reporter(rig.Clock()), rig.Clock()))


def by_subject(checks):
    return {each.subject: f"{each.verdict} {each.message}" for each in checks}


def findings(config):
    return by_subject(check_state(config.state_dir.with_name("gateway.toml"), config))


def hand_over(config):
    """Gives the files to the gateway's user."""
    if os.geteuid() == 0:
        for path in (config.state_dir, *config.state_dir.iterdir()):
            os.chown(path, NOBODY, NOBODY)


def test_reads_a_store_without_changing_it_whether_in_use_or_not(config):
    with opened(config) as store:
        store.commit("house", b"{}")
        store.remember("house", LOCK_OUT, b"frame counter 1 does not advance past 9")
        store.maintain()
        hand_over(config)
        in_use = findings(config)
    files = {path: path.read_bytes() for path in config.state_dir.iterdir()}
    assert findings(config)["store"] == "ok it is sound, and holds 1 unsent reading(s)"
    assert in_use["store"] == findings(config)["store"]
    assert "advance past 9; if the frames come from the meter" in in_use["house: counter"]
    assert files == {path: path.read_bytes() for path in config.state_dir.iterdir()}


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda file: file.write_bytes(b"rubbish" * 500), "is damaged"),
        (lambda file: run_sql(file, "PRAGMA user_version = 9"), "upgrade p1relay"),
        (lambda file: file.chmod(0o400), "cannot open"),
        (lambda file: file.with_name(f"{file.name}-wal").touch(0), "cannot open"),
        (lambda file: (file.unlink(), file.mkdir()), "cannot open"),
    ],
)
def test_fails_on_a_store_that_the_gateway_cannot_use(config, spoil, message):
    with opened(config):
        pass
    spoil(config.state_dir / "store.sqlite3")
    hand_over(config)
    verdict, _, text = findings(config)["store"].partition(" ")
    assert (verdict, message in text) == ("FAIL", True)


@as_root
def test_root_sees_what_the_gateway_s_user_cannot_open(config):
    with opened(config):
        os.chown(config.state_dir, NOBODY, NOBODY)
    assert findings(config)["store"].startswith("FAIL user nobody cannot open")
    assert "sudo chown -R nobody:" in findings(config)["store"]


@as_root
def test_and_knows_that_user_from_the_configuration_if_root_has_the_folder(config):
    with opened(config):
        file = config.state_dir.with_name("gateway.toml")
    file.touch()
    os.chown(file, NOBODY, NOBODY)
    assert findings(config)["state folder"].startswith("FAIL user nobody cannot write")


@pytest.mark.parametrize(
    ("counters", "age_days", "start"),
    [
        ([502], 0, "ok"),
        ([1], 0, "ok"),  # it has restarted its counter, and its clock shows that it is live
        ([1], 1, "FAIL it is locked out: frame counter 1 does not advance past 501"),
        ([501, 502], 3, "ok"),  # the node sends its last frame again
        ([501, 501], 3, "FAIL"),
    ],
)
def test_says_whether_the_meter_is_locked_out(config, counters, age_days, start):
    now = int(time.time())
    mark = state_after(state_after(None, 500, now - 2 * DAY_S, now), 501, now + 3400 * DAY_S, now)
    with opened(config) as store:
        put_counter(store, ("house", counter_id(rig.KEY, DEFAULT_SYSTEM_TITLE)), mark)
    evidence = Evidence(config.meters[0], config.state_dir)
    for counter in counters:
        assert not evidence.is_settled
        sent = datetime.now(UTC) - timedelta(days=age_days)
        evidence.note_frame(*rig.smarty_frames(1, first_counter=counter, start=sent))
    assert evidence.is_settled
    checks = by_subject(evidence.checks(config.radio.settings))
    assert checks["house: counter"].startswith(start)
    assert ("house: clock" in checks) == bool(age_days)
