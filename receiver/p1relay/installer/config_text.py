"""Writes the text of a configuration file, with explanatory comments for the user."""

import json
from datetime import tzinfo
from pathlib import Path

from p1link.settings import megahertz
from p1relay.config import MeterConfig, MqttConfig, RadioConfig, StatusConfig
from p1relay.decoding.transport.keys import Keys

HOME_ASSISTANT_INTERVAL_S = 10


def gateway_text(
    state_dir: Path,
    timezone: tzinfo | None,
    mqtt: MqttConfig,
    radio: RadioConfig,
    status: StatusConfig,
) -> str:
    lines = [
        "# p1relay's configuration. It holds keys, so keep it private.",
        "# docs/integrate/configuration.md has every setting; `p1relay doctor` checks them.",
        "",
        "# Readings wait here until the broker has them.",
        f"state_dir = {_quoted(state_dir.as_posix())}",
        "",
        "# The zone of the meters' clocks. Without it, Central European time.",
        _optional("timezone", timezone, '"Europe/Helsinki"'),
        "",
        "[mqtt]",
        f"host = {_quoted(mqtt.host)}",
        f"port = {mqtt.port}",
        _optional("username", mqtt.username, '"p1relay"'),
        _optional("password", mqtt.password, '""'),
        "# tls = true",
        "",
        "[home_assistant]",
        f"interval = {HOME_ASSISTANT_INTERVAL_S}  # seconds between updates; spares its database",
        "",
        *_radio_lines(radio),
        "",
        '# The status page. For other machines, set host = "0.0.0.0", and perhaps a password.',
        "[status]",
        f"host = {_quoted(status.host)}",
        f"port = {status.port}",
    ]
    return "\n".join(lines) + "\n"


def meter_text(meter: MeterConfig) -> str:
    lines = ["", "[[meter]]", f"name = {_quoted(meter.name)}", *_key_lines(meter.keys)]
    if meter.link_key:
        lines.append(f"node = {meter.node}")
        lines.append(f'link_key = "{meter.link_key.hex().upper()}"  # the node\'s only secret')
    given = {"serial": meter.serial, "model": meter.model, "timezone": meter.timezone}
    lines += [f"{key} = {_quoted(str(value))}" for key, value in given.items() if value]
    if meter.ct_ratio != MeterConfig.ct_ratio:
        lines.append(f"ct_ratio = {meter.ct_ratio}  # of the current transformers")
    own_format = None if meter.serial_format == MeterConfig.serial_format else meter.serial_format
    lines.append(_optional("serial_format", own_format, '"9600 7E1"  # for DSMR 2.2 and 3'))
    return "\n".join(lines) + "\n"


def _radio_lines(radio: RadioConfig) -> list[str]:
    settings = radio.settings
    lines = [
        "# Nodes need the same. After a change, run `p1relay node install` again.",
        "[radio]",
        f"frequency = {megahertz(settings.frequency_khz)}  # MHz; check your national rules",
        f"spreading_factor = {json.dumps(settings.stated_spreading_factor)}"
        '  # "auto", or 7 to 12: further, but fewer readings',
    ]
    lines.append(f"power_dbm = {settings.power_dbm}  # 2 to 17; most bands allow only 14")
    if settings.own_limits:
        lines.append(f"duty_cycle_percent = {settings.duty_cycle_ppm / 10_000:g}")
        lines.append(f"max_power_dbm = {settings.max_power_dbm}")
    return [
        *lines,
        _optional("serial", radio.serial, '"auto"  # a USB radio instead of the bonnet'),
    ]


def _key_lines(keys: Keys) -> list[str]:
    if keys.key is None:
        return ['# key = ""  # from the grid operator, if the meter encrypts']
    auth_key = "none" if keys.auth_key is None else keys.auth_key.hex().upper()
    own_auth_key = None if keys.auth_key == Keys().auth_key else auth_key
    return [
        f'key = "{keys.key.hex().upper()}"  # from the grid operator; never leaves this machine',
        _optional("auth_key", own_auth_key, '""  # the GAK in Styria; Luxembourg needs none'),
    ]


def _optional(key: str, value: object, example: str) -> str:
    return f"# {key} = {example}" if value is None else f"{key} = {_quoted(str(value))}"


def _quoted(text: str) -> str:
    """Returns a TOML string. JSON's quoting is valid TOML, except that TOML also escapes DEL."""
    return json.dumps(text, ensure_ascii=False).replace("\x7f", "\\u007f")
