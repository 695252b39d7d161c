"""`make uninstall`: removes the gateway, and keeps the user's data."""

import shutil
from collections.abc import Iterator

from p1setup import mosquitto, service
from p1setup.commands import SetupError, run, run_on_terminal
from p1setup.dialogue import Dialogue, make_command, say, say_list
from p1setup.needs import Needs, needs_of
from p1setup.places import COMMAND, CONFIG, NIGHTLY_BACKUP, PROGRAM, STORE_COPIES, UNIT, USER
from p1setup.program import Program
from p1setup.service import ServiceState

_EDITED_UNIT = CONFIG.with_name(UNIT.name)


def uninstall(dialogue: Dialogue) -> None:
    program = Program(PROGRAM)
    if not (PROGRAM.exists() or UNIT.exists()):
        say("p1relay is not installed.")
        return
    program.check_replaceable()
    changes = (
        "take the meters out of Home Assistant, and clear their retained topics on the broker",
        f"remove the service, {PROGRAM} and {COMMAND}",
        "keep the configuration and the store",
    )
    dialogue.agree_to("This will:", changes, default=False)
    needs = needs_of(CONFIG, PROGRAM / "bin/python")

    _stop_and_clear_topics(dialogue, program)
    _remove_unit()
    if COMMAND.is_symlink():
        COMMAND.unlink()
    program.remove()
    say_list("p1relay is removed. These are kept, and a new installation uses them:", _kept(needs))


def _stop_and_clear_topics(dialogue: Dialogue, program: Program) -> None:
    was_stopped = service.state() is ServiceState.STOPPED
    service.stop()
    try:
        if CONFIG.exists() and not _clear_topics(program):
            say("Home Assistant keeps showing the meters until their topics are cleared.")
            if not dialogue.confirm("Remove p1relay all the same?", default=False):
                raise SetupError("nothing was removed")
    except BaseException:
        if not was_stopped:
            service.start_unwatched()
        raise


def _clear_topics(program: Program) -> bool:
    try:
        run(program.command, "topics", "--help")
    except (SetupError, OSError):
        say(f"The installed p1relay cannot clear topics. After {make_command('install')}, it can.")
        return False
    return run_on_terminal(program.command, "topics", "clear", "--config", CONFIG)


def _remove_unit() -> None:
    if (text := service.read_unit()) is None:
        return
    service.disable()
    if service.is_edited(text):
        _EDITED_UNIT.parent.mkdir(exist_ok=True)
        shutil.copy(UNIT, _EDITED_UNIT)
        say(f"You had edited the service's unit, so it is saved as {_EDITED_UNIT}.")
    service.write_unit(None)


def _kept(needs: Needs) -> Iterator[str]:
    places = {
        "the configuration, with your keys": CONFIG,
        "the store, with your history": needs.state_dir,
        "the store's copies from upgrades": STORE_COPIES,
        "your nightly backup's job, which fails until then": NIGHTLY_BACKUP,
        "Mosquitto, and its settings": mosquitto.SETTINGS,
    }
    yield from (f"{what}: {path}" for what, path in places.items() if path.exists())
    yield f"the user {USER}, who owns the data"
