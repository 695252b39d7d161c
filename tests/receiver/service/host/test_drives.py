"""Which drive is the board's. tests/system mounts one."""

import json
from contextlib import nullcontext

import pytest
from click.testing import CliRunner

from p1relay.cli import boards
from p1relay.cli.main import main
from p1relay.service.host.drives import NoDriveError, only_board
from tests.board.bench import files_of, make_drive
from tests.receiver.service.rig import NODE_METER

CARD = {"path": "/dev/mmcblk0p2", "label": "rootfs", "mountpoint": "/"}
DISK = {"path": "/dev/sda", "label": None, "mountpoint": None}
BOARD = {"path": "/dev/sda1", "label": "CIRCUITPY", "mountpoint": None}


def listing(*devices):
    return json.dumps({"blockdevices": devices})


@pytest.mark.parametrize("mount_point", [None, "/media/pi/CIRCUITPY"])
def test_the_only_board_is_taken(mount_point):
    board = BOARD | {"mountpoint": mount_point}
    assert only_board(listing(CARD, DISK, board)) == ("/dev/sda1", mount_point)


@pytest.mark.parametrize(("count", "said"), [(0, "no drive named"), (2, "unplug the others")])
def test_it_does_not_guess(count, said):
    with pytest.raises(NoDriveError, match=said):
        only_board(listing(CARD, *[BOARD] * count))


def test_a_found_board_keeps_its_job_unless_its_drive_is_named(tmp_path, monkeypatch):
    drive, config = make_drive(tmp_path / "CIRCUITPY"), tmp_path / "config.toml"
    config.write_text(NODE_METER)
    monkeypatch.setattr(boards, "board_drive", lambda: nullcontext(drive))
    node_install = ["node", "install", "--config", str(config)]
    assert CliRunner().invoke(main, ["radio", "install"]).exit_code == 0
    radio = files_of(drive)
    assert "other program" in CliRunner().invoke(main, node_install).output
    assert files_of(drive) == radio
    assert CliRunner().invoke(main, [*node_install, str(drive)]).exit_code == 0
    assert CliRunner().invoke(main, node_install).exit_code == 0
    assert "other program" in CliRunner().invoke(main, ["radio", "install"]).output
