"""Reads and validates the gateway's TOML configuration file.

Start with the module `sections`, whose dataclasses hold every setting and its default. `loading`
builds those dataclasses from a file, and leaves the larger TOML tables to the modules `broker`,
`meters` and `radio`. All values are read through `table.Table`, so that every error message names
the file, the setting and the remedy. docs/integrate/configuration.md is the reference for users.
"""

from p1relay.config.loading import config_from, load_config, parse_config, read_config_text
from p1relay.config.sections import (
    Config,
    HomeAssistantConfig,
    MeterConfig,
    MqttConfig,
    RadioConfig,
    StatusConfig,
    TcpConfig,
    TcpFormat,
    TlsConfig,
)
from p1relay.config.table import ConfigError

__all__ = [
    "Config",
    "ConfigError",
    "HomeAssistantConfig",
    "MeterConfig",
    "MqttConfig",
    "RadioConfig",
    "StatusConfig",
    "TcpConfig",
    "TcpFormat",
    "TlsConfig",
    "config_from",
    "load_config",
    "parse_config",
    "read_config_text",
]
