"""`p1relay app`: the gateway as a Home Assistant app."""

import signal
import sys
import time
from pathlib import Path
from typing import Any

import click

from p1relay.app.folder import FolderInUseError, write_app
from p1relay.app.form import app_config, reset_numbers
from p1relay.app.supervisor import NoBrokerError, mqtt_table
from p1relay.cli.notes import note
from p1relay.cli.parameters import STATUS
from p1relay.config import StatusConfig
from p1relay.service.host.ownership import written_for_caller

_RETRY_S = 2


@click.group()
def command() -> None:
    """Run the gateway inside Home Assistant."""


@command.command()
@click.argument("folder", type=click.Path(file_okay=False, path_type=Path))
def write(folder: Path) -> None:
    """Write the app to a folder, for Home Assistant's /addons."""
    try:
        with written_for_caller(folder):
            write_app(folder)
    except FolderInUseError as error:
        raise click.UsageError(str(error)) from None
    except OSError as error:
        raise click.ClickException(f"cannot write to {folder}: {error.strerror or error}") from None
    click.echo(
        f"Wrote the app to {folder}. Copy that folder into Home Assistant's /addons, check for "
        "updates in the app store, and install p1relay from its local apps."
    )


# The options' defaults are the paths and addresses that apply inside a Home Assistant app.
@command.command(hidden=True)
@click.option("--data", type=click.Path(path_type=Path), default="/data", show_default=True)
@click.option(
    "--supervisor", envvar="SUPERVISOR_API", default="http://supervisor", show_default=True
)
@click.option("--token", envvar="SUPERVISOR_TOKEN", required=True, show_envvar=True)
@click.option("--status", type=STATUS, default="0.0.0.0:8099", show_default=True)
@click.option("--ingress-address", default="172.30.32.2", show_default=True)
def start(
    data: Path, supervisor: str, token: str, status: StatusConfig, ingress_address: str
) -> None:
    """Start the gateway inside the app's container. The app's start script runs this."""
    # These modules do not load on Windows, where `p1relay app write` must still work.
    from p1relay.app.resets import reset_as_asked
    from p1relay.cli.gateway import run

    page = {"host": status.host, "port": status.port, "ingress_address": ingress_address}
    # Validate the settings first, so that a mistake is reported even without an MQTT broker.
    config = app_config(data, page, {})
    reset_as_asked(config, data, reset_numbers(data), note)
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    run(app_config(data, page, _wait_for_broker(supervisor, token)))


def _wait_for_broker(supervisor: str, token: str) -> dict[str, Any]:
    reason = None
    while True:
        try:
            return mqtt_table(supervisor, token)
        except NoBrokerError as error:
            if str(error) != reason:
                reason = str(error)
                note(f"waiting: {reason}")
        time.sleep(_RETRY_S)
