"""What the recovery commands ask of the gateway's state folder, and the error that they raise."""

import errno
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import click

from p1relay.service.host.locks import exclusive
from p1relay.service.store.database import companion, is_lack_of_space
from p1relay.service.store.repair import pending_files

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


class RecoveryError(click.ClickException):
    """The message says what failed and what to do. click prints it, and exits with status 1."""


def is_out_of_room(error: Exception) -> bool:
    return is_lack_of_space(error) or getattr(error, "errno", None) in _NO_ROOM


def remedy_for(error: Exception) -> str:
    """Returns the advice for a file that cannot be read or written."""
    if is_out_of_room(error):
        return "free some space, and try again"
    if isinstance(error, PermissionError):
        return "run this with sudo, or as the gateway's user"
    return "check the path and the disk"


@contextmanager
def gateway_kept_out(state_dir: Path) -> Iterator[None]:
    """Holds the gateway's own lock, so that none can start. Raises RecoveryError if one runs."""
    with ExitStack() as lock:
        try:
            lock.enter_context(exclusive(state_dir))
        except BlockingIOError:
            raise RecoveryError(
                f"a gateway is running on {state_dir}; stop it with `sudo systemctl stop p1relay` "
                "or `docker compose stop p1relay`, and try again"
            ) from None
        yield


def refuse_during_repair(store: Path) -> None:
    steps = (companion(store, suffix) for suffix in (".unfinished", ".successor"))
    if pending_files(store) or any(step.exists() for step in steps):
        raise RecoveryError(
            f"{store} is being repaired, so it lacks its history for now; let the gateway run, "
            "and try again once its log says that the store is repaired"
        )
