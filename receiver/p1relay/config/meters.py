"""Reads and validates the [[meter]] tables."""

from collections.abc import Callable
from datetime import tzinfo

from p1link.packets import FIRST_NODE, LAST_NODE
from p1relay.config import values
from p1relay.config.sections import MeterConfig, TcpConfig
from p1relay.config.table import Table, secret_keys
from p1relay.decoding.cosem.models import parse_model
from p1relay.decoding.reading.transformers import checked_ct_ratio
from p1relay.decoding.transport.keys import Keys, parse_auth_key, parse_key

_NODE_KEYS = (*secret_keys("link_key"), "sparse")
_TCP_OPTIONS = ("tcp_host", "tcp_max_clients", "tcp_format", "tcp_greeting")
KEYS = (
    "name",
    *secret_keys("key", "auth_key"),
    "node",
    *_NODE_KEYS,
    "serial",
    "serial_format",
    "model",
    "ct_ratio",
    "timezone",
    "tcp_port",
    *_TCP_OPTIONS,
)
_MOST_TCP_CLIENTS = 100

# No two meters may have the same value for any of these settings.
_UNIQUE: dict[str, Callable[[MeterConfig], object]] = {
    "name": lambda meter: meter.name.lower(),
    "node": lambda meter: meter.node,
    "serial": lambda meter: meter.serial,
    "tcp_port": lambda meter: meter.tcp and (meter.tcp.host, meter.tcp.port),
}


def read_meters(tables: list[Table], timezone: tzinfo | None) -> tuple[MeterConfig, ...]:
    meters: list[MeterConfig] = []
    for table in tables:
        meter = _read_meter(table, timezone)
        for key, value_of in _UNIQUE.items():
            for other in meters:
                if value_of(meter) is not None and value_of(meter) == value_of(other):
                    advice = f"{other.name!r} has the same value; give each meter its own"
                    raise table.error(key, advice)
        meters.append(meter)
    return tuple(meters)


def _read_meter(table: Table, timezone: tzinfo | None) -> MeterConfig:
    name = table.parsed("name", values.meter_name, None)
    if name is None:
        raise table.error("name", 'it is missing; add a line such as name = "house"')
    _check_source(table)
    return MeterConfig(
        name=name,
        keys=_read_keys(table),
        node=table.integer("node", None, (FIRST_NODE, LAST_NODE)),
        link_key=table.secret("link_key", parse_key, None),
        sparse=table.flag("sparse", MeterConfig.sparse),
        serial=table.parsed("serial", values.serial_port, None),
        serial_format=table.parsed(
            "serial_format", values.serial_format, MeterConfig.serial_format
        ),
        timezone=table.parsed("timezone", values.timezone, timezone),
        tcp=_read_tcp(table),
        model=table.parsed("model", parse_model, None),
        ct_ratio=table.checked("ct_ratio", checked_ct_ratio, MeterConfig.ct_ratio),
    )


def _check_source(table: Table) -> None:
    if "serial" in table:
        table.forbid(["node"], "a meter has either a node or a serial cable; remove one")
        table.forbid(_NODE_KEYS, "only a meter with a node has this; remove it")
    elif "node" not in table:
        raise table.error(
            "node", 'it is missing; add node = 1 for a LoRa node, or serial = "auto" for a P1 cable'
        )
    elif not any(key in table for key in secret_keys("link_key")):
        raise table.error("link_key", "a node needs one; `p1relay init` makes it")


def _read_keys(table: Table) -> Keys:
    key = table.secret("key", parse_key, None)
    auth_key = table.secret("auth_key", parse_auth_key, Keys().auth_key)
    if key is None and auth_key not in (None, Keys().auth_key):
        raise table.error("key", "it is missing; auth_key is of use only with the meter's key")
    return Keys(key, auth_key)


def _read_tcp(table: Table) -> TcpConfig | None:
    port = table.port("tcp_port", None)
    if port is None:
        table.forbid(_TCP_OPTIONS, "it has no effect without tcp_port; add that")
        return None
    return TcpConfig(
        port,
        table.parsed("tcp_host", values.host, TcpConfig.host),
        table.integer("tcp_max_clients", TcpConfig.max_clients, (1, _MOST_TCP_CLIENTS)),
        table.parsed("tcp_format", values.tcp_format, TcpConfig.format),
        table.flag("tcp_greeting", TcpConfig.greeting),
    )
