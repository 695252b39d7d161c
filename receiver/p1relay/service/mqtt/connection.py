"""One connection to the broker, driven by the thread that owns it. Start with `connect`.

Each connection uses a new paho client, so paho's own queue and retries play no part. The callbacks
given to paho only record what happened, because an exception inside a callback would end paho's
processing unnoticed.
"""

import hashlib
import json
import select
import socket
import ssl
import time
from collections.abc import Callable
from dataclasses import replace
from decimal import Decimal
from typing import Any, NamedTuple

from paho.mqtt.client import Client, MQTTMessage, MQTTv5, MQTTv311, topic_matches_sub
from paho.mqtt.enums import CallbackAPIVersion, MQTTProtocolVersion
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

from p1relay.config import Config, MqttConfig
from p1relay.config.broker import tls_context
from p1relay.decoding.reading.fields import FIELDS, Kind
from p1relay.decoding.reading.reading import to_json
from p1relay.service.mqtt import advice
from p1relay.service.worker import STEP_S, Wakeup

# Called with None when the broker accepts a message, or with its reason when it refuses.
OnAnswer = Callable[[str | None], None]

_KEEPALIVE_S = 30
_ANSWER_WITHIN_S = 60
_SUBSCRIBED_WITHIN_S = 5
# Some brokers send the retained messages a little after the SUBACK.
_RETAINED_WITHIN_S = 0.2
_MOST_IN_FLIGHT = 20
_MQTT_MAX_PACKET_BYTES = 1 << 28

_FIRST_PATIENCE_S = 1
_PATIENCE_S = 10
# These fields may be left out of a reading to make it fit the broker's packet size limit.
_DISPENSABLE = {name for name, info in FIELDS.items() if info.kind in (Kind.TEXT, Kind.LIST)} - {
    "meter_id"
}


class Message(NamedTuple):
    topic: str
    payload: bytes


class Unanswered(NamedTuple):
    size: int  # of the whole packet, in bytes
    on_answer: OnAnswer


class BrokerError(Exception):
    """Using the broker has failed. The error's message says what happened and what to do."""


class LoginRefusedError(BrokerError):
    pass


class OtherVersionError(BrokerError):
    pass


class HungUpError(BrokerError):
    pass


class SilenceError(BrokerError):
    pass


class SubscriptionError(BrokerError):
    """The broker disconnected before it had answered a SUBSCRIBE or an UNSUBSCRIBE."""


