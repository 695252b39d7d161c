"""The entry point of `p1relay`. Each subcommand is the `command` of a module in this package."""

import re
from importlib import import_module
from typing import Any

import click

COMMANDS = (
    "demo", "decode", "record", "simulate", "init", "node", "radio", "doctor", "gateway",
    "counters", "meter", "backup", "restore", "topics", "app",
)  # fmt: skip
_UNIX_MODULES = ("fcntl", "grp", "pwd", "resource", "termios")
# Matches text that may be an encryption key: a long run of hex digits, or a shorter run in quotes.
# click quotes such a short run in its error message if a key was typed with spaces.
_MAYBE_A_KEY = re.compile(r"[0-9A-Fa-f]{16,}|(?<=')[0-9A-Fa-f]{4,}(?=')")


class LazyGroup(click.Group):
    """Imports only the command that is run, so that the gateway does not load the simulator."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        try:
            command: click.Command = import_module(f"p1relay.cli.{cmd_name}").command
        except ModuleNotFoundError as error:
            if error.name not in _UNIX_MODULES:
                raise
            return _not_on_windows(cmd_name)
        return command

    def invoke(self, ctx: click.Context) -> Any:
        """Runs the subcommand, and hides anything like an encryption key in a usage error.

        click repeats unexpected arguments in its error messages, and such an argument may be a key.
        """
        try:
            return super().invoke(ctx)
        except click.UsageError as error:
            message = error.format_message()
            if not _MAYBE_A_KEY.search(message):
                raise
            raise click.UsageError(_MAYBE_A_KEY.sub("…", message), error.ctx) from None


def _not_on_windows(name: str) -> click.Command:
    def refuse() -> None:
        raise click.ClickException(f"`p1relay {name}` does not run on Windows; use a container")

    takes_anything = {"ignore_unknown_options": True, "allow_extra_args": True}
    return click.Command(name, takes_anything, refuse, help="Does not run on Windows.")


@click.group(cls=LazyGroup, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="p1relay")
def main() -> None:
    """Relay a smart meter's P1 frames over LoRa to MQTT."""
