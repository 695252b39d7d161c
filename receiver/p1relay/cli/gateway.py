"""`p1relay gateway`: runs the service until a signal stops it."""

import logging
import sys
from pathlib import Path

import click

from p1link import release
from p1relay.cli.parameters import config_option
from p1relay.config import Config, load_config
from p1relay.service.gateway import Service, StartError
from p1relay.service.host.descriptors import OUT_OF_FILES, is_out_of_files
from p1relay.service.host.journal import fatal_errors_marked, log_to_standard_error
from p1relay.service.host.supervision import StopSignals, supervise

# The thread that drives the radio releases Python's GIL at each SPI call. A short thread switch
# interval lets that thread regain the GIL quickly when another thread is busy.
SWITCH_INTERVAL_S = 0.001

_logger = logging.getLogger("p1relay")


@click.command()
@config_option("The configuration, as `p1relay init` writes it.")
@click.option(
    "--health-file",
    metavar="FILE",
    envvar="P1RELAY_HEALTH_FILE",
    type=click.Path(dir_okay=False, path_type=Path, readable=False),
    help="Keep this file fresh while readings get through, and remove it otherwise.",
)
def command(path: Path, health_file: Path | None) -> None:
    """Receive the meters' frames, and publish their readings to MQTT."""
    with fatal_errors_marked():
        run(load_config(path), health_file)


def run(config: Config, health_file: Path | None = None) -> None:
    log_to_standard_error(_logger)
    sys.setswitchinterval(SWITCH_INTERVAL_S)
    signals = StopSignals()
    try:
        with Service(config) as service:
            names = ", ".join(each.name for each in config.meters)
            _logger.info("p1relay %s started for %s", release.VERSION, names)
            supervise(service, signals, health_file)
    except StartError as error:
        raise click.ClickException(str(error)) from None
    except Exception as error:
        if is_out_of_files(error):
            raise click.ClickException(OUT_OF_FILES) from None
        raise
    _logger.info("stopped")
