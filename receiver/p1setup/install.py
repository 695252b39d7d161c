"""`make install`: installs the gateway or upgrades it. It can be run again after any failure."""

import os
from collections.abc import Iterator
from pathlib import Path

from p1setup import files, machine, mosquitto, service, spi
from p1setup.commands import SetupError, run_on_terminal
from p1setup.dialogue import Dialogue, make_command, say, say_list
from p1setup.needs import Login, Needs, needs_of
from p1setup.places import (
    BOOT_CONFIG,
    COMMAND,
    CONFIG,
    PROGRAM,
    STATE_DIR,
    STORE_COPIES,
    UNIT,
    USER,
)
from p1setup.program import Program, build_in, version_of_clone
from p1setup.service import ServiceState
from p1setup.store_copy import STORE
from p1setup.switch import switch_to

_BROKER_USER = "home"
_INSTALL = make_command("install")
# With this variable, the program's commands leave the next steps to the installer.
_NO_NEXT_STEPS = {"P1RELAY_INSTALLING": "1"}


def install(dialogue: Dialogue, backup: Path | None) -> None:
    program = Program(PROGRAM)
    _check(program, backup)
    changes = (*_changes_to_machine(), *_changes_to_gateway(dialogue, program, backup))
    dialogue.agree_to("This will:", changes, default=True)
    is_new, state_before = _is_new(program), service.state()

    machine.install_packages(machine.missing_packages())
    machine.set_up_user()
    _install_program(program, state_before is ServiceState.RUNNING)
    if is_new:
        service.enable()

    if backup:
        _restore(backup)
    elif not CONFIG.exists() and dialogue.asks:
        _init(dialogue)
    needs = needs_of(CONFIG, PROGRAM / "bin/python")
    _offer_configured_broker(dialogue, needs)
    needs_reboot = _set_up_spi(needs)

    # A gateway that its owner has stopped, perhaps after a move to a new machine, stays stopped.
    if is_new or state_before is ServiceState.FAILING:
        _start_if_ready(needs_reboot)
    _say_what_is_next(needs, is_new, needs_reboot)


def _check(program: Program, backup: Path | None) -> None:
    program.check_replaceable()
    if os.path.lexists(COMMAND) and not COMMAND.is_symlink():
        raise SetupError(f"{COMMAND} was installed in another way; remove it, and try again")
    if backup and not (backup.is_absolute() and backup.is_file()):
        raise SetupError(f"cannot find {backup}; give BACKUP the full path of a backup's file")
    if backup and CONFIG.exists():
        raise SetupError(
            f"BACKUP is for a new machine, and this one has {CONFIG}; leave BACKUP out, and see "
            "docs/use/backups.md to restore here"
        )


def _changes_to_machine() -> Iterator[str]:
    if packages := machine.missing_packages():
        yield f"install the packages {', '.join(packages)}"
    if not machine.has_user():
        yield f"add the user {USER}, with folders for its configuration and its store"
    if groups := machine.missing_groups():
        yield f"add that user to the groups for devices: {', '.join(groups)}"
    if lines := spi.missing_lines(BOOT_CONFIG):
        yield f"if you use the LoRa bonnet, add {' and '.join(lines)} to {BOOT_CONFIG}"


def _changes_to_gateway(dialogue: Dialogue, program: Program, backup: Path | None) -> Iterator[str]:
    if program.version or (STATE_DIR / STORE).exists():
        yield f"copy the store to {STORE_COPIES}"
    if program.version:
        yield f"replace p1relay {program.version} in {PROGRAM} with {version_of_clone()}"
    else:
        yield f"install p1relay {version_of_clone()} in {PROGRAM}, and its command as {COMMAND}"
    if service.is_edited(service.read_unit()):
        yield f"keep {UNIT}, which you have edited; today's is {service.SHIPPED_UNIT}"
    else:
        yield f"write the service's unit, {UNIT}"
    if backup:
        yield f"restore {backup}"
    elif not CONFIG.exists() and dialogue.asks:
        yield f"ask about your meter and your MQTT broker, and write {CONFIG}"
    if not CONFIG.exists() and dialogue.asks and mosquitto.can_be_offered():
        yield "install the broker Mosquitto, if you want it"
    if service.state() is ServiceState.RUNNING:
        yield "restart the gateway, and go back to the old version if the new one fails"
    elif _is_new(program):
        yield "start the gateway, now and at every boot"


def _is_new(program: Program) -> bool:
    return not (program.version and CONFIG.exists() and UNIT.exists())


