"""What a configuration says, with every default. No secret shows in a `repr`."""

from dataclasses import dataclass, field
from datetime import tzinfo
from enum import StrEnum
from pathlib import Path

from p1link.port import USUAL_FORMAT
from p1link.settings import RadioSettings
from p1relay.decoding.transport.keys import Keys

LOOPBACK = "127.0.0.1"
AUTO = "auto"


@dataclass(frozen=True)
class TlsConfig:
    ca_file: Path | None = None  # None trusts the system's authorities
    client_cert_file: Path | None = None
    client_key_file: Path | None = None


@dataclass(frozen=True)
class MqttConfig:
    host: str = "localhost"
    port: int = 1883
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    tls: TlsConfig | None = None
    client_id: str | None = None
    prefix: str = "p1relay"
    topic_per_value: bool = False
    backlog_per_second: int = 100  # on top of the live readings


@dataclass(frozen=True)
class HomeAssistantConfig:
    discovery: bool = True
    prefix: str = "homeassistant"
    interval_s: float = 0


@dataclass(frozen=True)
class RadioConfig:
    settings: RadioSettings = field(default_factory=RadioSettings)
    # Blinka's names. These are the pins of Adafruit's LoRa Radio Bonnet.
    cs_pin: str = "CE1"
    reset_pin: str = "D25"
    serial: str | None = None  # of a USB radio, which then takes the place of the bonnet


@dataclass(frozen=True)
class StatusConfig:
    host: str = LOOPBACK
    port: int = 8080
    password: str | None = field(default=None, repr=False)
    ingress_address: str | None = None  # of a proxy that has checked who the user is


class TcpFormat(StrEnum):
    RAW = "raw"
    DSMR5 = "dsmr5"


@dataclass(frozen=True)
class TcpConfig:
    port: int
    host: str = LOOPBACK
    max_clients: int = 8
    format: TcpFormat = TcpFormat.RAW
    greeting: bool = True


@dataclass(frozen=True)
class MeterConfig:
    """Has either `node` and `link_key`, or `serial`."""

    name: str
    keys: Keys = field(default_factory=Keys, repr=False)
    node: int | None = None
    link_key: bytes | None = field(default=None, repr=False)
    sparse: bool = True
    serial: str | None = None
    serial_format: str = USUAL_FORMAT
    timezone: tzinfo | None = None  # None is Central European time
    tcp: TcpConfig | None = None
    model: str | None = None  # settles what a binary message leaves open
    ct_ratio: int = 1  # of its external current transformers; 1 without any


@dataclass(frozen=True)
class Config:
    meters: tuple[MeterConfig, ...]
    state_dir: Path = Path("/var/lib/p1relay")
    max_backlog: int = 7 * 24 * 3600  # a week of the fastest meter, which sends every second
    mqtt: MqttConfig = field(default_factory=MqttConfig)
    home_assistant: HomeAssistantConfig = field(default_factory=HomeAssistantConfig)
    radio: RadioConfig = field(default_factory=RadioConfig)
    status: StatusConfig | None = None
