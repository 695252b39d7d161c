import itertools
import os
import random
import re
import shlex
import shutil
import stat
import zipfile

import pytest

from tests.receiver.recovery.homes import CONFIG, Home, rows_of
from tests.receiver.service import rig
from tests.receiver.service.store.contents import as_if_killed, overwrite, run_sql
from tests.receiver.service.store.small_disk import mount, take_the_rest, with_own_mounts

NOBODY = 65534
both_kinds = pytest.mark.parametrize("kind", ["bare", "full"])


@pytest.fixture
def wiped(tmp_path):
    return Home(tmp_path / "wiped", config=None)


@both_kinds
def test_it_replaces_the_store_and_its_own_advice_undoes_that(home, kind):
    backup, rows = home.backup(kind), rows_of(home.store)
    home.record("house", range(289, 300))
    message = home.succeeds("restore", backup)
    assert (rows_of(home.store), home.config.read_text()) == (rows, CONFIG)
    assert "Note" not in message
    home.succeeds(*shlex.split(re.search(r"`(?:sudo )?p1relay (.*)`", message)[1]))
    assert home.quarters("house") == list(range(300))


@pytest.mark.parametrize("suffix", [".reserve", "-wal"])
def test_it_offers_no_way_back_to_a_store_that_was_deleted(home, suffix):
    backup = home.backup("bare")
    home.store.rename(f"{home.store}{suffix}")
    assert "former store" not in home.succeeds("restore", backup)


@pytest.mark.parametrize("blank", [None, b"", bytes(300)], ids=["missing", "empty", "zeroed"])
def test_a_wiped_machine_gets_its_configuration_back(home, wiped, blank):
    if blank is not None:
        wiped.config.write_bytes(blank)
    assert "Wrote its configuration" in wiped.succeeds("restore", home.backup("full"))
    assert (wiped.config.read_text(), rows_of(wiped.store)) == (CONFIG, rows_of(home.store))
    modes = {path.name: stat.S_IMODE(path.stat().st_mode) for path in wiped.folder.rglob("*")}
    assert modes == {"gateway.toml": 0o600, "state": 0o700, "store.sqlite3": 0o600}


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can give files away")
def test_under_sudo_the_files_go_to_the_gateways_user(home, wiped):
    os.chown(wiped.folder, NOBODY, NOBODY)
    for _ in range(2):
        wiped.succeeds("restore", home.backup("full"))
        assert {path.stat().st_uid for path in wiped.folder.rglob("*")} == {NOBODY}


def test_it_leaves_starting_the_gateway_to_the_installer(home, monkeypatch):
    backup = home.backup("full")
    assert "Now start" in home.succeeds("restore", backup)
    monkeypatch.setenv("P1RELAY_INSTALLING", "1")
    assert "Now start" not in home.succeeds("restore", backup)


def test_a_bare_backup_needs_a_configuration(home, wiped):
    assert "holds only the store" in wiped.refuses("restore", home.backup("bare"))


def test_a_configuration_from_a_hasty_init_stays_and_the_advice_replaces_it(home, wiped):
    backup = home.backup("full")
    wiped.succeeds("init", "-y", "--state-dir", wiped.store.parent)
    fresh, message = wiped.config.read_text(), wiped.succeeds("restore", backup)
    assert wiped.config.read_text() == fresh
    assert "move it away and restore again" in message
    assert "a meter named shed, which is not in the configuration" in message
    wiped.config.rename(wiped.folder / "hasty.toml")
    assert "Note" not in wiped.succeeds("restore", backup)
    assert wiped.config.read_text() == CONFIG


def test_a_broken_configuration_is_not_overwritten(home):
    backup = home.backup("full")
    home.config.write_text("[[meter")
    assert "move this file away" in home.refuses("restore", backup)


def test_a_secret_that_is_not_back_yet_does_not_stop_it(home, wiped):
    (home.folder / "key").write_text(rig.KEY.hex())
    home.config.write_text(CONFIG + 'key_file = "key"\n')
    assert "correct this before you start" in wiped.succeeds("restore", home.backup("full"))
    assert rows_of(wiped.store) == rows_of(home.store)


@both_kinds
def test_it_refuses_while_the_gateway_runs(home, kind):
    backup = home.backup(kind)
    with home.opened():
        assert "a gateway is running" in home.refuses("restore", backup)


