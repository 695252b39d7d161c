"""The text of a configuration, with the comments that its owner will want."""

import json
from pathlib import Path

from p1link.settings import RadioSettings, megahertz
from p1relay.config import MeterConfig, MqttConfig
from p1relay.decoding.transport.keys import Keys


def gateway_text(state_dir: Path, mqtt: MqttConfig, radio: RadioSettings) -> str:
    lines = [
        "# p1relay's configuration. It holds keys, so keep it private.",
        "# docs/configuration.md has every setting; `p1relay doctor` checks them.",
        "",
        "# Readings wait here until the broker has them.",
        f"state_dir = {_quoted(str(state_dir))}",
        "",
        "[mqtt]",
        f"host = {_quoted(mqtt.host)}",
        f"port = {mqtt.port}",
        _optional("username", mqtt.username, '"p1relay"'),
        _optional("password", mqtt.password, '""'),
        "# tls = true",
        "",
        "# Nodes need the same. After a change, run `p1relay node install` again.",
        "[radio]",
        f"frequency = {megahertz(radio.frequency_khz)}  # MHz; check your national rules",
        f"spreading_factor = {radio.spreading_factor}  # 7 to 12: further, but fewer readings",
    ]
    if radio.own_limits:
        lines.append(f"duty_cycle_percent = {radio.duty_cycle_ppm / 10_000:g}")
        lines.append(f"max_power_dbm = {radio.max_power_dbm}")
    lines += ["", "# For a status page on this machine:", "# [status]", "# port = 8080"]
    return "\n".join(lines) + "\n"


def meter_text(meter: MeterConfig) -> str:
    lines = ["", "[[meter]]", f"name = {_quoted(meter.name)}", *_key_lines(meter.keys)]
    if meter.link_key:
        lines.append(f"node = {meter.node}")
        lines.append(f'link_key = "{meter.link_key.hex().upper()}"  # the node\'s only secret')
    if meter.serial:
        lines.append(f"serial = {_quoted(meter.serial)}")
    lines.append('# serial_format = "9600 7E1"  # for DSMR 2.2 and 3')
    return "\n".join(lines) + "\n"


def _key_lines(keys: Keys) -> list[str]:
    if keys.key is None:
        return ['# key = ""  # from the grid operator, if the meter encrypts']
    auth_key = "none" if keys.auth_key is None else keys.auth_key.hex().upper()
    own_auth_key = None if keys.auth_key == Keys().auth_key else auth_key
    return [
        f'key = "{keys.key.hex().upper()}"  # from the grid operator; never leaves this machine',
        _optional("auth_key", own_auth_key, '""  # the GAK in Styria; Luxembourg needs none'),
    ]


def _optional(key: str, value: str | None, example: str) -> str:
    return f"# {key} = {example}" if value is None else f"{key} = {_quoted(value)}"


def _quoted(text: str) -> str:
    """A JSON string is a TOML string too, but for one control character."""
    return json.dumps(text, ensure_ascii=False).replace("\x7f", "\\u007f")
