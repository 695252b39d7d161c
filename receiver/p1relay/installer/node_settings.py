"""The node's part of `settings.toml`."""

from p1link.settings import RadioSettings
from p1node.config import RADIO_SETTINGS
from p1node.settings_file import setting_key
from p1relay.config import MeterConfig

_OWN_LIMITS = ("duty_cycle_ppm", "max_power_dbm")


def node_settings(
    meter: MeterConfig, radio: RadioSettings, board: str | None
) -> dict[str, object | None]:
    """Returns the node's entries for settings.toml. A value of None means: delete this key."""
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
