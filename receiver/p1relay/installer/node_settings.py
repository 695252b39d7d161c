"""The node's part of `settings.toml`."""

import re

from p1link.settings import RadioSettings
from p1node.config import RADIO_SETTINGS, setting_key
from p1relay.config import MeterConfig

_HEADING = "# Written by `p1relay node install`, to match the gateway."
_OWN_LIMITS = ("duty_cycle_ppm", "max_power_dbm")


def node_settings(
    meter: MeterConfig, radio: RadioSettings, board: str | None
) -> dict[str, object | None]:
    """By key. None is for a setting that must not be left over from an earlier install."""
    settings: dict[str, object | None] = {
        "node": meter.node,
        "link_key": meter.link_key and meter.link_key.hex().upper(),
        "serial_format": meter.serial_format,
    }
    for name in RADIO_SETTINGS:
        is_stated = radio.own_limits or name not in _OWN_LIMITS
        settings[name] = getattr(radio, name) if is_stated else None
    settings["spreading_factor"] = radio.stated_spreading_factor
    if board:
        settings["board"] = board
    return {setting_key(name): value for name, value in settings.items()}


def merged(text: str, settings: dict[str, object | None]) -> str:
    """Ours go first, since CircuitPython stops reading at the first [table]."""
    ours = re.compile(rf"\s*(?:{'|'.join(settings)})\s*=|{re.escape(_HEADING)}")
    kept = "\n".join(line for line in text.split("\n") if not ours.match(line)).strip("\n")
    # Quoted, because CircuitPython's versions differ on what an unquoted number becomes.
    lines = [f'{key} = "{value}"' for key, value in settings.items() if value is not None]
    return "\n".join([_HEADING, *lines, *(["", kept] if kept else [])]) + "\n"
