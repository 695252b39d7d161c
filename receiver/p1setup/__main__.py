"""The entry point, which the Makefile calls."""

import argparse
import fcntl
import os
import shutil
import signal
import sys
from pathlib import Path

from p1setup.commands import SetupError
from p1setup.dialogue import Dialogue, make_command
from p1setup.install import install
from p1setup.uninstall import uninstall

_LOCK = Path("/run/p1relay-setup.lock")
_SYSTEM_PATH = "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin"


def main() -> None:
    parser = argparse.ArgumentParser(prog="p1setup")
    parser.add_argument("target", choices=["install", "uninstall"])
    parser.add_argument("--yes", action="store_true", help="ask nothing")
    parser.add_argument("--backup", type=Path, help="restore this file instead of running init")
    arguments = parser.parse_args()
    dialogue = Dialogue(asks=not arguments.yes)
    # A lost SSH connection must undo a half-made upgrade, just as Ctrl-C does.
    for number in (signal.SIGHUP, signal.SIGTERM):
        signal.signal(number, signal.default_int_handler)
    # The gateway's user must be able to read the program, whatever the caller's umask is.
    os.umask(0o022)
    os.environ["PATH"] = _SYSTEM_PATH
    try:
        _check_machine(arguments.target)
        _lock()
        if arguments.target == "install":
            install(dialogue, arguments.backup)
        else:
            uninstall(dialogue)
    except (SetupError, OSError) as error:
        sys.exit("\n".join([f"Error: {error}", *getattr(error, "__notes__", ())]))
    except KeyboardInterrupt as error:
        sys.exit("\n".join(["\nInterrupted.", *getattr(error, "__notes__", ())]))


def _check_machine(target: str) -> None:
    if not (Path("/run/systemd/system").is_dir() and shutil.which("apt-get")):
        raise SetupError(
            "this needs Raspberry Pi OS or Debian, with systemd; "
            "for another machine, see docs/use/container.md"
        )
    if os.geteuid() != 0:
        raise SetupError(f"this needs root; run {make_command(target)}")


def _lock() -> None:
    """Keeps a second run out until this process ends."""
    try:
        fcntl.flock(os.open(_LOCK, os.O_CREAT, 0o600), fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise SetupError("another `make install` or `make uninstall` is running") from None


main()
