"""Reads and validates the [radio] table of the configuration file."""

from contextlib import suppress

from p1link.settings import AUTO, DEFAULT_FREQUENCY_KHZ, RadioSettings, SettingsError
from p1relay.config import values
from p1relay.config.sections import RadioConfig
from p1relay.config.table import ConfigError, Table

KEYS = (
    "frequency",
    "spreading_factor",
    "power_dbm",
    "duty_cycle_percent",
    "max_power_dbm",
    "cs_pin",
    "reset_pin",
    "serial",
)
_KEY_OF_SETTING = {"frequency_khz": "frequency", "duty_cycle_ppm": "duty_cycle_percent"}
_KHZ_PER_MHZ = 1000
_PPM_PER_PERCENT = 10_000
_HIGHEST_KHZ = 10_000_000


def read_radio(table: Table) -> RadioConfig:
    frequency_khz = table.scaled("frequency", _KHZ_PER_MHZ, DEFAULT_FREQUENCY_KHZ)
    if not 0 < frequency_khz < _HIGHEST_KHZ:
        raise table.error("frequency", "give it in MHz, such as 869.525")
    try:
        settings = RadioSettings(
            frequency_khz,
            _spreading_factor(table),
            table.integer("power_dbm", None),
            table.scaled("duty_cycle_percent", _PPM_PER_PERCENT, None),
            table.integer("max_power_dbm", None),
        )
    except SettingsError as error:
        raise table.error(_KEY_OF_SETTING.get(error.setting, error.setting), str(error)) from None
    cs_pin = table.parsed("cs_pin", values.pin_name, RadioConfig.cs_pin)
    reset_pin = table.parsed("reset_pin", values.pin_name, RadioConfig.reset_pin)
    if cs_pin == reset_pin:
        raise table.error("reset_pin", "it is the same pin as cs_pin; give each its own")
    if "serial" in table:
        table.forbid(["cs_pin", "reset_pin"], "a USB radio knows its own pins; remove it")
    serial = table.parsed("serial", values.serial_port, None)
    return RadioConfig(settings, cs_pin, reset_pin, serial)


def _spreading_factor(table: Table) -> int | str:
    with suppress(ConfigError):
        return table.integer("spreading_factor", RadioSettings().spreading_factor)
    with suppress(ConfigError):
        if table.parsed("spreading_factor", str.lower, None) == AUTO:
            return AUTO
    advice = f'write "{AUTO}", or a whole number from 7 to 12 without quotes'
    raise table.error("spreading_factor", advice)
