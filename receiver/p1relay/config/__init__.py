"""The gateway's configuration file. docs/integrate/configuration.md is its reference."""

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
