"""`p1relay doctor`: checks each part between the meter and the broker."""

import sys
from collections.abc import Iterator
from pathlib import Path

import click

from p1relay.cli.parameters import FiniteRange, config_option
from p1relay.config import Config, load_config
from p1relay.doctor.cable import listen_to_cable
from p1relay.doctor.check import Check, Verdict
from p1relay.doctor.machine import check_file, check_mqtt
from p1relay.doctor.radio import listen_to_nodes, patience_s
from p1relay.doctor.store import check_state
from p1relay.service.sources.radios import open_configured_radio

_COLOURS = {Verdict.OK: "green", Verdict.WARN: "yellow", Verdict.FAIL: "red"}


@click.command()
@config_option("The gateway's configuration.")
@click.option(
    "--seconds",
    type=FiniteRange(1),
    help="The longest to listen.  [default: as long as a first frame can take]",
)
def command(path: Path, seconds: float | None) -> None:
    """Check the set-up, listen to the meters, and say what to fix.

    Run it as the gateway's user, with the service stopped. It publishes no reading.
    """
    config, has_failed = load_config(path), False
    seconds = seconds or patience_s(config.radio.settings)
    for verdict, subject, message in _checks(path, config, seconds):
        click.echo(f"{click.style(f'{verdict:<5}', fg=_COLOURS[verdict])}{subject}: {message}")
        has_failed |= verdict is Verdict.FAIL
    sys.exit(1 if has_failed else 0)


def _checks(path: Path, config: Config, seconds: float) -> Iterator[Check]:
    yield from check_file(path, config)
    yield from check_state(path, config)
    yield from check_mqtt(config)
    for meter in config.meters:
        if meter.serial:
            yield from listen_to_cable(meter, config, seconds)
    if any(meter.node for meter in config.meters):
        yield from listen_to_nodes(config, open_configured_radio, seconds)
