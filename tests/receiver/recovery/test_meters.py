import itertools
import re
import shlex
import shutil
import sqlite3
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta

import pytest

from p1relay.config import load_config
from p1relay.doctor.store import check_state
from p1relay.service.store.whole_meters import WholeMeters
from tests.receiver.recovery.homes import CONFIG, Home, rows_of
from tests.receiver.service import rig
from tests.receiver.service.store.contents import overwrite, run_sql, sqlite_error
from tests.receiver.service.store.small_disk import mount, take_the_rest, with_own_mounts
from tests.release.house import ENERGY_STEP, HouseMeter, Site, hours_ago, last_json
from tests.release.release import Version
from tests.support.broker import Subscriber, wait_until

RENAMED = CONFIG.replace('"house"', '"home"')
RENAME, REMOVE = ("meter", "rename", "house", "home"), ("meter", "remove", "shed", "--yes")


def warnings_of_doctor(home):
    checks = check_state(home.config, load_config(home.config))
    return [check.message for check in checks if check.subject == "former meter"]


def test_a_renamed_meter_keeps_every_row_and_the_file_its_comments(home):
    expected = sorted(row.replace("'house'", "'home'") for row in rows_of(home.store))
    home.config.chmod(0o640)
    home.succeeds(*RENAME)
    assert (rows_of(home.store), home.config.read_text()) == (expected, RENAMED)
    assert home.config.stat().st_mode & 0o777 == 0o640


def test_a_removed_meter_leaves_no_byte_behind(home):
    others = [row for row in rows_of(home.store) if "'shed'" not in row]
    assert "shed" in home.refuses(*REMOVE[:-1], input="n\n")
    assert "history from 2024-10-04 to 2024-10-05?" in home.succeeds(*REMOVE[:-1], input="y\n")
    assert rows_of(home.store) == others
    assert not any(b"shed" in path.read_bytes() for path in home.store.parent.iterdir())
    assert home.config.read_text() == CONFIG[: CONFIG.rindex("[[meter]]")]


def test_a_gateway_that_has_never_run_gets_no_store(tmp_path):
    home = Home(tmp_path / "home")
    home.succeeds(*RENAME)
    home.succeeds(*REMOVE)
    assert [meter.name for meter in load_config(home.config).meters] == ["home"]
    assert list(home.folder.iterdir()) == [home.config]


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        ("rename hose home", 1, "no meter 'hose', only house, shed"),
        ("rename house SHED", 1, "a meter named SHED already"),
        ("rename house house", 1, "is named house already"),
        ("rename house my/home", 2, "a name goes into topics"),
        ("remove House --yes", 1, "no meter 'House'"),
        ("remove '' --yes", 1, "no meter ''"),
    ],
)
def test_a_wrong_name_changes_nothing(home, arguments, status, message):
    assert message in home.refuses("meter", *shlex.split(arguments), status=status)


def test_the_last_meter_stays(home):
    home.succeeds(*REMOVE)
    assert "the only meter" in home.refuses("meter", "remove", "house", "--yes")


@pytest.mark.parametrize("command", [RENAME, REMOVE])
def test_a_store_that_is_in_use_or_not_whole_is_left_alone(home, command):
    with home.opened():
        assert "a gateway is running" in home.refuses(*command)
    (pending := home.store.with_name("store.sqlite3.1.damaged.pending")).touch()
    assert "being repaired" in home.refuses(*command)
    pending.unlink()
    run_sql(home.store, "PRAGMA user_version = 9")
    assert "upgrade p1relay" in home.refuses(*command)
    overwrite(home.store, 0, bytes(100))
    assert "which repairs it" in home.refuses(*command)


# A name that was changed by hand


def test_doctor_names_the_hidden_history_and_its_advice_joins_the_two(home):
    assert warnings_of_doctor(home) == []
    home.config.write_text(RENAMED)
    home.record("home", range(288, 400))
    [warning] = warnings_of_doctor(home)
    home.succeeds(*re.search(r"`p1relay (meter rename house) NEW`", warning)[1].split(), "home")
    assert home.quarters("home") == [*range(289), *range(288, 400)]
    assert (warnings_of_doctor(home), home.config.read_text()) == ([], RENAMED)
    with home.opened() as store:
        assert store.recall("home", "mark") == b"home 399"
        assert store.counter(("home", "id")).counter == 399
        assert [each.json for each in store.read("home", None, 9)] == [b"house 288", b"home 399"]


def test_the_old_totals_count_if_the_new_name_has_had_no_reading(home):
    home.config.write_text(RENAMED)
    with home.opened() as store:
        store.remember("home", "mark", b"new")
    home.succeeds(*RENAME)
    with home.opened() as store:
        assert store.recall("home", "mark") == b"house 288"


