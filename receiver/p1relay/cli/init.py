"""`p1relay init`: writes the configuration, or adds a meter to it."""

import os
import sys
from dataclasses import replace
from datetime import tzinfo
from itertools import count
from pathlib import Path
from typing import Any

import click
from click.core import ParameterSource

from p1link.packets import FIRST_NODE
from p1link.session import KEY_SIZE
from p1relay.cli.notes import note, suggested, wants_next_steps
from p1relay.cli.options import ct_ratio_option, key_options, model_option
from p1relay.cli.parameters import BROKER, STATUS, CheckedArgument, config_flag, config_option
from p1relay.cli.radio_options import radio_options, radio_settings
from p1relay.config import (
    Config,
    ConfigError,
    MeterConfig,
    MqttConfig,
    RadioConfig,
    StatusConfig,
    parse_config,
    read_config_text,
    values,
)
from p1relay.config.legal import FULL_POWER_DBM, allows_full_power, legal_warnings
from p1relay.config.sections import AUTO
from p1relay.decoding.transport.keys import Keys, parse_auth_key, parse_key
from p1relay.installer.config_text import gateway_text, meter_text
from p1relay.installer.host_zone import host_zone
from p1relay.installer.private_file import write_private
from p1relay.service.host.ownership import written_for_gateway

_NAME = CheckedArgument("NAME", values.meter_name)
_SERIAL = CheckedArgument("PORT", values.serial_port)
_SERIAL_FORMAT = CheckedArgument("FORMAT", values.serial_format)


@click.command(context_settings={"default_map": {"sf": AUTO}})
@config_option("The file to write, or to add a meter to.")
@key_options
@click.option("--name", type=_NAME, help="The meter's name in topics.  [default: house]")
@click.option("--serial", type=_SERIAL, help="A P1 cable instead of a node: auto, a path or a URL.")
@click.option(
    "--serial-format",
    type=_SERIAL_FORMAT,
    help=f"How the meter's port sends, such as '2400 8E1'.  [default: {MeterConfig.serial_format}]",
)
@model_option
@ct_ratio_option
@click.option(
    "--timezone",
    type=CheckedArgument("ZONE", values.timezone),
    help="The zone of the meter's clock.  [default: this machine's]",
)
@click.option("--broker", type=BROKER, help="The MQTT broker.  [default: localhost:1883]")
@click.option(
    "--broker-user",
    metavar="NAME",
    envvar="P1RELAY_BROKER_USER",
    show_envvar=True,
    help="The user name on the broker.",
)
@click.option(
    "--broker-password",
    metavar="TEXT",
    envvar="P1RELAY_BROKER_PASSWORD",
    show_envvar=True,
    help="Its password. Other users can see a flag, but not the variable.",
)
@click.option(
    "--state-dir",
    type=click.Path(path_type=Path, readable=False, resolve_path=True),
    help=f"Where readings wait for the broker.  [default: {Config.state_dir}]",
)
@click.option(
    "--status",
    type=STATUS,
    default=f"{StatusConfig.host}:{StatusConfig.port}",
    show_default=True,
    help="Where the status page listens.",
)
@click.option(
    "--radio-serial", type=_SERIAL, help="A USB radio instead of the bonnet: auto, a path or a URL."
)
@radio_options
@click.option("--yes", "-y", is_flag=True, help="Ask nothing, and take the defaults.")
def command(
    path: Path,
    keys: Keys,
    name: str | None,
    serial: str | None,
    serial_format: str | None,
    model: str | None,
    ct_ratio: int,
    timezone: tzinfo | None,
    yes: bool,
    **gateway: Any,
) -> None:
    """Write a configuration, or add a meter to one. Nothing is ever overwritten."""
    text = read_config_text(path) if os.path.lexists(path) else ""
    source_of = click.get_current_context().get_parameter_source
    if text.strip() and ParameterSource.COMMANDLINE in map(source_of, gateway):
        raise click.UsageError(f"{path} exists, so init only adds a meter; edit it for the rest")
    others = _meters_in(text, path)
    meter = _new_meter(others, name, serial, keys, asks=not yes)
    if text.strip():
        meter = replace(meter, timezone=timezone)
    else:
        text = _new_gateway(not yes, timezone or _zone_of_host(), **gateway)
    serial_format = serial_format or (meter.serial_format if yes else _ask_serial_format())
    meter = replace(meter, serial_format=serial_format, model=model, ct_ratio=ct_ratio)
    text = text.removesuffix("\n") + "\n" + meter_text(meter)
    settings = parse_config(text, path).radio.settings
    try:
        with written_for_gateway(path):
            write_private(path, text)
    except OSError as error:
        advice = "; run this with sudo" if isinstance(error, PermissionError) else ""
        raise ConfigError(path, None, f"cannot write it: {error.strerror}{advice}") from None
    except UnicodeEncodeError:
        raise click.UsageError("a path or an answer is not valid text; type it again") from None
    for warning in legal_warnings(settings):
        click.echo(f"Warning: {warning}", err=True)
    click.echo(f"Added the meter {meter.name} to {path}.")
    if wants_next_steps():
        _print_next_steps(path, meter, has_usb_radio=bool(gateway["radio_serial"]))
    if others:
        click.echo(
            "A running gateway reads the new meter only after a restart, such as by "
            "`sudo systemctl restart p1relay`."
        )


