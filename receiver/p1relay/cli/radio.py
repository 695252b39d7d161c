"""`p1relay radio install`: sets up a LoRa board to serve as the gateway's radio over USB."""

from pathlib import Path

import click

from p1relay.cli.boards import board_option, drive_argument, install_program
from p1relay.installer.program import USB_RADIO
from p1relay.installer.settings_text import merged, usb_radio_settings


@click.group()
def command() -> None:
    """Set up a second board as the gateway's USB radio."""


@command.command()
@drive_argument
@board_option
def install(drive: Path | None, board: str | None) -> None:
    """Copy the USB radio's program and the radio driver to a board.

    DRIVE is the board's CIRCUITPY drive, or a folder to upload from. On Linux, leave it out to
    have the drive found and mounted. The board stores no key and no radio settings, because the
    gateway tunes it.
    """

    def settings_text(old_text: str, board: str | None) -> str:
        return merged(old_text, usb_radio_settings(old_text, board), "radio install")

    next_step = 'plug the board into the gateway, and set serial = "auto" under [radio].'
    install_program(drive, board, USB_RADIO, settings_text, "the USB radio", next_step)
