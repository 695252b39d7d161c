"""What the gateway learns about a node from its status reports."""

import tomllib

import pytest

from p1link import packets, release
from p1link.radio import Reception
from p1link.settings import RadioSettings
from p1node.health import Health
from p1relay.link.quality import Quality
from p1relay.link.wire import unpack_status
from tests.support.environment import ROOT


@pytest.mark.parametrize(
    ("size", "version", "is_outdated"),
    [
        (14, None, True),
        (17, None, False),
        (20, release.VERSION, False),
        (24, release.VERSION, False),
    ],
    ids=["release 0.1", "releases 0.2 and 0.3", "today's", "a later one with more fields"],
)
def test_a_nodes_release_is_known_if_it_reports_one(size, version, is_outdated):
    body = (Health("reload", 0).report(0, True, 5000) + b"more")[:size]
    quality = Quality(1)
    quality.note_status(unpack_status(body), 0)
    report = quality.report(Reception(b"", -90, 5), RadioSettings(), True, 0, 0, 0)
    assert (report.node_version, report.node_outdated) == (version, is_outdated)
    assert (report.node_reset_cause, report.node_uptime_s) == ("reload", 5)


def test_the_release_follows_the_fields_that_earlier_gateways_read():
    body = packets.pack_status(1, 2, 1, 4, (5, 6, 7), packets.FOLLOWS_MOVES)
    assert body[:17] == bytes.fromhex("00000001 02 01 00000004 0005 0006 0007 01")
    assert ".".join(map(str, body[17:])) == release.VERSION


def test_the_node_names_the_release_that_is_packaged():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    assert project["version"] == release.VERSION