def _install_program(program: Program, was_running: bool) -> None:
    old_version = program.version
    try:
        say(f"Installing p1relay {version_of_clone()}. This takes a few minutes.")
        build = program.new_folder()
        build_in(build)
        switch_to(build, program, was_running)
    except BaseException as error:
        if old_version:
            is_running = service.state() is ServiceState.RUNNING
            error.add_note(
                f"The upgrade failed. p1relay {program.version} is still installed"
                f"{', and running' if is_running else ''}."
            )
        raise
    finally:
        program.remove_unused()
    COMMAND.parent.mkdir(parents=True, exist_ok=True)
    files.link(COMMAND, program.command)


def _restore(backup: Path) -> None:
    if not run_on_terminal(
        COMMAND, "restore", "--config", CONFIG, backup, variables=_NO_NEXT_STEPS
    ):
        raise SetupError("p1relay is installed, but the backup was not restored")


def _init(dialogue: Dialogue) -> None:
    arguments, variables = [], dict(_NO_NEXT_STEPS)
    if mosquitto.can_be_offered() and _wants_mosquitto(dialogue):
        password = dialogue.new_password(f"Choose a password for its user {_BROKER_USER}")
        mosquitto.install(Login(_BROKER_USER, password))
        arguments = ["--broker", "localhost"]
        variables |= {"P1RELAY_BROKER_USER": _BROKER_USER, "P1RELAY_BROKER_PASSWORD": password}
    elif mosquitto.SETTINGS.exists():
        say(f"The broker here takes the user {_BROKER_USER}, with the password you chose.")
    say("\nNow for your meter. If you lack its key, press Ctrl-C, and install again later.")
    if not run_on_terminal(COMMAND, "init", "--config", CONFIG, *arguments, variables=variables):
        raise SetupError(f"there is no configuration yet; run {_INSTALL} again")


def _offer_configured_broker(dialogue: Dialogue, needs: Needs) -> None:
    """Offers the broker that the configuration expects, as after a restore on a new machine."""
    if not (needs.has_local_broker and mosquitto.can_be_offered()):
        return
    say("The configuration names a broker on this machine, and there is none.")
    if needs.login is None:
        say(
            f"To get Mosquitto, set a username and a password under [mqtt] in {CONFIG}, and run "
            f"{_INSTALL} again."
        )
    elif not dialogue.asks:
        say(f"To get Mosquitto, run {_INSTALL}.")
    elif _wants_mosquitto(dialogue):
        mosquitto.install(needs.login)
        say(f"Mosquitto takes the configuration's user {needs.login.user}, and its password.")


def _wants_mosquitto(dialogue: Dialogue) -> bool:
    say(
        "\nThe readings go to an MQTT broker. Unless you have one, such as Home Assistant's,\n"
        f"Mosquitto can run here. It is open to your network on port {mosquitto.PORT}, with a "
        "password."
    )
    return dialogue.confirm("Install Mosquitto?", default=True)


def _set_up_spi(needs: Needs) -> bool:
    """Returns whether a reboot is needed."""
    if not (needs.uses_bonnet and BOOT_CONFIG.exists()):
        return False
    return spi.switch_on(BOOT_CONFIG) or not spi.DEVICE.exists()


def _start_if_ready(needs_reboot: bool) -> None:
    if not CONFIG.exists() or needs_reboot:
        return
    say("Starting the gateway.")
    try:
        service.start()
    except SetupError as error:
        error.add_note(
            f"p1relay is installed. Correct that fault, for example in {CONFIG}, and run "
            "`sudo systemctl restart p1relay`."
        )
        raise


def _say_what_is_next(needs: Needs, is_new: bool, needs_reboot: bool) -> None:
    is_running = service.state() is ServiceState.RUNNING
    steps = []
    if not CONFIG.exists():
        steps.append(f"To set up your meter, run {_INSTALL}.")
    elif not (is_running or needs_reboot):
        steps.append("The gateway was stopped. `sudo systemctl enable --now p1relay` starts it.")
    if is_new and needs.has_node:
        steps.append("Unless the node is set up, plug it in and run `sudo p1relay node install`.")
    if needs_reboot:
        steps.append("A reboot is needed to switch SPI on: run `sudo reboot`.")
    steps.append("`sudo journalctl -u p1relay` shows the gateway's log.")
    done = "installed and running" if is_running else "installed"
    say_list(f"\np1relay {version_of_clone()} is {done}.", steps)
