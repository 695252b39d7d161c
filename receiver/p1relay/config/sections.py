"""The dataclasses that hold the gateway's settings and their defaults.

Passwords and encryption keys are left out of each class's `repr`, to keep them out of logs.
"""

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
    ca_file: Path | None = None  # None uses the system's CA certificates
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
    # Limits how fast queued readings are published after a broker outage. The limit does not apply
    # to new readings.
    backlog_per_second: int = 100


@dataclass(frozen=True)
class HomeAssistantConfig:
    discovery: bool = True
    prefix: str = "homeassistant"
    interval_s: float = 0


@dataclass(frozen=True)
class RadioConfig:
    settings: RadioSettings = field(default_factory=RadioSettings)
    # The pins are named as in Adafruit's Blinka library. The defaults suit the LoRa Radio Bonnet.
    cs_pin: str = "CE1"
    reset_pin: str = "D25"
    # The serial port of a USB radio. If it is set, `cs_pin` and `reset_pin` are ignored.
    serial: str | None = None


@dataclass(frozen=True)
class StatusConfig:
    host: str = LOOPBACK
    port: int = 8080
    password: str | None = field(default=None, repr=False)
    ingress_address: str | None = None  # the address of a reverse proxy that authenticates users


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
    """One meter's settings: `node` and `link_key` for LoRa, or `serial` for a cable."""

    name: str
    keys: Keys = field(default_factory=Keys, repr=False)
    node: int | None = None
    link_key: bytes | None = field(default=None, repr=False)
    sparse: bool = True
    serial: str | None = None
    serial_format: str = USUAL_FORMAT
    timezone: tzinfo | None = None  # the zone of the meter's clock; None means Central European
    tcp: TcpConfig | None = None
    # Some meters send numbers without scale factors. We then look the factors up by this model
    # name.
    model: str | None = None
    ct_ratio: int = 1  # the ratio of external current transformers; 1 if there are none


@dataclass(frozen=True)
class Config:
    meters: tuple[MeterConfig, ...]
    state_dir: Path = Path("/var/lib/p1relay")
    # The most readings to queue for the MQTT broker. The default lasts a week at one per second.
    max_backlog: int = 7 * 24 * 3600
    mqtt: MqttConfig = field(default_factory=MqttConfig)
    home_assistant: HomeAssistantConfig = field(default_factory=HomeAssistantConfig)
    radio: RadioConfig = field(default_factory=RadioConfig)
    status: StatusConfig | None = None