def test_the_log_and_the_repair_of_a_killed_gateway_do_not_reach_the_restored_store(home, wiped):
    backup, rows = home.backup("full"), rows_of(home.store)
    with home.opened() as store:
        store.commit("house", b"only in the log")
        as_if_killed(home.store.parent, wiped.store.parent)
    shutil.copy(home.store, wiped.store.with_name("store.sqlite3.1.damaged.pending"))
    wiped.succeeds("restore", backup)
    assert wiped.quarters("house") == list(range(289))
    assert rows_of(wiped.store) == rows
    [kept] = wiped.store.parent.glob("before-restore-*/store.sqlite3")
    wiped.succeeds("restore", kept)
    assert rows_of(wiped.store) == rows_of(home.store) != rows


def foreign_zip(path):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("holiday.jpg", "")


def foreign_database(path):
    path.unlink()
    run_sql(path, "CREATE TABLE recipes (name)")
    run_sql(path, "PRAGMA user_version = 1")


def flip_a_bit_of_history(path):
    [(block,)] = run_sql(path, "SELECT block FROM history LIMIT 1")
    overwrite(path, path.read_bytes().index(block[:60]) + 40, bytes([block[40] ^ 1]))


@pytest.mark.parametrize(
    ("kind", "spoil", "message"),
    [
        ("bare", lambda path: path.unlink(), "No such file"),
        ("bare", lambda path: path.write_bytes(b""), "is not a backup"),
        ("bare", lambda path: path.write_text(CONFIG), "is not a backup"),
        ("bare", lambda path: path.unlink() or path.mkdir(), "name one of the backups in it"),
        ("bare", foreign_zip, "is not a backup"),
        ("bare", foreign_database, "is not a backup"),
        ("bare", lambda path: run_sql(path, "PRAGMA user_version = 9"), "upgrade p1relay"),
        ("bare", lambda path: os.truncate(path, path.stat().st_size - 1024), "cut short"),
        ("bare", lambda path: os.truncate(path, 50), "cut short"),
        ("bare", flip_a_bit_of_history, "history has a wrong checksum"),
        ("full", lambda path: os.truncate(path, path.stat().st_size - 1), "cut short"),
        ("full", lambda path: overwrite(path, 900, b"\xff\x00"), "is damaged"),
    ],
)
def test_a_bad_file_changes_nothing(home, wiped, kind, spoil, message):
    spoil(backup := home.backup(kind))
    assert message in home.refuses("restore", backup)
    wiped.refuses("restore", backup)


@pytest.mark.long
def test_a_changed_byte_of_a_full_backup_is_refused_or_harmless(home, wiped):
    backup, rng = home.backup("full"), random.Random(1)
    sound = backup.read_bytes()
    headers = [*range(60), *range(len(sound) - 140, len(sound))]
    for at in rng.sample(headers, 30) + rng.sample(range(len(sound)), 5):
        backup.write_bytes(
            sound[:at] + bytes([sound[at] ^ 1 << rng.randrange(8)]) + sound[at + 1 :]
        )
        if wiped.run("restore", backup).exit_code == 0:
            assert (wiped.config.read_text(), rows_of(wiped.store)) == (CONFIG, rows_of(home.store))
            wiped.config.unlink()
            shutil.rmtree(wiped.store.parent)
        assert list(wiped.folder.iterdir()) == []


def test_force_takes_what_a_damaged_backup_still_has(home):
    flip_a_bit_of_history(backup := home.backup("bare"))
    home.succeeds("restore", backup, "--force")
    assert home.quarters("house") == list(range(96, 289))


@pytest.mark.long
def test_a_crash_at_any_step_loses_neither_store(home, tmp_path):
    backup, restored = home.backup("full"), rows_of(home.store)
    home.record("house", range(289, 300))
    for step in itertools.count():
        trial = Home(tmp_path / str(step))
        shutil.copytree(home.store.parent, trial.store.parent)
        if not trial.is_killed_at(step, ["restore", backup]):
            break
        assert rows_of(trial.store) in (restored, rows_of(home.store))
        trial.succeeds("restore", backup)
        assert rows_of(trial.store) == restored
        assert rows_of(home.store) in map(rows_of, trial.folder.glob("state/before*/store.sqlite3"))
    assert step > 8


@pytest.mark.long
@with_own_mounts
def test_a_full_disk_is_left_as_it_was(tmp_path, home):
    backup, small = home.backup("full"), Home(tmp_path / "small")
    mount(small.store.parent, "1m")
    small.record("house", [500])
    take_the_rest(small.store.parent)
    assert "free some space" in small.refuses("restore", backup)
