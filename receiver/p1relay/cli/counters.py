"""`p1relay counters`: manages the stored frame counters that protect against replayed frames."""

from pathlib import Path

import click

from p1relay.cli.parameters import config_option
from p1relay.config import load_config
from p1relay.service.counter_reset import ResetError, reset_counters


@click.group()
def command() -> None:
    """Manage the frame counters that protect against replayed frames."""


@command.command()
@config_option("The gateway's configuration.")
@click.option("--meter", required=True, metavar="NAME", help="The meter's name in that file.")
def reset(path: Path, meter: str) -> None:
    """Accept a meter again whose frames are refused as replays, or as another meter's.

    Its next authentic frame is accepted, whatever its counter, time and identifier. Unsent
    readings, history and other meters are left alone. The gateway may be running.
    """
    config = load_config(path)
    names = [each.name for each in config.meters]
    if meter not in names:
        message = f"{path} has no meter {meter!r}, only {', '.join(names)}."
        raise click.BadParameter(message, param_hint="--meter")
    try:
        reset_counters(config, meter)
    except ResetError as error:
        raise click.ClickException(str(error)) from None
    click.echo(f"Reset the frame counters of {meter}. Its next authentic frame will be accepted.")
