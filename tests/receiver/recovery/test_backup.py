import os
import re
import shutil
import stat
import threading
import zipfile
from contextlib import closing

import pytest
from click.testing import CliRunner

from p1relay.cli.main import main
from p1relay.metering.replay import CounterState
from p1relay.service.store.database import Database
from p1relay.service.store.store import FrameCounter, Store
from tests.receiver.recovery.homes import files_in, rows_of
from tests.receiver.service import rig
from tests.receiver.service.store.contents import (
    COUNTER,
    block,
    days,
    fill,
    overwrite,
    reading,
    run_sql,
    waiting,
)
from tests.receiver.service.store.small_disk import mount, with_own_mounts
from tests.support.broker import wait_until
from tests.support.environment import run_p1relay


@pytest.fixture
def config(tmp_path):
    (tmp_path / "gateway.toml").write_text(rig.config_text(1, rig.NODE_METER))
    return tmp_path / "gateway.toml"


@pytest.fixture
def stored(opened):
    with opened() as store:
        fill(store, range(300), size=700)


def back_up(config, destination):
    return CliRunner().invoke(main, ["backup", "--config", str(config), str(destination)])


@pytest.mark.long
def test_a_copy_of_a_busy_store_is_that_of_one_moment(opened, config, tmp_path, reporter, clock):
    def write():
        for number in range(1_000_000):
            values, counter = {"last": b"%d" % number}, CounterState(number)
            store.commit(
                "house",
                reading(number, 700),
                values,
                {1: block(number)},
                counter=FrameCounter(COUNTER[1], counter),
            )
            if is_done.wait(0.001):
                return

    is_done, copy = threading.Event(), tmp_path / "copy" / "store.sqlite3"
    copy.parent.mkdir()
    with opened() as store:
        (writer := threading.Thread(target=write)).start()
        try:
            wait_until(lambda: store.backlog > 500)
            run_p1relay("backup", "--config", config, copy, check=True)
        finally:
            is_done.set()
            writer.join()
    assert [(path, stat.S_IMODE(path.stat().st_mode)) for path in copy.parent.iterdir()] == [
        (copy, 0o600)
    ]
    with closing(Store(copy.parent, 1_000_000, reporter, clock)) as restored:
        last = int(restored.recall("house", "last"))
        assert waiting(restored) == list(range(last + 1))
        assert (restored.counter(COUNTER).counter, days(restored)) == (last, {1: block(last)})
    assert rig.problems(reporter.overview) == {}


@pytest.mark.usefixtures("stored")
def test_it_replaces_an_earlier_backup_and_leaves_the_store_alone(opened, config, file, tmp_path):
    copy = tmp_path / "a stick ?#%20" / "my backup's ?#%20.sqlite3"
    copy.parent.mkdir()
    assert back_up(config, copy).exit_code == 0
    with opened() as store:
        fill(store, [300])
    before = files_in(file.parent)
    output = back_up(config, copy).output
    assert output.startswith(f"Wrote {copy} ({copy.stat().st_size / 1000:.0f} kB)")
    assert run_sql(copy, "SELECT count(*) FROM readings") == [(301,)]
    assert files_in(file.parent) == before


@pytest.mark.usefixtures("stored")
@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("gateway.toml", "exists, and is not a backup"),
        ("pipe", "is not a file"),
        ("nowhere/backup", "name a file in a folder that exists"),
        ("gateway.toml/backup", "name a file in a folder that exists"),
        ("state/store.sqlite3", "a name of the store's own"),
        ("state/../state/store.sqlite3-wal", "a name of the store's own"),
        ("link", "a name of the store's own"),
    ],
)
def test_it_refuses_a_wrong_destination(config, file, tmp_path, name, message):
    (tmp_path / "link").symlink_to(file)
    os.mkfifo(tmp_path / "pipe")
    before = files_in(tmp_path)
    result = back_up(config, tmp_path / name)
    assert (result.exit_code, message in result.output) == (1, True), result.output
    assert files_in(tmp_path) == before


@pytest.mark.usefixtures("stored")
@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda file: shutil.rmtree(file.parent), "a gateway that has run here"),
        (lambda file: overwrite(file, 0, bytes(512)), "restart the gateway, which repairs it"),
        (lambda file: overwrite(file, 102_400, bytes(1024)), "is damaged"),
        (lambda file: run_sql(file, "PRAGMA user_version = 9"), "upgrade p1relay"),
        (lambda file: file.with_name(f"{file.name}.1.damaged.pending").touch(), "being repaired"),
    ],
)
def test_a_store_that_is_not_whole_does_not_replace_a_backup(
    config, file, tmp_path, spoil, message
):
    back_up(config, tmp_path / "backup")
    spoil(file)
    before = files_in(tmp_path)
    result = back_up(config, tmp_path / "backup")
    assert (result.exit_code, message in result.output) == (1, True), result.output
    assert files_in(tmp_path) == before


