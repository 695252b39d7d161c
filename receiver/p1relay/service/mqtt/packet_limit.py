"""A broker's limit on packet size: finding one that it does not announce, and keeping to it."""

import json
from collections.abc import Callable
from decimal import Decimal

from p1relay.config import Config
from p1relay.decoding.reading.fields import FIELDS, Kind
from p1relay.decoding.reading.reading import to_json
from p1relay.service.mqtt.connection import BrokerError, Connection
from p1relay.service.mqtt.login import client_id, connect

_DISPENSABLE = {name for name, info in FIELDS.items() if info.kind in (Kind.TEXT, Kind.LIST)} - {
    "meter_id"
}


def shortened(payload: bytes, fits: Callable[[bytes], bool]) -> bytes | None:
    """A reading without as many of its longest texts and lists as it takes, or None."""
    try:
        fields = json.loads(payload, parse_float=Decimal)
    except ValueError:
        return None
    if not isinstance(fields, dict):
        return None
    omitted = []
    names = [name for name in fields if name in _DISPENSABLE]
    for name in sorted(names, key=lambda name: -len(to_json(fields[name]))):
        del fields[name]
        omitted.append(name)
        if fits(shorter := to_json({**fields, "omitted": omitted}).encode()):
            return shorter
    return None


def measure_limit(config: Config, topic: str, suspect_size: int) -> int | None:
    """The largest packet that the broker takes, or None if it has nothing against this size.

    A broker that hangs up gives no reason, and does the same over a topic that its ACL denies. So
    this sends it messages of nothing but spaces, on a topic that nobody reads.
    """
    probe = _Probe(config, topic)
    try:
        taken, refused = 0, suspect_size
        if probe.is_taken(refused) or not probe.is_taken(taken):
            return None
        while refused - taken > 1:
            size = (taken + refused) // 2
            taken, refused = (size, refused) if probe.is_taken(size) else (taken, size)
        # Once more, or a connection that broke by chance would pass for a limit.
        return taken if not probe.is_taken(refused) and probe.is_taken(taken) else None
    except BrokerError:
        return None
    finally:
        probe.close()


class _Probe:
    def __init__(self, config: Config, topic: str) -> None:
        self._config = config
        self._topic = topic
        self._connection: Connection | None = None

    def is_taken(self, packet_size: int) -> bool:
        """Raises BrokerError if it cannot log in."""
        connection = self._connection = self._connection or connect(
            self._config.mqtt, f"{client_id(self._config)}-size", None
        )
        padding = max(packet_size - connection.packet_size(self._topic, 0), 0)
        while padding and connection.packet_size(self._topic, padding) > packet_size:
            padding -= 1  # the packet's length field has grown
        refusals: list[str | None] = []
        try:
            connection.publish(self._topic, b" " * padding, False, refusals.append)
            while not connection.is_idle:
                connection.poll(1)
        except BrokerError:
            self.close()
        return refusals == [None]

    def close(self) -> None:
        if self._connection:
            self._connection.close()
            self._connection = None
