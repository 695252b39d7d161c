"""Resets one meter's frame counters, by asking the running gateway or by opening the store."""

import time
from contextlib import closing, suppress
from pathlib import Path

from p1relay.config import Config
from p1relay.config.table import why
from p1relay.health.overview import Overview
from p1relay.service.host.accounts import acting_as, owner_of
from p1relay.service.reporter import Reporter
from p1relay.service.store.database import FILE_NAME
from p1relay.service.store.store import StateDirInUseError, Store, reset_request_path

_PATIENCE_S = 15
_POLL_S = 0.1


class ResetError(Exception):
    """Nothing was reset. The error's message says why, and what to do."""


def reset_counters(config: Config, meter: str) -> None:
    file = config.state_dir / FILE_NAME
    request = reset_request_path(config.state_dir, meter)
    try:
        # Act as the store's owner, since root would leave files that the gateway cannot open.
        with acting_as(owner_of(file)):
            request.touch(mode=0o600)
            try:
                _have_answered(request, config)
            finally:
                # Delete the request file even after a failure. Otherwise a gateway could find the
                # file much later, and reset the counters unexpectedly.
                request.unlink(missing_ok=True)
    except (FileNotFoundError, NotADirectoryError):
        raise ResetError(
            f"there is no {file}, and so no counter; give the gateway's own configuration"
        ) from None
    except OSError as error:
        raise ResetError(
            f"cannot write in {config.state_dir}: {why(error)}; run this as the gateway's user"
        ) from None


def _have_answered(request: Path, config: Config) -> None:
    deadline = time.monotonic() + _PATIENCE_S
    while request.exists():
        with suppress(StateDirInUseError):
            return _answer_here(request, config)
        if time.monotonic() > deadline:
            raise ResetError("the running gateway does not answer; see its log, or stop it first")
        time.sleep(_POLL_S)
    return None


def _answer_here(request: Path, config: Config) -> None:
    overview = Overview([meter.name for meter in config.meters], time.monotonic)
    reporter = Reporter(overview, time.monotonic)
    with closing(Store(config.state_dir, config.max_backlog, reporter, time.monotonic)) as store:
        store.maintain()
    if request.exists():
        raise ResetError(
            "the store cannot be written, so nothing has been reset; "
            "run `p1relay doctor` to see why"
        )
