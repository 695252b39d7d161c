"""Puts a new build in the old one's place. If any step fails, the steps before it are undone."""

import signal
from contextlib import ExitStack
from pathlib import Path

from p1setup import service
from p1setup.dialogue import say
from p1setup.needs import needs_of
from p1setup.places import CONFIG, STORE_COPIES
from p1setup.program import Program
from p1setup.service import ServiceState
from p1setup.store_copy import STORE, copy_store, put_back


def switch_to(build: Path, program: Program, was_running: bool) -> None:
    """A gateway that was running is running afterwards, whether or not this raises."""
    state_dir = needs_of(CONFIG, build / "bin/python").state_dir
    old_unit = service.read_unit()
    with ExitStack() as undo:
        if service.state() is not ServiceState.STOPPED:
            undo.callback(service.start_unwatched)
            service.stop()

        copy = copy_store(state_dir, STORE_COPIES, program.version or "unknown")
        if copy:
            say(f"Copied the store to {copy / STORE}.")
        elif program.version:
            say(f"There is no store in {state_dir} to copy.")

        undo.callback(program.use, program.in_use())
        program.use(build)

        if not service.is_edited(old_unit):
            undo.callback(service.write_unit, old_unit)
            service.write_unit(service.SHIPPED_UNIT.read_text())

        if was_running:
            if copy:
                # The new version may have migrated the store beyond the old one's reach.
                undo.callback(put_back, copy, state_dir)
            undo.callback(service.stop)
            undo.callback(_ignore_interruptions)
            say("Starting the new version.")
            service.start()
        undo.pop_all()


def _ignore_interruptions() -> None:
    """An impatient second Ctrl-C must not stop the way back halfway."""
    for number in (signal.SIGINT, signal.SIGHUP, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)
