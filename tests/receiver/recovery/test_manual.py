"""docs/use/backups.md, followed to the letter on real gateways and brokers."""

import os
import re
import shutil
import signal
import subprocess
import sys
import tomllib
from datetime import UTC, datetime, timedelta

import pytest

from p1node.config import Settings
from p1relay.config import load_config
from p1relay.service.gateway import Service
from p1relay.service.sources.lora import known_nodes
from tests.board.bench import make_drive
from tests.receiver.service import rig
from tests.receiver.service.live_air import LiveAir
from tests.release.house import ENERGY_STEP, HouseMeter, Site, hours_ago, last_json
from tests.release.release import Version
from tests.support.broker import Subscriber, any_broker, wait_until
from tests.support.environment import ROOT, run_p1relay

pytestmark = pytest.mark.long

PAGE = (ROOT / "docs/use/backups.md").read_text()
# The test starts and stops the gateway itself, as one user and without a container engine.
STAND_INS = f"""
p1relay() {{ {sys.executable} -m p1relay "$@"; }}
sudo() {{ "$@"; }}
systemctl() {{ :; }}
systemd-cat() {{ "${{@:3}}"; }}
docker() {{
    case "$*" in
        "compose run --rm p1relay "*) p1relay "${{@:5}}" ;;
        "compose stop p1relay" | "compose up -d") ;;
        *) false ;;
    esac
}}
"""
PI_BACKUP, PI_RESTORE, CONTAINER_BACKUP, CONTAINER_RESTORE = re.findall(
    r"```sh\n(.*?)```", PAGE, re.DOTALL
)
PLACES = {"Pi": (PI_BACKUP, PI_RESTORE), "container": (CONTAINER_BACKUP, CONTAINER_RESTORE)}


def follow(script, site):
    for theirs, ours in {
        "/etc/cron.d/p1relay": "crontab",
        "/etc/p1relay": ".",
        "/mnt/backup": "stick",
        "/usr/local/bin/": "",
        "FILE": "backup.zip",
    }.items():
        script = script.replace(theirs, ours)
    environment = os.environ | {"P1RELAY_CONFIG": "gateway.toml"}
    subprocess.run(
        ["bash", "-ec", STAND_INS + script], cwd=site.folder, env=environment, check=True
    )


def newest_backup(site):
    return max(site.folder.rglob("p1relay-*.zip"))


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
def test_backing_up_and_restoring(tmp_path, port, place):
    site, house, (back_up, restore) = Site(tmp_path), HouseMeter(), PLACES[place]
    with Subscriber(port) as heard:
        # SIGKILL leaves a write-ahead log behind.
        with site.gateway(Version(), port, ending=signal.SIGKILL):
            last_frame, csv = a_morning(site, house), site.csv()
            totals = last_json(heard, rig.HOME_ASSISTANT, frame_counter=house.counter)
            follow(back_up, site)
            if place == "Pi":
                *_, user, nightly = (tmp_path / "crontab").read_text().split(maxsplit=6)
                follow(nightly, site)
                assert (user, len(list(tmp_path.glob("stick/p1relay/*")))) == ("root", 2)
            site.send("house", house.frames(hours_ago(2), 12))
            last_json(heard, rig.HOME_ASSISTANT, frame_counter=house.counter)
        shutil.copy(newest_backup(site), tmp_path / "backup.zip")
        follow(restore, site)
        with site.gateway(Version(), port):
            goes_on_from(site, house, heard, last_frame, csv, totals)


@pytest.mark.parametrize(
    "scripts",
    [(PI_BACKUP, CONTAINER_RESTORE), (CONTAINER_BACKUP, PI_RESTORE), None],
    ids=["Pi", "container", "app"],
)
def test_moving_to_a_new_machine_and_broker(tmp_path, port, scripts):
    old, new, house = Site(tmp_path / "old"), Site(tmp_path / "new"), HouseMeter()
    with Subscriber(port) as heard, old.gateway(Version(), port) as gateway:
        last_frame, csv = a_morning(old, house), old.csv()
        totals = last_json(heard, rig.HOME_ASSISTANT, frame_counter=house.counter)
    if scripts:
        follow(scripts[0], old)
        shutil.copy(newest_backup(old), new.folder / "backup.zip")
        follow(scripts[1], new)
        assert (new.folder / "gateway.toml").read_text() == gateway.config_file.read_text()
    else:  # Home Assistant stops the app, and copies its data folder.
        shutil.copytree(old.folder / "state", new.folder / "state")
    with any_broker(new.folder) as port, Subscriber(port) as heard, new.gateway(Version(), port):
        assert len(csv) == 1 + 16
        goes_on_from(new, house, heard, last_frame, csv, totals)