@pytest.mark.usefixtures("stored")
def test_it_notices_a_gateway_that_starts_during_the_copy(opened, config, tmp_path, monkeypatch):
    def copy_to(database, path, real=Database.copy_to):
        real(database, path)
        with opened() as store:
            fill(store, [300])

    monkeypatch.setattr(Database, "copy_to", copy_to)
    assert "during the copy; try again" in back_up(config, tmp_path / "backup").output


@pytest.mark.long
@with_own_mounts
def test_a_disk_without_room_is_left_as_it_was(tmp_path, stored, config):
    mount(tmp_path / "stick", "100k")
    for name in ("stick/backup", "stick"):
        assert "no room for the backup" in back_up(config, tmp_path / name).output
    assert list((tmp_path / "stick").iterdir()) == []


# A backup never gives way to one with less history


@pytest.mark.parametrize(
    ("quarters", "base"),
    [([], 0), ([400], 1000), (range(1, 400), 1000), (range(288), 1000), (range(289), 5)],
    ids=["none", "later", "but the first", "but the last", "other counts"],
)
def test_after_a_dead_card_the_backup_is_kept_unless_forced(home, quarters, base):
    backup = home.backup("bare")
    shutil.rmtree(home.store.parent)
    home.record("shed", range(100), device="S1")
    if quarters:
        home.record("house", quarters, base=base)
    message = home.refuses("backup", backup)
    assert re.search(r"lacks the history of house (on|from) 2024-10-0\d[^;]*; bring", message)
    assert "shed" not in message
    home.succeeds("backup", backup, "--force")
    assert rows_of(backup) == rows_of(home.store)


def test_a_history_may_grow_have_its_last_count_bettered_and_change_its_name(home):
    home.backup("bare")
    home.record("house", [288], base=1001)
    home.backup("bare")
    home.record("house", range(289, 400), base=1001)
    home.succeeds("meter", "rename", "house", "home")
    assert rows_of(home.backup("bare")) == rows_of(home.store)


@pytest.mark.parametrize(
    "spoil",
    [
        lambda file: os.truncate(file, 3000),
        lambda file: file.write_bytes(file.read_bytes().replace(b"houseN ", b"housfN ", 1)),
        lambda file: run_sql(file, "PRAGMA user_version = 9"),
    ],
    ids=["cut short", "wrong key of a day", "newer"],
)
def test_a_backup_that_cannot_be_compared_is_kept_unless_forced(home, spoil):
    spoil(backup := home.backup("bare"))
    assert "may hold history" in home.refuses("backup", backup)
    home.succeeds("backup", backup, "--force")


def test_not_even_force_replaces_another_programs_database_or_a_full_backup(home):
    run_sql(foreign := home.folder / "recipes.db", "CREATE TABLE recipes (name)")
    for path in (foreign, home.backup("full")):
        assert "is not a backup of the store alone" in home.refuses("backup", path, "--force")


# Backups in a folder


def test_a_folder_gets_one_more_private_file_each_time(home):
    backups = [home.backup("full") for _ in range(3)]
    assert sorted(backups[0].parent.iterdir()) == backups
    assert re.fullmatch(r"p1relay-20\d\d-\d\d-\d\d-\d{6}\.zip", backups[0].name)
    assert {stat.S_IMODE(each.stat().st_mode) for each in backups} == {0o600}
    with zipfile.ZipFile(backups[0]) as archive:
        assert archive.read("config.toml") == home.config.read_bytes()
        assert rows_of(archive.extract("store.sqlite3", home.folder)) == rows_of(home.store)


def test_a_stick_that_is_not_mounted_gets_no_file_in_place_of_its_folder(home):
    assert "mount its drive" in home.refuses("backup", f"{home.folder}/stick/")


def test_it_says_what_it_holds_and_which_secrets_it_lacks(home):
    (home.folder / "key").write_text(rig.KEY.hex())
    home.config.write_text(home.config.read_text() + 'key_file = "key"\n')
    message = home.succeeds("backup", home.folder)
    assert "of house from 2024-10-04 to 2024-10-07 and of shed from" in message
    assert "lacks the values behind key_file" in message
