"""The click parameter types that several commands share."""

import math
import os
import shlex
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import click

from p1relay.config import MqttConfig, StatusConfig, values

_Command = TypeVar("_Command", bound=Callable[..., Any])


class FiniteRange(click.FloatRange):
    """A click.FloatRange that rejects "nan" and "inf", which the base class can let through."""

    name = "number"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        number = super().convert(value, param, ctx)
        if not math.isfinite(number):
            self.fail(f"{value} is not a number.", param, ctx)
        return number


class CheckedArgument(click.ParamType):  # type: ignore[type-arg]  # older click is not generic
    """Converts an argument by calling `check`. A ValueError from `check` becomes a usage error."""

    def __init__(self, name: str, check: Callable[[str], object]) -> None:
        self.name = name
        self._check = check

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        try:
            return self._check(value) if isinstance(value, str) else value
        except ValueError as error:
            self.fail(str(error), param, ctx)


def _address(text: str, default_port: int) -> tuple[str, int]:
    host, colon, port = text.rpartition(":")
    if not colon or port.endswith("]"):
        host, port = host + colon + port, str(default_port)
    if not (host and port.isdecimal() and 0 < int(port) < 1 << 16):
        raise ValueError(f"give HOST:PORT, such as 192.168.1.10:{default_port}")
    return values.host(host), int(port)


BROKER = CheckedArgument(
    "HOST:PORT", lambda text: MqttConfig(*_address(text.removeprefix("mqtt://"), MqttConfig.port))
)
STATUS = CheckedArgument("HOST:PORT", lambda text: StatusConfig(*_address(text, StatusConfig.port)))
INTERVAL = FiniteRange(0.1, 3600)
DEFAULT_CONFIG = Path("/etc/p1relay/config.toml")
_CONFIG_VARIABLE = "P1RELAY_CONFIG"


def config_option(meaning: str) -> Callable[[_Command], _Command]:
    # Skip click's check for readability, because `load_config` gives a more helpful error.
    kind = click.Path(path_type=Path, readable=False)
    return click.option(
        "--config",
        "path",
        default=DEFAULT_CONFIG,
        show_default=True,
        metavar="FILE",
        type=kind,
        envvar=_CONFIG_VARIABLE,
        show_envvar=True,
        help=meaning,
    )


def config_flag(path: Path) -> str:
    """What a suggested command needs in order to use this configuration, with a leading space."""
    is_implied = path == DEFAULT_CONFIG and os.environ.get(_CONFIG_VARIABLE, "") in ("", str(path))
    return "" if is_implied else f" --config {shlex.quote(str(path))}"
