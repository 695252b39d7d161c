"""`p1relay node install`: installs the node's program and settings on a board."""

from pathlib import Path

import click

from p1relay.cli.boards import board_option, drive_argument, install_program
from p1relay.cli.parameters import config_option
from p1relay.config import Config, ConfigError, MeterConfig, load_config
from p1relay.installer.node_settings import node_settings
from p1relay.installer.program import NODE
from p1relay.installer.settings_text import merged


@click.group()
def command() -> None:
    """Set up the node for the meter cupboard."""


@command.command()
@drive_argument
@config_option("The gateway's configuration.")
@click.option("--meter", "name", metavar="NAME", help="Which meter, if several have a node.")
@board_option
def install(drive: Path | None, path: Path, name: str | None, board: str | None) -> None:
    """Copy the node, the radio driver and its settings to a board.

    DRIVE is the board's CIRCUITPY drive, or a folder to upload from. On Linux, leave it out to
    have the drive found and mounted. The board gets the key for the radio link, but never the
    meter's key.
    """
    config = load_config(path)
    meter = _meter_named(name, config, path)

    def settings_text(old_text: str, board: str | None) -> str:
        return merged(old_text, node_settings(meter, config.radio.settings, board), "node install")

    what = f"node {meter.node}, for the meter {meter.name},"
    next_step = "and plug the board into the meter. docs/use/troubleshooting.md explains its LED."
    install_program(drive, board, NODE, settings_text, what, next_step)


def _meter_named(name: str | None, config: Config, path: Path) -> MeterConfig:
    meters = {meter.name: meter for meter in config.meters if meter.node}
    if not meters:
        raise ConfigError(path, None, "no meter has a node; `p1relay init` adds one")
    if name is None and len(meters) == 1:
        [name] = meters
    if name not in meters:
        raise click.UsageError(f"use --meter to name a meter that has a node: {', '.join(meters)}")
    if any(meters[name].link_key == other.keys.key for other in config.meters):
        raise ConfigError(
            path, "link_key", "it is a meter's key, which no node may hold; change it"
        )
    return meters[name]
