"""Reads and validates the gateway's TOML configuration file.

Start with `sections`, whose dataclasses hold every setting and its default. `loading` fills them
from a file, and hands the larger tables to `broker`, `meters` and `radio`. All values are read
through `table.Table`, so that every error names the file, the key and the fix.
docs/integrate/configuration.md is the reference for users.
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
