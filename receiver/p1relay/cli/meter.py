"""`p1relay meter`: renames or removes a meter, together with its stored data."""

from pathlib import Path

import click

from p1relay.cli.parameters import CheckedArgument, config_option
from p1relay.config import values
from p1relay.recovery.meters import editing_meters


@click.group()
def command() -> None:
    """Rename or remove a meter, together with its history."""


@command.command()
@config_option("The gateway's configuration.")
@click.argument("old")
@click.argument("new", type=CheckedArgument("NAME", values.meter_name))
def rename(path: Path, old: str, new: str) -> None:
    """Give a meter a new name. It keeps its history, totals and counters.

    Stop the gateway first. If the configuration has the new name already, the data that is stored
    under the old name joins that meter's.
    """
    with editing_meters(path) as editor:
        editor.rename(old, new)
    click.echo(f"Renamed {old} to {new}. Now start the gateway.")
    if old in editor.configured:
        click.echo(
            f"It then clears the topics of {old}, and Home Assistant gets a new device: choose its "
            "sensors again in the Energy dashboard. A node needs no change."
        )


@command.command()
@config_option("The gateway's configuration.")
@click.argument("name")
@click.option("--yes", "-y", is_flag=True, help="Do not ask for confirmation.")
def remove(path: Path, name: str, yes: bool) -> None:
    """Erase a meter's settings, keys, history and unsent readings.

    Stop the gateway first. Only a backup can bring the meter back.
    """
    with editing_meters(path) as editor:
        editor.check_removal(name)
        meter, history = editor.configured.get(name), editor.history_of(name)
        if not yes:
            what = "its keys and all its data" if meter else "all its data"
            span = f", including the history {history}" if history else ""
            click.confirm(f"Erase the meter {name}, with {what}{span}?", abort=True, err=True)
        editor.remove(name)
    click.echo(f"Removed {name}. Backups and other copies of the store still hold its data.")
    click.echo(
        "Now start the gateway, which clears the meter's topics and Home Assistant's device."
    )
    if meter and meter.node:
        click.echo(f"Unplug node {meter.node}, which would go on calling the gateway.")
