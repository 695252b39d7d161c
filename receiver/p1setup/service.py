"""The gateway's systemd unit."""

import hashlib
import time
from contextlib import suppress
from enum import Enum, auto

from p1setup import files
from p1setup.commands import SetupError, run
from p1setup.places import CLONE, UNIT

SHIPPED_UNIT = CLONE / "receiver/systemd" / UNIT.name
# The `settings_digest` of every unit that was ever shipped. Any other unit is the user's own work.
_SHIPPED_DIGESTS = (
    "6ca24dac43f6c010",  # 0.1 to 0.3
    "570188cea518d568",
)
# A new gateway has this long to crash, before it counts as running.
_TRIAL_S = 10


class ServiceState(Enum):
    RUNNING = auto()
    FAILING = auto()
    STOPPED = auto()


def settings_digest(unit_text: str) -> str:
    lines = (line.strip() for line in unit_text.splitlines())
    settings = "\n".join(line for line in lines if line and not line.startswith(("#", ";")))
    return hashlib.sha256(settings.encode(errors="surrogateescape")).hexdigest()[:16]


def is_edited(unit_text: str | None) -> bool:
    return unit_text is not None and settings_digest(unit_text) not in _SHIPPED_DIGESTS


def read_unit() -> str | None:
    return UNIT.read_text(errors="surrogateescape") if UNIT.exists() else None


def write_unit(text: str | None) -> None:
    """Installs the unit, or removes it if `text` is None."""
    if text is None:
        UNIT.unlink(missing_ok=True)
    else:
        files.write(UNIT, text)
    run("systemctl", "daemon-reload")


def state() -> ServiceState:
    states = {"active": ServiceState.RUNNING, "inactive": ServiceState.STOPPED}
    return states.get(_property("ActiveState"), ServiceState.FAILING)


def enable() -> None:
    run("systemctl", "enable", UNIT.name)


def disable() -> None:
    run("systemctl", "disable", UNIT.name)
    if state() is ServiceState.FAILING:
        # systemd would otherwise list the unit as failed even after it is removed.
        run("systemctl", "reset-failed", UNIT.name)


def stop() -> None:
    if state() is not ServiceState.STOPPED:
        run("systemctl", "stop", UNIT.name)


def start_unwatched() -> None:
    """Starts the gateway after another step has failed, whose error must not be hidden."""
    with suppress(SetupError):
        run("systemctl", "start", UNIT.name)


def start() -> None:
    """Starts the gateway, and watches it for a moment. Raises SetupError with its log."""
    began = time.time()
    try:
        run("systemctl", "start", UNIT.name)
    except SetupError:
        raise SetupError(f"the gateway does not start. Its log says:\n{_log(began)}") from None
    process = _property("MainPID")
    time.sleep(_TRIAL_S)
    if state() is not ServiceState.RUNNING or _property("MainPID") != process:
        raise SetupError(f"the gateway started, and then stopped. Its log says:\n{_log(began)}")


def _property(name: str) -> str:
    return run("systemctl", "show", "--value", "--property", name, UNIT.name).strip()


def _log(since: float) -> str:
    run("journalctl", "--sync")
    options = (f"--since=@{since:.6f}", "--lines=30", "--output=cat", "--quiet")
    return run("journalctl", "--unit", UNIT.name, *options).strip()
