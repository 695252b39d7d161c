"""Tests what the broker lets the gateway publish: on which topics, and up to which packet size.

The tests open their own connections, and publish on topics that end in /check, so they do not
disturb a running gateway or its subscribers.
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
    # MQTT 3.1.1 gives a broker no way to report a refusal, so only MQTT 5 confirms publishing.
    is_publishing_confirmed: bool
    # If the broker refuses only Home Assistant's discovery topic, this is the message for the user.
    discovery_refusal: str | None


def check_broker(config: Config) -> BrokerCheck:
    """Logs in and publishes empty messages to the /check topics. Raises BrokerError."""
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
        # If the broker refused a message before it disconnected, report that refusal instead.
        if not any(answers.values()):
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
    """Finds the largest packet that the broker accepts, by bisection below `suspect_size`.

    A broker may disconnect without a reason, both for an oversized packet and for a topic that its
    ACL denies. To tell the two apart, this function publishes payloads of spaces on `topic`, which
    nobody reads. It returns None if size is not the problem.
    """
    probe = _Probe(config, topic)
    try:
        taken, refused = 0, suspect_size
        if probe.is_taken(refused) or not probe.is_taken(taken):
            return None
        while refused - taken > 1:
            size = (taken + refused) // 2
            taken, refused = (size, refused) if probe.is_taken(size) else (taken, size)
        # Verify the result, so that a chance disconnection is not mistaken for a limit.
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
        """Whether the broker accepts a packet of this size. Raises BrokerError if login fails."""
        connection = self._connection = self._connection or connect(
            self._config.mqtt, f"{client_id(self._config)}-size", None
        )
        padding = max(packet_size - connection.packet_size(self._topic, 0), 0)
        while padding and connection.packet_size(self._topic, padding) > packet_size:
            # A longer payload can add a byte to MQTT's length field, so trim the padding to fit.
            padding -= 1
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
