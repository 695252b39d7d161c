"""`p1relay restore`: brings the store, and a missing configuration, back from a backup."""

import shlex
from pathlib import Path

import click

from p1relay.cli.notes import note, suggested, wants_next_steps
from p1relay.cli.parameters import config_flag, config_option
from p1relay.config import ConfigError, load_config
from p1relay.recovery.restore import restore
from p1relay.recovery.stored_history import in_words
from p1relay.service.store.whole_meters import hidden_data_warnings


@click.command()
@config_option("The gateway's configuration, or where to put the backup's.")
@click.argument("file", type=click.Path(path_type=Path, readable=False))
@click.option("--force", is_flag=True, help="Take a damaged store, for the gateway to salvage.")
def command(path: Path, file: Path, force: bool) -> None:
    """Bring the history, and a missing configuration, back from a backup.

    Stop the gateway first. FILE is checked before anything is changed. The present store is kept,
    and a present configuration stays in use.
    """
    restored = restore(file, path, accepts_damage=force)
    contents = "damage" if restored.periods is None else in_words(restored.periods)
    click.echo(f"Restored {click.format_filename(file)}, with {contents}.")
    if restored.has_written_configuration:
        click.echo(f"Wrote its configuration to {click.format_filename(path)}.")
    if restored.kept:
        kept = shlex.quote(click.format_filename(restored.kept))
        undo = suggested(f"restore {kept}{config_flag(path)}")
        click.echo(f"The former store is kept. `{undo}` brings it back.")
    if restored.has_another_configuration:
        note(
            f"{path} differs from the backup's configuration, and stays in use; if you have just "
            "run `init`, it has the wrong link key, so move it away and restore again"
        )
    try:
        warnings = hidden_data_warnings(load_config(path))
    except ConfigError as error:
        note(f"correct this before you start the gateway: {error.message}")
        return
    for warning in warnings:
        note(warning)
    if wants_next_steps():
        click.echo("Now start the gateway.")
