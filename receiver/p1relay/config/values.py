"""Validators for individual settings.

Each validator returns the normalised value, or raises a ValueError that says what to enter.
"""

import ipaddress
import re
from datetime import tzinfo
from difflib import get_close_matches
from importlib.util import find_spec
from urllib.parse import urlsplit
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError, available_timezones

from p1link.port import SerialFormat
from p1relay.config.sections import AUTO, TcpFormat

# A meter's name must be valid both in an MQTT topic and in a Home Assistant identifier.
_METER_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9_-]{0,63}")
_HOST_NAME = re.compile(r"(?:[\w-]{1,63}\.)*[\w-]{1,63}\.?", re.ASCII)
_WINDOWS_PORT = re.compile(r"(\\\\\.\\)?COM[1-9]\d*", re.IGNORECASE)
_NETWORK_SCHEMES = ("socket", "rfc2217")


def meter_name(text: str) -> str:
    if not _METER_NAME.fullmatch(text):
        raise ValueError(
            "a name goes into topics, so use up to 64 of a-z, A-Z, 0-9, - and _, "
            'starting with a letter or digit, such as "house"'
        )
    return text


def topic_prefix(text: str) -> str:
    prefix = text.rstrip("/")
    is_safe = prefix.isprintable() and not set(prefix) & set("+#") and not prefix.startswith("$")
    if not is_safe or not 0 < len(prefix) <= 200:
        raise ValueError('give the start of a topic, without +, # or $, such as "home/energy"')
    return prefix


def host(text: str) -> str:
    try:
        return str(ipaddress.ip_address(text.strip("[]")))
    except ValueError:
        if _HOST_NAME.fullmatch(text):
            return text
    raise ValueError(
        'give only a host name or an address, such as "192.168.1.10"; the port has its own key'
    )


def ip_address(text: str) -> str:
    try:
        return str(ipaddress.ip_address(text.strip("[]")))
    except ValueError:
        raise ValueError('give an IP address, such as "172.30.32.2"') from None


def tcp_format(text: str) -> TcpFormat:
    try:
        return TcpFormat(text.lower())
    except ValueError:
        raise ValueError("give " + " or ".join(f'"{known}"' for known in TcpFormat)) from None


def timezone(text: str) -> tzinfo:
    try:
        return ZoneInfo(text)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        nearest = get_close_matches(text.title(), available_timezones(), n=1, cutoff=0.5)
        example = nearest[0] if nearest else "Europe/Luxembourg"
        raise ValueError(f'no time zone is called {text!r}; give one like "{example}"') from None


def serial_port(text: str) -> str:
    if text.lower() == AUTO:
        return AUTO
    if "://" not in text:
        if not (text.startswith("/") or _WINDOWS_PORT.fullmatch(text)):
            raise ValueError(
                f'give "{AUTO}", a full path such as "/dev/ttyUSB0" ("COM3" on Windows), '
                'or "socket://HOST:PORT"'
            )
        return text
    scheme = text.partition("://")[0].lower()
    if not scheme.isalnum() or find_spec(f"serial.urlhandler.protocol_{scheme}") is None:
        raise ValueError('pyserial knows no such URL; for plain TCP, write "socket://HOST:PORT"')
    if scheme in _NETWORK_SCHEMES and not _has_host_and_port(text):
        raise ValueError(f'give a host and a port: "{scheme}://HOST:PORT"')
    return text


def _has_host_and_port(url: str) -> bool:
    try:
        parts = urlsplit(url)
        return bool(parts.hostname and parts.port)
    except ValueError:
        return False


def serial_format(text: str) -> str:
    return SerialFormat(text).name


def pin_name(text: str) -> str:
    name = re.sub(r"^(BOARD\.)?(GPIO(?=\d))?", lambda match: "D" if match[2] else "", text.upper())
    if not re.fullmatch(r"[A-Z][A-Z0-9_]*", name):
        raise ValueError('give the name of a pin, such as "CE1", or "D25" for GPIO 25')
    return name
