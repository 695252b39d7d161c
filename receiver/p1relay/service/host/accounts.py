"""Lets a command that runs as root access and create files as the gateway's own user."""

import os
import pwd
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

_ROOT = 0
_USER_IN_THE_UNIT = "p1relay"


class Account(NamedTuple):
    name: str
    uid: int
    gid: int


def owner_of(path: Path) -> Account:
    stat = path.stat()
    try:
        entry = pwd.getpwuid(stat.st_uid)
    except KeyError:  # The uid has no passwd entry, as is common in a container.
        return Account(str(stat.st_uid), stat.st_uid, stat.st_gid)
    return Account(entry.pw_name, entry.pw_uid, entry.pw_gid)


def gateway_account(state_dir: Path, config_file: Path) -> Account | None:
    """Guesses which user the gateway runs as, from who owns its state folder and its configuration.

    Returns None if this process is not root, or if the gateway seems to run as root.
    """
    if os.geteuid() != _ROOT:
        return None
    owners = [owner_of(path) for path in (state_dir, config_file) if os.access(path, os.F_OK)]
    others = [owner for owner in owners if owner.uid != _ROOT]
    with suppress(KeyError):
        entry = pwd.getpwnam(_USER_IN_THE_UNIT)
        if not others or any(owner.uid == entry.pw_uid for owner in others):
            return Account(entry.pw_name, entry.pw_uid, entry.pw_gid)
    return others[0] if others else None


@contextmanager
def acting_as(account: Account | None) -> Iterator[None]:
    """Temporarily takes on the account's effective user and groups.

    This does nothing unless the process is root and is allowed to change its identity.
    """
    with ExitStack() as undo:
        if account and os.geteuid() == _ROOT:
            groups, gid = os.getgroups(), os.getegid()
            with suppress(OSError):
                os.setgroups(os.getgrouplist(account.name, account.gid))
                undo.callback(os.setgroups, groups)
                os.setegid(account.gid)
                undo.callback(os.setegid, gid)
                os.seteuid(account.uid)
                undo.callback(os.seteuid, _ROOT)
        yield
