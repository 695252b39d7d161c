"""`p1relay gateway`: runs the service until a signal stops it."""

import logging
import os
import sys
from pathlib import Path

import click

from p1relay.cli.parameters import config_option
from p1relay.config import Config, load_config
from p1relay.service.gateway import Service, StartError
from p1relay.service.host.descriptors import OUT_OF_FILES, is_out_of_files
from p1relay.service.host.supervision import StopSignals, supervise

# The thread that drives the radio releases Python's GIL at each SPI call. A short thread switch
# interval lets that thread regain the GIL quickly when another thread is busy.
SWITCH_INTERVAL_S = 0.001
_JOURNAL_PRIORITIES = {logging.INFO: 6, logging.WARNING: 4}
_JOURNAL_ERROR = 3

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
    run(load_config(path), health_file)


def run(config: Config, health_file: Path | None = None) -> None:
    _log_to_standard_error()
    sys.setswitchinterval(SWITCH_INTERVAL_S)
    signals = StopSignals()
    try:
        with Service(config) as service:
            _logger.info("started for %s", ", ".join(each.name for each in config.meters))
            supervise(service, signals, health_file)
    except StartError as error:
        raise click.ClickException(str(error)) from None
    except Exception as error:
        if is_out_of_files(error):
            raise click.ClickException(OUT_OF_FILES) from None
        raise
    _logger.info("stopped")


class _JournalFormatter(logging.Formatter):
    """Prefixes each log message with its syslog priority, such as `<6>`, for systemd's journal.

    The message has no timestamp, because the journal adds one.
    """

    def format(self, record: logging.LogRecord) -> str:
        priority = _JOURNAL_PRIORITIES.get(record.levelno, _JOURNAL_ERROR)
        return f"<{priority}>{super().format(record)}"


def _log_to_standard_error() -> None:
    handler = logging.StreamHandler()
    # systemd sets JOURNAL_STREAM to the device and inode of its connection to the journal. A child
    # process inherits the variable even if its stderr is redirected, so compare the two.
    stream = os.fstat(sys.stderr.fileno())
    if os.environ.get("JOURNAL_STREAM") == f"{stream.st_dev}:{stream.st_ino}":
        handler.setFormatter(_JournalFormatter())
    else:
        handler.setFormatter(logging.Formatter("%(asctime)s %(levelname)s %(message)s", "%F %T"))
    logging.basicConfig(handlers=[handler])
    _logger.setLevel(logging.INFO)
