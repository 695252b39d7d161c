"""A release's store, or its backup, opens whole: history, offsets, counters and backlog."""

import json
import shutil
import signal
import socket
import sqlite3
import zlib
from contextlib import closing
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from itertools import islice
from pathlib import Path

import pytest

from p1sim import meter
from tests.receiver.service.rig import CONFIG, HOME_ASSISTANT, READINGS, counters
from tests.release.house import ENERGY_STEP, HouseMeter, Site, hours_ago, last_json
from tests.release.release import Version, missing_from
from tests.support.broker import LOOPBACK, Subscriber, any_broker, wait_until

BACKLOG = 24
STORE = "store.sqlite3"


@dataclass
class Left:
    """What the release has left behind, and what it last gave out."""

    release: Version
    state: Path
    meter: HouseMeter
    last_frame: bytes
    csv: list[str]
    totals: dict
    retained: dict[str, str]
    shed_energy: Decimal


def unpacked(stored):
    return json.loads(zlib.decompress(stored))


def aidon_lists(start, count):
    return list(islice(meter.frames("aidon", start=start, interval=2.5), count))


@pytest.fixture(
    scope="module",
    params=["0.2 stopped", "0.2 killed", "0.3 stopped", "0.3 killed", "0.3 backup"],
)
def left(request, release_0_2, release_0_3, tmp_path_factory):
    """A day in which the meter is replaced, and then two hours without a broker."""
    name, how = request.param.split()
    release = {"0.2": release_0_2, "0.3": release_0_3}[name]
    ending = signal.SIGKILL if how == "killed" else signal.SIGTERM
    site, house, start = Site(tmp_path_factory.mktemp(name)), HouseMeter(), hours_ago(27)
    state = site.folder / ("restored" if how == "backup" else "state")
    with any_broker(site.folder) as port, Subscriber(port) as heard:
        with site.gateway(release, port):
            site.send("house", house.frames(start, 12 * 12))
            house.replace()
            site.send("house", house.frames(start + timedelta(hours=12), 12 * 12))
            heard.wait_for(READINGS, house.counter)
            totals = last_json(heard, HOME_ASSISTANT, frame_counter=house.counter)
            site.send("shed", aidon_lists(hours_ago(0) - timedelta(seconds=14), 12))
            heard.wait_for("p1relay/shed/readings", 12)
            wait_until(lambda: site.metrics()["p1relay_backlog_readings"] == 0)
        heard.wait_for_last("p1relay/status", "offline")
        retained = {topic: heard.texts(topic)[-1] for topic in heard.retained()}
        shed_energy = last_json(heard, "p1relay/shed/state")["energy_import_kwh"]
    with socket.socket() as no_broker:
        no_broker.bind((LOOPBACK, 0))
        with site.gateway(release, no_broker.getsockname()[1], ending=ending) as gateway:
            frames = house.frames(start + timedelta(hours=24), BACKLOG)
            site.send("house", [*frames, frames[0]])
            csv = site.csv()
            if how == "backup":  # The manual of 0.3 restores it as the only file in a new folder.
                state.mkdir()
                release.run("backup", "--config", gateway.config_file, state / STORE, check=True)
    assert len(csv) == 1 + 4 * 26
    return Left(release, state, house, frames[-1], csv, totals, retained, shed_energy)


@pytest.fixture
def site(left, tmp_path):
    site = Site(tmp_path)
    shutil.copytree(left.state, tmp_path / "state")
    yield site
    assert list((tmp_path / "state").glob("*damaged*")) == []


@pytest.fixture
def port(tmp_path):
    with any_broker(tmp_path) as port:
        yield port


@pytest.fixture
def heard(port):
    with Subscriber(port) as subscriber:
        yield subscriber


def restore_retained(left, heard):
    for topic, text in left.retained.items():
        heard.publish(topic, text, retain=True)


