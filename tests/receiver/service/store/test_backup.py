import os
import re
import shutil
import signal
import stat
import subprocess
import sys
import threading
from contextlib import closing
from datetime import UTC, datetime, timedelta

import pytest
from click.testing import CliRunner

from p1relay.cli.main import main
from p1relay.metering.replay import CounterState
from p1relay.service.store.database import Database
from p1relay.service.store.store import FrameCounter, Store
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
from tests.release.house import ENERGY_STEP, HouseMeter, Site, hours_ago, last_json
from tests.release.release import Version
from tests.support.broker import Subscriber, any_broker, wait_until
from tests.support.environment import ROOT, run_p1relay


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


def files_in(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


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
    copy = tmp_path / "my backup's ?#%20.sqlite3"
    assert back_up(config, copy).exit_code == 0
    with opened() as store:
        fill(store, [300])
    before = files_in(file.parent)
    assert back_up(config, copy).output.startswith(f"Wrote {copy} (0.3")
    assert run_sql(copy, "SELECT count(*) FROM readings") == [(301,)]
    assert files_in(file.parent) == before


@pytest.mark.usefixtures("stored")
@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("gateway.toml", "exists, and is not a backup"),
        ("state", "is not a file"),
        ("nowhere/backup", "name a file in a folder that exists"),
        ("gateway.toml/backup", "name a file in a folder that exists"),
        ("state/store.sqlite3", "a name of the store's own"),
        ("state/../state/store.sqlite3-wal", "a name of the store's own"),
        ("link", "a name of the store's own"),
    ],
)
def test_it_refuses_a_wrong_destination(config, file, tmp_path, name, message):
    (tmp_path / "link").symlink_to(file)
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


@with_own_mounts
def test_a_disk_without_room_is_left_as_it_was(tmp_path, stored, config):
    mount(tmp_path / "stick", "100k")
    assert "no room for the backup" in back_up(config, tmp_path / "stick" / "backup").output
    assert list((tmp_path / "stick").iterdir()) == []


# The manual's own commands

# The test starts and stops the gateway itself, as one user and without a container engine.
STAND_INS = f"""
p1relay() {{ {sys.executable} -m p1relay "$@"; }}
sudo() {{ "$@"; }}
systemctl() {{ :; }}
docker() {{
    case "$*" in
        "compose run --rm --entrypoint sh p1relay "*) sh "${{@:7}}" ;;
        "compose run --rm p1relay "*) p1relay "${{@:5}}" ;;
        "compose stop p1relay" | "compose up -d") ;;
        *) false ;;
    esac
}}
"""
PLACES = ("On a Raspberry Pi", "In a container")


def follow_the_manual(place, step, site):
    section = (ROOT / "docs/use/backups.md").read_text().split(f"### {place}\n")[1]
    script = re.findall(r"```sh\n(.*?)```", section, re.DOTALL)[("back up", "restore").index(step)]
    for theirs, ours in {
        "/etc/p1relay/config.toml": "gateway.toml",
        "/etc/p1relay": ".",
        "/var/lib/p1relay": "state",
        "-o p1relay -g p1relay": f"-o {os.getuid()} -g {os.getgid()}",
    }.items():
        script = script.replace(theirs, ours)
    environment = os.environ | {"P1RELAY_CONFIG": "gateway.toml", "USER": str(os.getuid())}
    subprocess.run(
        ["bash", "-ec", STAND_INS + script], cwd=site.folder, env=environment, check=True
    )


def a_morning(site, house):
    """Runs the gateway while the meter is replaced, and returns the last frame."""
    site.send("house", house.frames(hours_ago(6), 24))
    house.replace()
    site.send("house", frames := house.frames(hours_ago(4), 24))
    return frames[-1]


def goes_on_from(site, house, heard, last_frame, csv, totals):
    assert site.csv() == csv
    frames = house.frames(datetime.now(UTC), 4, every=timedelta(seconds=10))
    site.send("house", [last_frame, *frames])
    assert site.metrics()['p1relay_rejections_total{cause="replay",meter="house"}'] == 1
    latest = last_json(heard, rig.HOME_ASSISTANT, frame_counter=house.counter)
    used = (house.counter - totals["frame_counter"]) * ENERGY_STEP
    assert latest["energy_import_kwh"] == totals["energy_import_kwh"] + used
    assert not list(site.folder.glob("state/*damaged*"))


@pytest.mark.parametrize("place", PLACES)
def test_restoring_as_the_manual_says(tmp_path, port, place):
    site, house = Site(tmp_path), HouseMeter()
    with Subscriber(port) as heard:
        # SIGKILL leaves a write-ahead log behind.
        with site.gateway(Version(), port, ending=signal.SIGKILL):
            last_frame, csv = a_morning(site, house), site.csv()
            totals = last_json(heard, rig.HOME_ASSISTANT, frame_counter=house.counter)
            follow_the_manual(place, "back up", site)
            site.send("house", house.frames(hours_ago(2), 12))
            last_json(heard, rig.HOME_ASSISTANT, frame_counter=house.counter)
        follow_the_manual(place, "restore", site)
        with site.gateway(Version(), port):
            goes_on_from(site, house, heard, last_frame, csv, totals)


@pytest.mark.parametrize("places", [PLACES, PLACES[::-1], None], ids=["Pi", "container", "app"])
def test_moving_to_a_new_machine_and_broker_as_the_manual_says(tmp_path, port, places):
    old, new, house = Site(tmp_path / "old"), Site(tmp_path / "new"), HouseMeter()
    with Subscriber(port) as heard, old.gateway(Version(), port):
        last_frame, csv = a_morning(old, house), old.csv()
        totals = last_json(heard, rig.HOME_ASSISTANT, frame_counter=house.counter)
    if places:
        follow_the_manual(places[0], "back up", old)
        shutil.copy(old.folder / "backup.sqlite3", new.folder)
        (new.folder / "state").mkdir()
        follow_the_manual(places[1], "restore", new)
    else:  # Home Assistant stops the app, and copies its data folder.
        shutil.copytree(old.folder / "state", new.folder / "state")
    with any_broker(new.folder) as port, Subscriber(port) as heard, new.gateway(Version(), port):
        assert len(csv) == 1 + 16
        goes_on_from(new, house, heard, last_frame, csv, totals)