def _print_next_steps(path: Path, meter: MeterConfig, has_usb_radio: bool) -> None:
    config = config_flag(path)
    click.echo("Next:")
    if meter.node:
        click.echo("  " + suggested(f"node install{config} --meter {meter.name}"))
    if has_usb_radio:
        click.echo("  " + suggested("radio install"))
    click.echo("  " + suggested(f"doctor{config}"))


def _meters_in(text: str, path: Path) -> tuple[MeterConfig, ...]:
    try:
        return parse_config(text, path).meters
    except ConfigError as error:
        if error.key != "[[meter]]":
            raise
        return ()


def _new_meter(
    others: tuple[MeterConfig, ...], name: str | None, serial: str | None, keys: Keys, asks: bool
) -> MeterConfig:
    names = {other.name.lower() for other in others}
    if name is None:
        numbered = (f"meter{number}" for number in count(len(others) + 1))
        name = next(each for each in numbered if each not in names) if others else "house"
        name = click.prompt("A name for this meter", name, type=_NAME, err=True) if asks else name
    if name.lower() in names:
        raise click.UsageError(f"there is a meter named {name} already; give another --name")
    if asks and not serial and not click.confirm("Does it have a LoRa node?", True, err=True):
        serial = click.prompt("The P1 cable's serial port", AUTO, type=_SERIAL, err=True)
    if asks and keys.key is None:
        keys = _ask_keys(keys)
    if keys.key is None and keys.auth_key not in (None, Keys().auth_key):
        raise click.UsageError("--auth-key is of use only with the meter's --key")
    for other in others:
        if keys.key is not None and keys.key == other.keys.key:
            raise click.UsageError(
                f"the meter {other.name} has the same key, so this meter is configured already; "
                "to change its settings, edit the file"
            )
    if serial:
        return MeterConfig(name, keys, serial=serial)
    taken = {other.node for other in others}
    node = next(number for number in count(FIRST_NODE) if number not in taken)
    return MeterConfig(name, keys, node, os.urandom(KEY_SIZE))


def _ask_keys(keys: Keys) -> Keys:
    key = _ask_secret("The meter's key or GUEK (Enter if it does not encrypt)", parse_key, None)
    if key is None or keys.auth_key != Keys().auth_key:
        return replace(keys, key=key)
    question = "Its authentication key or GAK (Enter for Luxembourg's; none if it sends no tag)"
    return Keys(key, _ask_secret(question, parse_auth_key, keys.auth_key))


def _ask_secret(question: str, parse: Any, default: Any) -> Any:
    while text := click.prompt(question, "", hide_input=True, show_default=False, err=True):
        try:
            return parse(text)
        except ValueError as error:
            click.echo(f"Error: {error}", err=True)
    return default


def _ask_serial_format() -> str:
    click.echo(
        "Most P1 ports send at 115200 8N1, DSMR 2.2 and 3 at 9600 7E1, M-Bus at 2400 8E1 and "
        "infrared at 9600 8N1.",
        err=True,
    )
    try:
        return str(
            click.prompt(
                "The serial format", MeterConfig.serial_format, type=_SERIAL_FORMAT, err=True
            )
        )
    except click.Abort as abort:
        # A script that pipes in its answers may omit this last one, and gets the default.
        if sys.stdin.isatty() or not isinstance(abort.__context__, EOFError):
            raise
        return MeterConfig.serial_format


def _zone_of_host() -> tzinfo | None:
    zone = host_zone()
    if zone is not None:
        note(f"the meter's clock is taken to be in {zone}, as this machine's is")
    return zone


def _new_gateway(
    asks: bool,
    timezone: tzinfo | None,
    broker: MqttConfig | None,
    broker_user: str | None,
    broker_password: str | None,
    state_dir: Path | None,
    status: StatusConfig,
    radio_serial: str | None,
    **radio: Any,
) -> str:
    settings = radio_settings(**radio)
    if radio["power"] is None and allows_full_power(settings):
        settings = radio_settings(**radio | {"power": FULL_POWER_DBM})
    if asks and broker is None:
        default = f"{MqttConfig.host}:{MqttConfig.port}"
        broker = click.prompt("The MQTT broker", default, type=BROKER, err=True)
    mqtt = broker or MqttConfig()
    question = "Your user name there (Enter if it needs none)"
    if broker_user:
        mqtt = replace(mqtt, username=broker_user, password=broker_password or None)
    elif broker_password:
        raise click.UsageError("--broker-password is of use only with --broker-user")
    elif asks and (username := click.prompt(question, "", show_default=False, err=True)):
        mqtt = replace(mqtt, username=username, password=_ask_secret("Password", str, None))
    return gateway_text(
        state_dir or Config.state_dir,
        timezone,
        mqtt,
        RadioConfig(settings, serial=radio_serial),
        status,
    )