def test_another_meters_data_is_never_taken_over(home):
    home.config.write_text(CONFIG.replace('"shed"', '"barn"'))
    assert "different meters" in home.refuses("meter", "rename", "shed", "house")
    assert "holds data of a meter that was" in home.refuses("meter", "rename", "house", "shed")
    assert "only to a meter in" in home.refuses("meter", "rename", "shed", "garage")
    home.succeeds(*REMOVE)
    assert warnings_of_doctor(home) == []


# Failures between the two files


@pytest.mark.parametrize("command", [RENAME, REMOVE])
@pytest.mark.long
def test_after_a_crash_at_any_step_the_same_command_finishes(home, tmp_path, command):
    before, halfway = shutil.copytree(home.store.parent, tmp_path / "before"), 0
    home.succeeds(*command)
    for step in itertools.count():
        trial = Home(tmp_path / str(step))
        shutil.copytree(before, trial.store.parent)
        if not trial.is_killed_at(step, command):
            break
        halfway += len(warnings_of_doctor(trial))
        trial.succeeds(*command)
        assert trial.config.read_text() == home.config.read_text()
        assert rows_of(trial.store) == rows_of(home.store)
    assert halfway


def test_a_failed_commit_puts_the_configuration_back(home, monkeypatch):
    @contextmanager
    def transaction(database, real=WholeMeters.transaction):
        with real(database):
            yield
            assert home.config.read_text() == RENAMED
            raise sqlite_error(sqlite3.SQLITE_FULL, "database or disk is full")

    monkeypatch.setattr(WholeMeters, "transaction", transaction)
    assert "free some space" in home.refuses(*RENAME)


@pytest.mark.long
@with_own_mounts
def test_a_full_disk_under_either_file_changes_neither(tmp_path, home):
    small = Home(tmp_path / "small")
    mount(small.folder, "1m")
    small.config.write_text(CONFIG.replace('"state"', f'"{home.store.parent}"'))
    take_the_rest(small.folder)
    assert "free some space" in small.refuses(*RENAME)
    rows = rows_of(shutil.copy(home.store, tmp_path / "copy"))
    mount(home.store.parent, "1m")
    shutil.copy(tmp_path / "copy", home.store)
    hog = take_the_rest(home.store.parent)
    assert "free some space" in home.run(*RENAME).output
    hog.unlink()
    assert (home.config.read_text(), rows_of(home.store)) == (CONFIG, rows)


# What the gateway and the broker make of it


def retained_topics(port):
    with Subscriber(port) as heard:
        heard.wait_for_last(rig.STATUS, "online")
        return {message.topic for message in heard.messages}


@pytest.mark.long
def test_the_gateway_goes_on_under_the_new_name_and_clears_the_old_topics(tmp_path, port):
    home, house = Home(tmp_path / "home"), HouseMeter()
    site = Site(home.folder)
    with Subscriber(port) as heard:
        with site.gateway(Version(), port):
            site.send("house", house.frames(hours_ago(6), 24))
            house.replace()
            site.send("house", frames := house.frames(hours_ago(4), 24))
            site.send("shed", [rig.telegram("1-0:1.8.0(000001.000*kWh)")])
            totals = last_json(heard, rig.HOME_ASSISTANT, frame_counter=house.counter)
            wait_until(lambda: heard.json("homeassistant/device/p1relay_shed/config"))
            csv = site.csv()
        home.succeeds(*RENAME)
        home.succeeds(*REMOVE)
        with (
            rig.P1Cable(home.folder / "house") as cable,
            rig.Gateway(home.folder, home.config.read_text()) as gateway,
        ):
            assert site.csv("meter=home") == csv
            cable.send(frames[-1], *house.frames(datetime.now(UTC), 4, timedelta(seconds=10)))
            latest = last_json(heard, "p1relay/home/home_assistant", frame_counter=house.counter)
            assert latest["energy_import_kwh"] == totals["energy_import_kwh"] + 4 * ENERGY_STEP
            gateway.wait_for_log("so it is a replay")
            wait_until(lambda: not re.search("house|shed", " ".join(retained_topics(port))))
            assert "homeassistant/device/p1relay_home/config" in retained_topics(port)
            assert "not in the configuration" not in gateway.log


def test_the_log_names_the_data_of_a_meter_that_is_gone(home, closed_port, caplog):
    with rig.running(home.folder, closed_port):
        assert "data of a meter named shed, which is not in the configuration" in caplog.text
    assert "named house" not in caplog.text
