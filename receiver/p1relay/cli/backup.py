"""`p1relay backup`: copies the gateway's SQLite database to a single file."""

from pathlib import Path

import click

from p1relay.cli.parameters import config_option
from p1relay.config import load_config
from p1relay.service.store.backup import BackupError, back_up


@click.command()
@config_option("The gateway's configuration.")
@click.argument("destination", metavar="DEST", type=click.Path(path_type=Path, readable=False))
def command(path: Path, destination: Path) -> None:
    """Copy the history, counters and unsent readings to one file.

    The gateway may be running. An earlier backup at DEST is replaced. To restore it, see
    docs/use/backups.md.
    """
    try:
        back_up(load_config(path).state_dir, destination)
    except BackupError as error:
        raise click.ClickException(str(error)) from None
    size_mb = destination.stat().st_size / 1e6
    click.echo(
        f"Wrote {click.format_filename(destination)} ({size_mb:,.2f} MB). "
        f"Keep {click.format_filename(path)} with it, since your keys are not in the backup."
    )
