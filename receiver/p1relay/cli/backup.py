"""`p1relay backup`: writes the gateway's store, and perhaps its configuration, to one file."""

import os
import stat
from pathlib import Path

import click

from p1relay.cli.notes import note
from p1relay.cli.parameters import config_option
from p1relay.config import parse_config, read_config_text
from p1relay.config.loading import settings_kept_elsewhere
from p1relay.recovery.backup import add_full_backup, write_bare_backup
from p1relay.recovery.state_folder import RecoveryError
from p1relay.recovery.stored_history import in_words


@click.command()
@config_option("The gateway's configuration.")
@click.argument("destination", metavar="DEST", type=click.Path(readable=False))
@click.option("--force", is_flag=True, help="Replace a file whose history the gateway lacks.")
def command(path: Path, destination: str, force: bool) -> None:
    """Save the history, counters and unsent readings in one file.

    If DEST is a folder, a dated file is added to it, which also holds the configuration and its
    keys. Otherwise DEST gets the store alone, and replaces an earlier backup there unless that
    would lose history. The gateway may be running. `p1relay restore FILE` takes either kind.
    """
    text = read_config_text(path)
    state_dir = parse_config(text, path).state_dir
    if os.path.isdir(destination):  # noqa: PTH112  # Path.is_dir raises for a forbidden path.
        file, periods = add_full_backup(state_dir, text, Path(destination))
        elsewhere = ", ".join(settings_kept_elsewhere(text))
        advice = "It holds your keys, so keep it private."
        if elsewhere:
            advice += f" It lacks the values behind {elsewhere}, so keep those with it."
    elif destination.endswith(os.sep):
        raise RecoveryError(
            f"there is no folder {destination}; mount its drive, and create the folder if it is "
            "still missing"
        )
    else:
        file, periods = write_bare_backup(state_dir, Path(destination), may_lose_history=force)
        advice = (
            f"Keep {click.format_filename(path)} with it, since your keys are not in the backup."
        )
    written = file.stat()
    click.echo(
        f"Wrote {click.format_filename(file)} ({written.st_size / 1000:,.0f} kB), "
        f"with {in_words(periods)}. {advice}"
    )
    if written.st_mode & (stat.S_IRGRP | stat.S_IROTH):
        note("that drive keeps no file private, so other users of this machine can read the backup")
