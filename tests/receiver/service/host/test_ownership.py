"""Who owns what a command writes as root."""

import os

import pytest

from p1relay.service.host.ownership import written_for_caller, written_for_gateway

pytestmark = pytest.mark.skipif(os.geteuid() != 0, reason="only root can give a file away")

CALLER, GATEWAY, ROOT = (61001, 61002), (61003, 61004), (0, 0)


def owner(path):
    return path.lstat().st_uid, path.lstat().st_gid


@pytest.fixture(autouse=True)
def _under_sudo(monkeypatch):
    monkeypatch.setenv("SUDO_UID", str(CALLER[0]))
    monkeypatch.setenv("SUDO_GID", str(CALLER[1]))


def test_new_files_and_the_folders_made_for_them_go_to_the_caller(tmp_path):
    upload = tmp_path / "boards/upload"
    with written_for_caller(upload):
        (upload / "lib").mkdir(parents=True)
        (upload / "lib/code.py").touch()
    assert {owner(each) for each in tmp_path.rglob("*")} == {CALLER}
    assert owner(tmp_path) == ROOT


def test_what_was_there_keeps_its_owner_even_if_it_is_replaced(tmp_path):
    kept, replaced, new = (tmp_path / name for name in ("kept", "replaced", "new"))
    kept.touch()
    replaced.touch()
    os.chown(replaced, *GATEWAY)
    with written_for_caller(tmp_path):
        replaced.unlink()
        replaced.touch()
        new.touch()
    assert list(map(owner, (tmp_path, kept, replaced, new))) == [ROOT, ROOT, GATEWAY, CALLER]


def test_what_a_link_points_to_is_not_given_away(tmp_path):
    (tmp_path / "elsewhere").touch()
    with written_for_caller(tmp_path / "out"):
        (tmp_path / "out").mkdir()
        (tmp_path / "out/link").symlink_to(tmp_path / "elsewhere")
    assert owner(tmp_path / "elsewhere") == ROOT


def test_without_sudo_root_keeps_its_files(tmp_path, monkeypatch):
    monkeypatch.delenv("SUDO_UID")
    with written_for_caller(tmp_path / "backup"):
        (tmp_path / "backup").touch()
    assert owner(tmp_path / "backup") == ROOT


def test_a_file_for_the_gateway_goes_to_the_owner_of_its_folder(tmp_path):
    os.chown(tmp_path, *GATEWAY)
    config = tmp_path / "p1relay/config.toml"
    with written_for_gateway(config):
        config.parent.mkdir()
        config.touch()
    assert owner(config) == owner(config.parent) == GATEWAY
