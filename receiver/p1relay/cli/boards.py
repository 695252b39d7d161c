"""The options and installation steps that `node install` and `radio install` share."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import click

from p1node.boards import BOARDS, board_named_by
from p1relay.cli.notes import note
from p1relay.cli.parameters import CheckedArgument
from p1relay.installer.drive import Drive
from p1relay.installer.program import InstallationError
from p1relay.service.host.drives import NoDriveError, board_drive
from p1relay.service.host.ownership import written_for_caller

_CIRCUITPYTHON = (10, 3)
# These boards run CircuitPython and have a LoRa radio, but of a kind that the driver cannot use.
_WITH_SX1262 = ("heltec_esp32s3_wifi_lora_v3", "heltec_vision_master_e290", "heltec_wireless_paper")
_WITHOUT_DRIVE = ("ttgo_lora32",)
_BOARD_NAMES = " or ".join(BOARDS)
_UPLOAD = """\
This board has no USB drive. Upload all that is in {folder} to the board's root, folders included:
in Thonny, choose the CircuitPython interpreter, open View > Files, and pick "Upload to /".
If the board runs p1relay already, first type stop and Enter on its serial console.
It needs CircuitPython 10.3 or later: an older one offers the board's files over Bluetooth.
Leave no CIRCUITPY_WIFI_SSID in settings.toml, since Wi-Fi takes power and memory.
Delete the folder afterwards: for a node, it holds the link key."""
_TOO_OLD = (
    "the board has CircuitPython {}.{}; update it to {}.{} or later, or a dip in its supply can "
    "leave it stuck in safe mode"
)
_NO_BOARD = """\
Wrote the files of {what} to the folder {folder}, but to no board:
there is no boot_out.txt, which every CircuitPython drive has.
If the drive should be there, it is not mounted: empty the folder, mount it, and try again.
Otherwise, copy all that is in the folder to the board."""


def _board(text: str) -> str:
    name = text.lower().replace("-", "_")
    matches = [board for board in BOARDS if board.startswith(name) or board == board_named_by(name)]
    if len(matches) != 1:
        raise ValueError(f"the boards are {_BOARD_NAMES}")
    return matches[0]


drive_argument = click.argument(
    "drive", required=False, type=click.Path(file_okay=False, path_type=Path)
)
board_option = click.option(
    "--board",
    type=CheckedArgument("NAME", _board),
    help=f"{_BOARD_NAMES}.  [default: as the drive says]",
)


def install_program(
    given_path: Path | None,
    chosen_board: str | None,
    program: str,
    settings_text: Callable[[str, str | None], str],
    what: str,
    next_step: str,
) -> None:
    """Copies `program` to the board's drive, and tells the user what to do next.

    `settings_text` is called with the text of the existing settings.toml and the board's name. It
    returns the text of the new settings.toml.
    """
    with _located(given_path, program) as path, _explained(path):
        drive = Drive(path)
        board = _board_of(drive, chosen_board)
        with written_for_caller(path):
            renamed = drive.install(program, settings_text(drive.read_settings(), board))
    if drive.circuitpython and drive.circuitpython < _CIRCUITPYTHON:
        note(_TOO_OLD.format(*drive.circuitpython, *_CIRCUITPYTHON))
    for before, after in renamed:
        note(f"your {before.name} is kept as {after.name}")
    if board in _WITHOUT_DRIVE:
        click.echo(f"Wrote the files of {what} to {path}.\n{_UPLOAD.format(folder=path)}")
        click.echo(f"Then press reset, {next_step}")
    elif drive.board_id is None:
        click.echo(_NO_BOARD.format(what=what, folder=path))
    elif not path.exists():
        # The drive was mounted only for this installation.
        click.echo(f"Installed {what} on the board.\nUnplug it from here, {next_step}")
    else:
        click.echo(f"Installed {what} in {path}.\nEject the drive, {next_step}")


@contextmanager
def _located(path: Path | None, program: str) -> Iterator[Path]:
    """Yields the path that the user gave, or else that of the only board that is plugged in."""
    if path:
        yield path
        return
    try:
        with board_drive() as found:
            # A gateway's USB radio is always plugged in, and must not turn into a node by mistake.
            drive = Drive(found)
            if drive.has_our_program and not drive.has(program):
                raise NoDriveError(
                    "the only board here has p1relay's other program; unplug it and plug in the "
                    "right one. To change this board's job, mount its drive and give DRIVE"
                )
            yield found
    except NoDriveError as error:
        raise click.UsageError(str(error)) from None


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
    except InstallationError as error:
        raise click.ClickException(str(error)) from None
    except OSError as error:
        raise click.ClickException(f"cannot write to {path}: {error.strerror}") from None
    except ValueError as error:
        raise click.ClickException(f"{path / 'settings.toml'}: {error}") from None


def _board_of(drive: Drive, chosen: str | None) -> str | None:
    """Returns the type of board, from the --board option (`chosen`) or the drive's boot_out.txt.

    Returns None if neither gives the type. The installed program then detects the type at start-up.
    """
    if chosen not in _WITHOUT_DRIVE and (not drive.root.exists() or drive.is_bare_mount_point):
        raise click.UsageError(
            f"there is no drive at {drive.root}; is the board plugged in and mounted?"
        )
    if drive.board_id in _WITH_SX1262:
        raise click.UsageError(
            f"this board ({drive.board_id}) has an SX1262 radio, which cannot work with p1relay; "
            "docs/use/parts.md names boards with an SX1276"
        )
    found = board_named_by(drive.board_id or "")
    if chosen and found and chosen != found:
        raise click.UsageError(f"boot_out.txt says that this is a {found}, not a {chosen}")
    if chosen or found:
        return chosen or found
    if drive.board_id:
        raise click.UsageError(
            f"boot_out.txt names an unknown board, {drive.board_id}; give --board {_BOARD_NAMES}, "
            "and set the pins that differ in settings.toml. Its radio must be an SX1276 (RFM95): "
            "an SX1262 cannot work"
        )
    if not (drive.is_empty or drive.has_our_program):
        raise click.UsageError(
            f"{drive.root} has no boot_out.txt, so it does not look like a CircuitPython drive; "
            f"to write there anyway, give --board {_BOARD_NAMES}"
        )
    return None
