"""Gives the files that a command writes under sudo to the user who needs them, instead of root.

Each function here guards a `with` block that writes `path`, which may be a file or a folder. What
the block creates gets the new owner, and what it replaces keeps the old one. For anyone but root,
and on Windows, nothing happens.
"""

import os
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from pathlib import Path

_Owner = tuple[int, int]  # the ids of the user and the group


def written_for_caller(path: Path) -> AbstractContextManager[None]:
    """For a file that a person takes away, such as a backup. It goes to whoever ran sudo."""
    ids = os.environ.get("SUDO_UID", ""), os.environ.get("SUDO_GID", "")
    if not _is_root() or not all(map(str.isdecimal, ids)):
        return nullcontext()
    return _written_for((int(ids[0]), int(ids[1])), path.resolve())


def written_for_gateway(path: Path) -> AbstractContextManager[None]:
    """For a file that the gateway opens, such as its configuration.

    It goes to the owner of its folder. If that is root, it goes to the user of the systemd unit.
    """
    if not _is_root():
        return nullcontext()
    # This module must load on Windows, and `accounts` does not.
    from p1relay.service.host.accounts import gateway_account

    path = path.resolve()
    account = gateway_account(_first_missing(path).parent, path)
    return _written_for((account.uid, account.gid), path) if account else nullcontext()


@contextmanager
def _written_for(owner: _Owner, path: Path) -> Iterator[None]:
    top = _first_missing(path)
    before = _owners(top)
    try:
        yield
    finally:
        for entry, present in _owners(top).items():
            wanted = before.get(entry, owner)
            if present != wanted and present[0] == os.geteuid():
                # FAT drives and many network shares refuse a change of owner.
                with suppress(OSError):
                    os.chown(entry, *wanted, follow_symlinks=False)


def _is_root() -> bool:
    return hasattr(os, "geteuid") and os.geteuid() == 0


def _first_missing(path: Path) -> Path:
    """The outermost folder that must be created to write `path`, or else `path` itself."""
    return next((each for each in reversed(path.parents) if not os.path.lexists(each)), path)


def _owners(top: Path) -> dict[Path, _Owner]:
    entries = [top]
    for folder, folders, files in os.walk(top):
        entries += [Path(folder, name) for name in (*folders, *files)]
    owners = {}
    for entry in entries:
        with suppress(OSError):
            stat = entry.lstat()
            owners[entry] = stat.st_uid, stat.st_gid
    return owners