class Connection:
    def __init__(
        self,
        config: MqttConfig,
        client_id: str,
        will: tuple[str, str] | None,
        version: MQTTProtocolVersion,
        patience_s: float,
    ) -> None:
        """Logs in, or raises BrokerError."""
        self.reports_refusals = version == MQTTv5
        # When cautious, send one message at a time, to learn which one makes the broker hang up.
        self.is_cautious = False
        self.packet_limit = _MQTT_MAX_PACKET_BYTES
        self._config = config
        self._largest_taken = 0
        self._window = _MOST_IN_FLIGHT
        self._login: ReasonCode | None = None
        self._farewell: ReasonCode | None = None
        self._in_flight: dict[int, Unanswered] = {}
        self._answers: list[tuple[int, ReasonCode]] = []
        self._was_refused = False  # whether the broker's latest answer was a refusal
        self.has_ended = False
        self._subscribed: set[str] = set()
        self._answered_request_ids: set[int] = set()
        self._incoming: list[Message] = []
        self._answered_at = time.monotonic()
        self._client = client = Client(
            CallbackAPIVersion.VERSION2, client_id, protocol=version, reconnect_on_failure=False
        )
        client.on_connect = self._on_connect
        client.on_disconnect = self._on_disconnect
        client.on_publish = self._on_publish
        client.on_message = self._on_message
        client.on_subscribe = client.on_unsubscribe = self._on_confirmation
        if config.username:
            client.username_pw_set(config.username, config.password)
        if will:
            client.will_set(*will, qos=1, retain=True)
        try:
            self._log_in(patience_s)
        except BrokerError:
            self.abandon()
            raise

    @property
    def room(self) -> int:
        """How many more messages may be published now, without waiting for an acknowledgement."""
        if self.untried_size:
            # The largest packet so far is in flight, and the broker may reject it for its size.
            # Send nothing more until it is answered, so that messages stay in order.
            return 0
        return max((1 if self.is_cautious else self._window) - len(self._in_flight), 0)

    @property
    def is_idle(self) -> bool:
        return not self._in_flight

    @property
    def untried_size(self) -> int | None:
        """The size of the largest packet in flight, or None if that size is known to be safe.

        A broker may have a size limit that it does not announce. A size is safe once the broker has
        answered a packet at least that large.
        """
        size = max((message.size for message in self._in_flight.values()), default=0)
        return size if size > self._largest_taken else None

    def packet_size(self, topic: str, payload_size: int) -> int:
        # A PUBLISH packet holds the topic's length, the topic, the packet id, and in MQTT 5 one
        # byte for an empty list of properties.
        rest = 2 + len(topic.encode()) + 2 + self.reports_refusals + payload_size
        length_bytes = (rest.bit_length() + 6) // 7
        return 1 + length_bytes + rest

    def fits(self, topic: str, payload: bytes) -> bool:
        return self.packet_size(topic, len(payload)) <= self.packet_limit

    def publish(self, topic: str, payload: bytes, retain: bool, on_answer: OnAnswer) -> None:
        if self.is_idle:
            self._answered_at = time.monotonic()
        message_id = self._client.publish(topic, payload, 1, retain).mid
        self._in_flight[message_id] = Unanswered(self.packet_size(topic, len(payload)), on_answer)

    def subscribe(self, *topics: str) -> None:
        """Subscribes to the topics. A subscription that the broker denies raises no error."""
        self._subscribed.update(topics)
        self._await_confirmation(self._client.subscribe([(topic, 0) for topic in topics])[1])

    def read_retained(self, *topics: str) -> dict[str, bytes]:
        """Returns the retained messages of these topics.

        Call this before `subscribe`, since messages from other subscriptions would be mixed in.
        """
        self.subscribe(*topics)
        time.sleep(_RETAINED_WITHIN_S)
        self._await_confirmation(self._client.unsubscribe(list(topics))[1])
        self._subscribed.clear()
        incoming, self._incoming = self._incoming, []
        return dict(incoming)

    def poll(self, timeout_s: float, wakeup: Wakeup | None = None) -> list[Message]:
        """Handles network traffic, runs `on_answer` callbacks, and returns incoming messages."""
        is_open = self._exchange(timeout_s, wakeup)
        answers, self._answers = self._answers, []
        for message_id, reason in answers:
            self._answered_at, self._was_refused = time.monotonic(), reason.is_failure
            size, on_answer = self._in_flight.pop(message_id)
            self._largest_taken = max(self._largest_taken, size)
            on_answer(str(reason) if reason.is_failure else None)
        if not is_open:
            self.has_ended = True
            raise BrokerError(advice.lost(self._config, self._farewell))
        if self._in_flight and time.monotonic() - self._answered_at > _ANSWER_WITHIN_S:
            raise BrokerError(advice.unanswered(self._config))
        incoming, self._incoming = self._incoming, []
        return incoming

    def blame_hang_up(self) -> None:
        """If the broker hung up with just one message in flight, counts that message as refused."""
        # If the broker has just refused an earlier message, that explains the hang-up, and the
        # message in flight is not to blame.
        if self.is_cautious and self._in_flight and self.has_ended and not self._was_refused:
            self._in_flight.popitem()[1].on_answer(str(self._farewell or "it hung up"))

    def close(self) -> None:
        """Disconnects cleanly, so that the broker does not publish the will."""
        self._client.disconnect()
        self.abandon()

    def abandon(self) -> None:
        """Closes the socket without a DISCONNECT packet, so that the broker publishes the will."""
        if channel := self._client.socket():
            channel.close()

    def _log_in(self, patience_s: float) -> None:
        config, client = self._config, self._client
        try:
            if config.tls:
                client.tls_set_context(tls_context(config.tls))
            client.connect(config.host, config.port, _KEEPALIVE_S)
            if isinstance(channel := client.socket(), socket.socket):
                channel.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        except OSError as error:
            raise BrokerError(advice.unreachable(config, error)) from None
        deadline = time.monotonic() + patience_s
        while self._login is None:
            if time.monotonic() > deadline:
                raise SilenceError(advice.unanswered(config))
            if not self._exchange(STEP_S, None) and self._login is None:
                raise HungUpError(advice.hung_up(config))
        if self._login == "Unsupported protocol version":
            raise OtherVersionError(advice.login_refused(config, self._login))
        if self._login.is_failure:
            raise LoginRefusedError(advice.login_refused(config, self._login))

    def _await_confirmation(self, request_id: int | None) -> None:
        deadline = time.monotonic() + _SUBSCRIBED_WITHIN_S
        while request_id not in self._answered_request_ids and time.monotonic() < deadline:
            if not self._exchange(STEP_S, None):
                raise SubscriptionError(advice.lost(self._config, self._farewell))

    def _exchange(self, timeout_s: float, wakeup: Wakeup | None) -> bool:
        """Sends and receives pending data, and returns whether the connection is still open."""
        client = self._client
        channel = client.socket()
        if channel is None:
            return False
        if isinstance(channel, ssl.SSLSocket) and channel.pending():
            timeout_s = 0  # `select` cannot see bytes that TLS has already decrypted.
        sources: list[Any] = [channel, wakeup] if wakeup else [channel]
        readable, _, _ = select.select(sources, [channel] * client.want_write(), [], timeout_s)
        if wakeup and wakeup in readable:
            wakeup.clear()
        try:
            return not (client.loop_read() or client.loop_write() or client.loop_misc())
        except (ValueError, KeyError):
            # paho 2.1 raises on a PUBACK with an illegal reason code, such as Mosquitto's "Packet
            # too large". Later versions disconnect instead, so do the same.
            return False

    def _on_connect(
        self, _: Client, _data: Any, _flags: Any, reason: ReasonCode, properties: Properties | None
    ) -> None:
        self._login = reason
        self._window = min(self._window, getattr(properties, "ReceiveMaximum", self._window))
        self.packet_limit = getattr(properties, "MaximumPacketSize", self.packet_limit)

    def _on_disconnect(
        self, _: Client, _data: Any, flags: Any, reason: ReasonCode, _properties: Any
    ) -> None:
        if flags.is_disconnect_packet_from_server:
            self._farewell = reason

    def _on_publish(
        self, _: Client, _data: Any, message_id: int, reason: ReasonCode, _properties: Any
    ) -> None:
        self._answers.append((message_id, reason))

    def _on_confirmation(self, _: Client, _data: Any, request_id: int, *_rest: Any) -> None:
        self._answered_request_ids.add(request_id)

    def _on_message(self, _: Client, _data: Any, message: MQTTMessage) -> None:
        # The amqtt broker also delivers topics that only other clients have subscribed to.
        if any(topic_matches_sub(each, message.topic) for each in self._subscribed):
            self._incoming.append(Message(message.topic, bytes(message.payload)))