def live_frames(left, count, **options):
    """The meter goes on from where the release left it, at the present time."""
    house = HouseMeter()
    vars(house).update(vars(left.meter))
    for _ in range(count):
        house.energy -= ENERGY_STEP - Decimal("0.001")
        now = datetime.now(UTC) + timedelta(seconds=house.counter - left.meter.counter)
        yield from house.frames(now, 1, **options)


def test_its_backlog_is_sent_once_and_its_counter_holds(left, site, today, port, heard):
    with site.gateway(today, port):
        site.send("house", [left.last_frame, *live_frames(left, 1)])
        readings = heard.wait_for_json(READINGS, BACKLOG + 1)
        assert site.metrics()['p1relay_rejections_total{cause="replay",meter="house"}'] == 1
    last = left.meter.counter
    assert counters(readings) == list(range(last - BACKLOG + 1, last + 2))


def test_its_history_is_whole_and_goes_on(left, site, today, port):
    with site.gateway(today, port):
        assert site.csv() == left.csv
        site.send("house", list(live_frames(left, 4)))
    with site.gateway(today, port):
        csv = site.csv()
    assert csv[: len(left.csv)] == left.csv
    assert len(csv) > len(left.csv)


def test_it_is_in_the_formats_that_the_release_promised(left, site):
    store = site.folder / "state" / STORE
    with closing(sqlite3.connect(store)) as sql:
        schema = sql.execute("PRAGMA user_version").fetchone()[0]
        query = "SELECT block FROM history WHERE length(block)"
        blocks = [unpacked(block) for (block,) in sql.execute(query)]
        query = "SELECT zlib_value FROM named_values WHERE name = 'metering'"
        versions = {unpacked(value)["version"] for (value,) in sql.execute(query)}
    formats = schema, versions, {"series" in block for block in blocks}
    assert formats == {"0.2": (2, set(), {False}), "0.3": (2, {1}, {True})}[left.release.name]


@pytest.mark.parametrize("left", ["0.3 stopped"], indirect=True)
def test_each_entry_of_its_history_keeps_its_offset(left, site, today):
    store = site.folder / "state" / STORE
    before = left.release.describe("history", store)
    assert any(Decimal(entry["offset"]) > 40_000 for entry in before.values())
    assert missing_from(today.describe("history", store), before) == []


@pytest.mark.parametrize("broker", ["remembers", "has forgotten"])
def test_home_assistants_totals_go_on_with_their_offsets(left, site, today, port, heard, broker):
    if broker == "remembers":
        restore_retained(left, heard)
    with site.gateway(today, port):
        site.send("house", list(live_frames(left, 4)))
        totals = last_json(heard, HOME_ASSISTANT, frame_counter=left.meter.counter + 4)
    assert totals["offsets"] == left.totals["offsets"] != {}
    used = BACKLOG * ENERGY_STEP + Decimal("0.004")
    assert totals["energy_import_kwh"] == left.totals["energy_import_kwh"] + used
    given = [each.get("energy_import_kwh") for each in heard.json(HOME_ASSISTANT)]
    assert min(filter(None, given)) >= float(left.totals["energy_import_kwh"])


def test_a_sensor_that_it_announced_stays(left, site, today, port, heard):
    with site.gateway(today, port):
        site.send("house", list(live_frames(left, 1, has_gas=False)))
        assert "gas_m3" in heard.wait_for_json(CONFIG)[-1]["components"]


def test_an_hourly_register_stays_in_the_state(left, site, today, port, heard):
    with site.gateway(today, port):
        site.send("shed", aidon_lists(hours_ago(0) + timedelta(minutes=1), 1))
        [reading] = heard.wait_for_json("p1relay/shed/readings")
        state = last_json(heard, "p1relay/shed/state", received=reading["received"])
    assert "energy_import_kwh" not in reading
    assert state["energy_import_kwh"] == left.shed_energy


def test_the_topics_of_a_meter_that_is_removed_are_cleared(left, site, today, port, heard):
    restore_retained(left, heard)
    heard.wait_for("p1relay/shed/state")
    with site.gateway(today, port, meters=["house"]):
        wait_until(lambda: not any("shed" in topic for topic in heard.retained()))