def test_a_store_of_each_release_is_backed_up_and_restored(each_release, tmp_path, port):
    old, new, house = Site(tmp_path / "old"), Site(tmp_path / "new"), HouseMeter()
    with Subscriber(port) as heard:
        with old.gateway(each_release, port):
            old.send("house", frames := house.frames(hours_ago(6), 24))
        backup, config = tmp_path / "backup", old.folder / "gateway.toml"
        # Releases before 0.3 have no such command, so their owners copied the store itself.
        if each_release.run("backup", backup, "--config", config).returncode:
            shutil.copy(old.folder / "state/store.sqlite3", backup)
        run_p1relay("restore", backup, "--config", shutil.copy(config, new.folder), check=True)
        run_p1relay("backup", backup, "--config", config, check=True)
        with old.gateway(Version(), port):
            csv = old.csv()
        with new.gateway(Version(), port):
            assert new.csv() == csv
            new.send("house", [frames[-1], *house.frames(hours_ago(2), 1)])
            assert new.metrics()['p1relay_rejections_total{cause="replay",meter="house"}'] == 1
            last_json(heard, rig.STATE, frame_counter=house.counter)


@pytest.mark.parametrize("has_lost_broker", [False, True], ids=["same broker", "new broker"])
def test_what_home_assistant_sees_without_a_backup(tmp_path, port, has_lost_broker):
    old, new, house = Site(tmp_path / "old"), Site(tmp_path / "new"), HouseMeter()
    with Subscriber(port) as heard, old.gateway(Version(), port):
        a_morning(old, house)
        before = last_json(heard, rig.HOME_ASSISTANT, frame_counter=house.counter)
        sensors = heard.json(rig.CONFIG)[-1]["components"]
    with any_broker(new.folder) as other_port:
        port = other_port if has_lost_broker else port
        with Subscriber(port) as heard, new.gateway(Version(), port):
            new.send("house", house.frames(datetime.now(UTC), 4, every=timedelta(seconds=10)))
            after = last_json(heard, rig.HOME_ASSISTANT, frame_counter=house.counter)
            assert wait_until(lambda: heard.json(rig.CONFIG))[-1]["components"] == sensors
    continued = before["energy_import_t1_kwh"] + 4 * ENERGY_STEP
    assert continued > 41_000 > house.energy
    assert after["energy_import_t1_kwh"] == (house.energy if has_lost_broker else continued)


def test_the_nodes_drive_gives_its_link_key_back(tmp_path, port):
    lost, new, drive = tmp_path / "lost.toml", tmp_path / "new.toml", make_drive(tmp_path / "drive")
    # A band without a duty cycle, so that the test does not wait for airtime.
    radio = ("--frequency", 869.85, "--power", 7, "--sf", 8)
    run_p1relay("init", "--config", lost, "-y", "--name", "barn", *radio, check=True)
    run_p1relay("init", "--config", lost, "-y", "--name", "house", check=True)
    run_p1relay("node", "install", drive, "--config", lost, "--meter", "house", check=True)
    air = LiveAir(load_config(lost))
    air.cupboards[1].play(rig.smarty_frames(100), interval_s=1, delay_s=0)

    flags = ("--broker", f"127.0.0.1:{port}", "--state-dir", tmp_path / "state")
    run_p1relay("init", "--config", new, "-y", "--key", rig.KEY.hex(), *flags, check=True)
    on_drive, text = tomllib.loads((drive / "settings.toml").read_text()), new.read_text()
    for source, setting, how in re.findall(r"(?m)^\| `(P1RELAY_\w+)` \| `(\w+)`(.*)\|$", PAGE):
        value = int(on_drive[source]) / 1000 if "divided by 1000" in how else on_drive[source]
        value = f'"{value}"' if setting == "link_key" else value
        text = re.sub(rf"(?m)^{setting} = .*", f"{setting} = {value}", text)
    new.write_text(re.sub(r"(?s)\[status\].*?\n\n", "", text))

    config, node = load_config(new), Settings(on_drive.get).node_config()
    assert [(each.node, each.link_key) for each in known_nodes(config.meters)] == [
        (2, node.link_key)
    ]
    with Subscriber(port) as heard, Service(config, open_radio=air.open_radio):
        assert heard.wait_for_json(rig.READINGS)[0]["energy_import_kwh"] > 13_000
