"""The state folder is deleted, moved or replaced while the store is open."""

import shutil
from contextlib import closing

import pytest

from p1relay.service.store import writer
from p1relay.service.store.store import StateDirInUseError, Store
from tests.receiver.service.rig import problems
from tests.receiver.service.store.contents import (
    COUNTER,
    MARK,
    as_if_killed,
    block,
    days,
    drain,
    fill,
    put_counter,
    put_history,
    repaired,
)


def replace_with_a_copy(folder):
    shutil.copytree(folder.rename(folder.with_name("old")), folder)


MISHAPS = {
    "folder deleted": shutil.rmtree,
    "folder moved": lambda folder: folder.rename(folder.with_name("old")),
    "folder emptied": lambda folder: [path.unlink() for path in folder.iterdir()],
    "folder copied": replace_with_a_copy,
    "file deleted": lambda folder: (folder / "store.sqlite3").unlink(),
    "log deleted": lambda folder: (folder / "store.sqlite3-wal").unlink(),
}


@pytest.fixture(autouse=True)
def _no_pause(monkeypatch):
    monkeypatch.setattr(writer, "_SETTLING_S", 0)


@pytest.mark.parametrize("mishap", MISHAPS)
@pytest.mark.parametrize("noticed_by", ["maintain", "commit", "close"])
def test_writes_everything_back(opened, file, tmp_path, reporter, clock, log, mishap, noticed_by):
    with opened() as store:
        put_counter(store, COUNTER, MARK)
        store.remember("house", "note", b"kept")
        put_history(store, "house", 1, block(1))
        fill(store, range(10))
        store.remove(store.read("house", None, 3))
        MISHAPS[mishap](file.parent)
        if noticed_by == "maintain":
            store.maintain()
        elif noticed_by == "commit":
            fill(store, [10])
        if noticed_by != "close":
            repaired(store)
            with pytest.raises(StateDirInUseError):
                opened()
            left = as_if_killed(file.parent, tmp_path / "copy")
    with closing(
        Store(file.parent if noticed_by == "close" else left, 99, reporter, clock)
    ) as store:
        assert drain(store) == list(range(3, 10 + (noticed_by == "commit")))
        assert (store.counter(COUNTER), store.recall("house", "note")) == (MARK, b"kept")
        assert days(store) == {1: block(1)}
    assert "was deleted or replaced while in use" in log.messages[-1]
    assert problems(reporter.overview) == {}


def test_merges_a_store_that_is_put_in_its_place(opened, file, tmp_path):
    with opened() as store:
        fill(store, [1, 2])
        put_history(store, "house", 1, block(1))
    backup = file.parent.rename(tmp_path / "backup")
    with opened() as store:
        fill(store, [3, 4])
        put_history(store, "house", 2, block(2))
        shutil.rmtree(file.parent)
        backup.rename(file.parent)
        repaired(store)
        assert (drain(store), days(store)) == ([1, 2, 3, 4], {1: block(1), 2: block(2)})


def test_sends_from_the_deleted_file_while_no_folder_can_be_made(opened, file, reporter, log):
    with opened() as store:
        fill(store, range(5))
        shutil.rmtree(file.parent)
        file.parent.write_text("in the way")
        fill(store, [5])
        assert "set state_dir to a folder" in problems(reporter.overview)["store"]
        store.remove(store.read("house", None, 2))
    assert "works again" not in log.text
    assert log.messages[-1] == "lost 4 reading(s) held in memory"


def test_writes_back_only_what_is_unsent_once_it_can(opened, file, clock):
    with opened() as store:
        fill(store, range(5))
        shutil.rmtree(file.parent)
        file.parent.write_text("in the way")
        fill(store, [5])
        store.remove(store.read("house", None, 2))
        file.parent.unlink()
        clock.now += 60
        store.maintain()
    with opened() as store:
        assert drain(store) == [2, 3, 4, 5]
