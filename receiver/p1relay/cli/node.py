"""`p1relay node install`: puts the node on a board."""

from pathlib import Path

import click

from p1node.boards import BOARDS, board_named_by
from p1relay.cli.notes import note
from p1relay.cli.parameters import Checked, config_option
from p1relay.config import Config, ConfigError, MeterConfig, load_config
from p1relay.installer.drive import Drive
from p1relay.installer.node_settings import merged, node_settings

_CIRCUITPYTHON = 10
_WITHOUT_DRIVE = ("ttgo_lora32",)
_BOARD_NAMES = " or ".join(BOARDS)
_UPLOAD = """\
This board has no USB drive. Upload all that is in {folder} to the board's root, folders included:
in Thonny, choose the CircuitPython interpreter, open View > Files, and pick "Upload to /".
Leave no CIRCUITPY_WIFI_SSID in settings.toml: the P1 port cannot power Wi-Fi as well.
Then press reset, and delete the folder, which holds the link key."""


def _board(text: str) -> str:
    name = text.lower().replace("-", "_")
    matches = [board for board in BOARDS if board.startswith(name) or board == board_named_by(name)]
    if len(matches) != 1:
        raise ValueError(f"the boards are {_BOARD_NAMES}")
    return matches[0]


@click.group()
def command() -> None:
    """Set up the node for the meter cupboard."""


@command.command()
@click.argument("drive", type=click.Path(file_okay=False, path_type=Path))
@config_option("The gateway's configuration.")
@click.option("--meter", "name", metavar="NAME", help="Which meter, if several have a node.")
@click.option(
    "--board", type=Checked("NAME", _board), help=f"{_BOARD_NAMES}.  [default: as the drive says]"
)
def install(drive: Path, path: Path, name: str | None, board: str | None) -> None:
    """Copy the node, the radio driver and its settings to a board.

    DRIVE is the board's CIRCUITPY drive, or a folder to upload from. The meter's key is never
    written to it.
    """
    config = load_config(path)
    meter = _meter_named(name, config, path)
    try:
        target = Drive(drive)
        board = _board_of(target, board)
        settings = node_settings(meter, config.radio.settings, board)
        settings_text = merged(target.read_settings(), settings)
        for before, after in target.set_aside_programs():
            note(f"your {before.name} is kept as {after.name}")
        target.install(settings_text)
    except OSError as error:
        raise click.ClickException(f"cannot write to {drive}: {error.strerror}") from None
    except ValueError as error:
        raise click.ClickException(f"{drive / 'settings.toml'}: {error}") from None
    click.echo(f"Installed node {meter.node}, for the meter {meter.name}, in {drive}.")
    if board in _WITHOUT_DRIVE:
        click.echo(_UPLOAD.format(folder=drive))
    else:
        click.echo("Eject the drive, plug the board into the meter, and run `p1relay doctor`.")


def _meter_named(name: str | None, config: Config, path: Path) -> MeterConfig:
    meters = {meter.name: meter for meter in config.meters if meter.node}
    if not meters:
        raise ConfigError(path, None, "no meter has a node; `p1relay init` adds one")
    if name is None and len(meters) == 1:
        [name] = meters
    if name not in meters:
        raise click.UsageError(f"give --meter one that has a node: {', '.join(meters)}")
    if any(meters[name].link_key == other.keys.key for other in config.meters):
        raise ConfigError(
            path, "link_key", "it is a meter's key, which no node may hold; change it"
        )
    return meters[name]


def _board_of(drive: Drive, chosen: str | None) -> str | None:
    """None leaves it to the node, which knows its board once it runs."""
    if not drive.root.exists() and chosen not in _WITHOUT_DRIVE:
        raise click.UsageError(f"there is no {drive.root}; is the board plugged in and mounted?")
    if drive.circuitpython is not None and drive.circuitpython < _CIRCUITPYTHON:
        note(f"the board has CircuitPython {drive.circuitpython}; update it to {_CIRCUITPYTHON}")
    found = board_named_by(drive.board_id or "")
    if chosen and found and chosen != found:
        raise click.UsageError(f"boot_out.txt says that this is a {found}, not a {chosen}")
    if chosen or found:
        return chosen or found
    if drive.board_id:
        raise click.UsageError(
            f"boot_out.txt names an unknown board, {drive.board_id}; give --board {_BOARD_NAMES}, "
            "and set the pins that differ in settings.toml"
        )
    if not (drive.is_empty or drive.has_node):
        raise click.UsageError(
            f"{drive.root} has no boot_out.txt, so it does not look like a CircuitPython drive; "
            f"to write there anyway, give --board {_BOARD_NAMES}"
        )
    note("there is no boot_out.txt; the node will recognise its board when it starts")
    return None
