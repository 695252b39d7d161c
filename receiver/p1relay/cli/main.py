"""The `p1relay` program. Each command is a module here that defines `command`."""

import re
from importlib import import_module
from importlib.util import find_spec
from typing import Any

import click

_IN_ORDER = "demo decode record simulate init node radio doctor gateway counters app"
COMMANDS = tuple(name for name in _IN_ORDER.split() if find_spec(f"p1relay.cli.{name}"))
# A key, or one group of a key that was typed with spaces.
_MAYBE_A_KEY = re.compile(r"[0-9A-Fa-f]{16,}|(?<=')[0-9A-Fa-f]{4,}(?=')")


class LazyGroup(click.Group):
    """Imports only the command that runs, so the service does not carry the simulator."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        command: click.Command = import_module(f"p1relay.cli.{cmd_name}").command
        return command

    def invoke(self, ctx: click.Context) -> Any:
        """click quotes what it cannot place, and a misplaced key is still a secret."""
        try:
            return super().invoke(ctx)
        except click.UsageError as error:
            message = error.format_message()
            if not _MAYBE_A_KEY.search(message):
                raise
            raise click.UsageError(_MAYBE_A_KEY.sub("…", message), error.ctx) from None


@click.group(cls=LazyGroup, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="p1relay")
def main() -> None:
    """Relay a smart meter's P1 frames over LoRa to MQTT."""