def client_id(config: Config) -> str:
    """Returns an MQTT client id that is the same at every start.

    With the same id, a new connection makes the broker drop a dead one at once. Otherwise the
    broker could publish the dead connection's will later, and mark the running gateway as offline.
    """
    place = f"{socket.gethostname()} {config.state_dir}"
    digest = hashlib.sha256(place.encode(errors="replace")).hexdigest()
    return config.mqtt.client_id or f"p1relay-{digest[:8]}"


def connect(config: MqttConfig, name: str, will: tuple[str, str] | None) -> Connection:
    """Connects with MQTT 5 if the broker supports it, and otherwise with 3.1.1. Raises BrokerError.

    MQTT 5 is preferred because only that version tells a client that its message was refused.
    """
    try:
        return Connection(config, name, will, MQTTv5, _FIRST_PATIENCE_S)
    except OtherVersionError:
        version = MQTTv311
    except (SilenceError, HungUpError):
        # A broker without MQTT 5, such as amqtt, may misparse the CONNECT packet. But the broker
        # may also just be slow or shutting down, so test for MQTT 5 before falling back to 3.1.1.
        version = MQTTv5 if _has_mqtt_5(config, name) else MQTTv311
    return Connection(config, name, will, version, _PATIENCE_S)


def _has_mqtt_5(config: MqttConfig, name: str) -> bool:
    """Tests whether the broker supports MQTT 5.

    The test's CONNECT packet has no will and no credentials, since older brokers misparse those.
    """
    try:
        Connection(replace(config, username=None), name, None, MQTTv5, _PATIENCE_S).close()
    except (OtherVersionError, HungUpError):
        return False
    except LoginRefusedError:
        pass
    return True


def shortened(payload: bytes, fits: Callable[[bytes], bool]) -> bytes | None:
    """Drops the longest text and list fields from a reading's JSON until `fits` accepts the result.

    Returns None if the payload cannot be made small enough.
    """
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
