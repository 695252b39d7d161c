"""Loads a configuration file, and validates every setting so that mistakes show at start-up."""

import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from p1relay.config import broker, meters, radio, values
from p1relay.config.sections import Config, HomeAssistantConfig, MeterConfig, StatusConfig
from p1relay.config.table import ConfigError, Table, secret_keys, why
from p1relay.config.text_file import plain, read_text

_TOP_KEYS = ("state_dir", "max_backlog", "timezone")
_SECTIONS = {
    "mqtt": broker.KEYS,
    "home_assistant": ("discovery", "prefix", "interval"),
    "radio": radio.KEYS,
    "status": ("host", "port", *secret_keys("password"), "ingress_address"),
}
KEYS_BY_PLACE = {
    "at the top, above the first [table]": _TOP_KEYS,
    **{f"under [{name}]": keys for name, keys in _SECTIONS.items()},
    "under [[meter]]": meters.KEYS,
}
_LARGEST_BACKLOG = 100_000_000
_LONGEST_INTERVAL_S = 3600

# Advice for a line that is not valid TOML. The first pattern that matches the line wins.
_SYNTAX_ADVICE = (
    (r"[“”„‘’]", 'use straight "quotes"'),  # noqa: RUF001
    (r"[^\x00-\x7f].*=|=\s*[^\x00-\x7f]|[\xa0\u200b\ufeff]", "retype it: it has an odd character"),
    (r"^\s*```", "remove this line: it only marks an example on a page"),
    (r"=\s*\d+,\d", "write decimals with a point"),
    (r"=\s*(?i:true|false|yes|no|on|off)\s*(#|$)", "write true or false, in lower case"),
    (r'=\s*".*\\', "put text with a \\ in 'single quotes'"),
    (r"^\s*\[", "write a table's name once, as [mqtt]; only [[meter]] repeats"),
    (r"", 'write key = value once, with text in "quotes" and numbers without a unit'),
)


def load_config(path: Path) -> Config:
    """Reads and validates the configuration file at `path`. Raises ConfigError."""
    return parse_config(read_config_text(path), path)


def read_config_text(path: Path) -> str:
    """Returns the text of a UTF-8, UTF-16 or UTF-32 file, with LF line endings.

    Raises ConfigError if the file cannot be read.
    """
    try:
        return read_text(path)
    except FileNotFoundError:
        advice = f"there is no such file; `p1relay init --config {path}` makes one"
    except PermissionError:
        advice = "no permission to read it; run as its owner, or with sudo"
    except (OSError, ValueError) as error:
        advice = f"cannot read it: {why(error)}"
    raise ConfigError(path, None, advice)


def parse_config(text: str, path: Path) -> Config:
    """Parses and validates the TOML in `text`. Raises ConfigError.

    `path` is used only in error messages and to resolve relative paths, so the file need not exist.
    """
    return config_from(_parse_toml(plain(text), path), path)


def config_from(document: Mapping[str, Any], path: Path) -> Config:
    """Validates a parsed TOML document. Raises ConfigError."""
    top = Table(path, "", document)
    top.allow((*_TOP_KEYS, *_SECTIONS, "meter"), KEYS_BY_PLACE)
    sections = {name: top.table(name) for name in _SECTIONS}
    for name, section in sections.items():
        section.allow(_SECTIONS[name], KEYS_BY_PLACE)
    meter_tables = top.tables("meter")
    for table in meter_tables:
        table.allow(meters.KEYS, KEYS_BY_PLACE)
    if not meter_tables:
        raise top.error("[[meter]]", "there is none; `p1relay init` adds one")
    all_meters = meters.read_meters(meter_tables, top.parsed("timezone", values.timezone, None))
    return Config(
        meters=all_meters,
        state_dir=top.path("state_dir", Config.state_dir),
        max_backlog=top.integer("max_backlog", Config.max_backlog, (1, _LARGEST_BACKLOG)),
        mqtt=broker.read_mqtt(sections["mqtt"]),
        home_assistant=_read_home_assistant(sections["home_assistant"]),
        radio=radio.read_radio(sections["radio"]),
        status=_read_status(sections["status"], all_meters) if "status" in top else None,
    )


def state_dir_in(text: str, path: Path) -> Path:
    """Reads only `state_dir`, so the secrets' files need not exist yet. Raises ConfigError."""
    return Table(path, "", _parse_toml(plain(text), path)).path("state_dir", Config.state_dir)


def settings_kept_elsewhere(text: str) -> list[str]:
    """Returns the settings, such as `key_file`, whose values are kept outside this valid text."""
    document = tomllib.loads(text)
    tables = [*(document.get(name, {}) for name in _SECTIONS), *document["meter"]]
    return sorted({key for table in tables for key in table if key.endswith(("_file", "_env"))})


def _parse_toml(text: str, path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        # Show neither the line nor tomllib's message, because either could contain a secret.
        lines = text.rstrip("\n").split("\n")
        position = re.search(r"at line (\d+)", str(error))
        number = min(int(position[1]), len(lines)) if position else len(lines)
        line = lines[number - 1]
        key = re.match(r"\s*([a-z_]+)\s*=", line)
        advice = next(advice for pattern, advice in _SYNTAX_ADVICE if re.search(pattern, line))
        where = f"line {number}, {key[1]}" if key else f"line {number}"
        raise ConfigError(path, where, f"this is not TOML; {advice}") from None


def _read_home_assistant(table: Table) -> HomeAssistantConfig:
    interval_ms = table.scaled("interval", 1000, 0)
    if not 0 <= interval_ms <= 1000 * _LONGEST_INTERVAL_S:
        raise table.error("interval", f"give seconds, from 0 to {_LONGEST_INTERVAL_S}")
    return HomeAssistantConfig(
        table.flag("discovery", HomeAssistantConfig.discovery),
        table.parsed("prefix", values.topic_prefix, HomeAssistantConfig.prefix),
        interval_ms / 1000,
    )


def _read_status(table: Table, all_meters: tuple[MeterConfig, ...]) -> StatusConfig:
    status = StatusConfig(
        table.parsed("host", values.host, StatusConfig.host),
        table.port("port", StatusConfig.port),
        table.secret("password", str, None),
        table.parsed("ingress_address", values.ip_address, None),
    )
    for meter in all_meters:
        if meter.tcp and (meter.tcp.host, meter.tcp.port) == (status.host, status.port):
            raise table.error("port", f"it is the tcp_port of {meter.name!r} too; choose another")
    return status
