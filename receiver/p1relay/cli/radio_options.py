"""The command-line options for radio settings, which `p1relay init` and `simulate` share."""

from collections.abc import Callable
from typing import Any, TypeVar

import click

from p1link.settings import DEFAULT_FREQUENCY_KHZ, RadioSettings, SettingsError
from p1relay.cli.parameters import FiniteRange

_Command = TypeVar("_Command", bound=Callable[..., Any])

_OPTION_OF_SETTING = {
    "frequency_khz": "--frequency",
    "spreading_factor": "--sf",
    "duty_cycle_ppm": "--duty-cycle",
    "max_power_dbm": "--max-power",
    "power_dbm": "--power",
}


def _spreading_factor(given: object) -> int | str:
    """Converts --sf to an int if it is numeric, and otherwise to lower-case text such as "auto".

    RadioSettings validates the value later.
    """
    text = str(given).strip().lower()
    return int(text) if text.isdecimal() else text


def radio_options(command: _Command) -> _Command:
    """Adds the radio options to a command. Pass their values to `radio_settings`."""
    options = (
        click.option(
            "--frequency",
            type=FiniteRange(0, 10_000),
            metavar="MHZ",
            help=f"It sets the band's legal limits.  [default: {DEFAULT_FREQUENCY_KHZ / 1000}]",
        ),
        click.option(
            "--sf",
            type=_spreading_factor,
            default="7",
            show_default=True,
            metavar="N|auto",
            help="The spreading factor: 7 to 12, or auto to let the gateway choose.",
        ),
        click.option(
            "--power",
            type=int,
            metavar="DBM",
            help="The transmit power of both ends, 2 to 17. Where the band allows it, the default "
            "is 17 for init and 14 for simulate.",
        ),
        click.option(
            "--duty-cycle",
            type=FiniteRange(0, 100),
            metavar="PERCENT",
            help="Your own limit outside Europe, together with --max-power.",
        ),
        click.option("--max-power", type=int, metavar="DBM", help="Your own power limit."),
    )
    for option in reversed(options):
        command = option(command)
    return command


def radio_settings(
    frequency: float | None,
    sf: int | str,
    power: int | None,
    duty_cycle: float | None,
    max_power: int | None,
) -> RadioSettings:
    try:
        return RadioSettings(
            DEFAULT_FREQUENCY_KHZ if frequency is None else round(frequency * 1000),
            sf,
            power,
            duty_cycle_ppm=None if duty_cycle is None else round(duty_cycle * 10_000),
            max_power_dbm=max_power,
        )
    except SettingsError as error:
        # Without --power, the transmit power comes from --max-power, so blame that option.
        is_derived = error.setting == "power_dbm" and power is None
        option = "--max-power" if is_derived else _OPTION_OF_SETTING[error.setting]
        raise click.BadParameter(str(error), param_hint=option) from None
