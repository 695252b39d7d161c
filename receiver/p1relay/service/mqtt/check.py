"""A single trial of the broker that a running gateway and its subscribers do not notice."""

from dataclasses import dataclass
from functools import partial

from p1relay.config import Config
from p1relay.service.mqtt import advice
from p1relay.service.mqtt.connection import BrokerError
from p1relay.service.mqtt.login import client_id, connect
from p1relay.service.mqtt.topics import Topics

__all__ = ["BrokerCheck", "BrokerError", "check_broker"]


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
