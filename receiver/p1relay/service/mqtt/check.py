"""Tests the broker on connections of their own: our rights, and its packet size limit.

The test messages go to topics that end in /check, so a running gateway and its subscribers do not
notice them.
"""

from dataclasses import dataclass
from functools import partial

from p1relay.config import Config
from p1relay.service.mqtt import advice
from p1relay.service.mqtt.connection import BrokerError, Connection, client_id, connect
from p1relay.service.mqtt.topics import Topics

__all__ = ["BrokerCheck", "BrokerError", "check_broker", "measure_limit"]


@dataclass(frozen=True)
class BrokerCheck:
    is_publishing_confirmed: bool  # an MQTT 3.1.1 broker does not tell of a refusal
    discovery_refusal: str | None  # readings would arrive, but Home Assistant would not find them


def check_broker(config: Config) -> BrokerCheck:
    """Logs in and publishes empty messages beside the real topics. Raises BrokerError."""
    topics = Topics(config.mqtt.prefix, config.home_assistant.prefix)
    trials = [topics.check(meter.name) for meter in config.meters]
    discovery = topics.discovery_check
    if config.home_assistant.discovery:
        trials.append(discovery)
    answers: dict[str, str | None] = {}
    connection = connect(config.mqtt, f"{client_id(config)}-check", None)
    try:
        for topic in trials:
            connection.publish(topic, b"", False, partial(answers.__setitem__, topic))
            while not connection.is_idle:
                connection.poll(1)
    except BrokerError:
        if not any(answers.values()):  # else it hung up over a refusal, which says more
            raise
    finally:
        connection.close()
    discovery_reason = answers.pop(discovery, None)
    if refusals := {topic: reason for topic, reason in answers.items() if reason}:
        raise BrokerError(advice.publish_refused(refusals))
    return BrokerCheck(
        connection.reports_refusals,
        advice.publish_refused({discovery: discovery_reason}) if discovery_reason else None,
    )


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
