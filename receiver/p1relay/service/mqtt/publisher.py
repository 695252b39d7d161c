"""Stays connected to the broker, and sends it the retained topics and the stored readings."""

import time
from collections import deque
from contextlib import suppress
from functools import partial

from p1relay.config import Config
from p1relay.service.inbox import Inbox, RetainedRead
from p1relay.service.mqtt import advice
from p1relay.service.mqtt.check import measure_limit
from p1relay.service.mqtt.connection import (
    BrokerError,
    Connection,
    SubscriptionError,
    client_id,
    connect,
)
from p1relay.service.mqtt.meter_topics import leftovers, note_leftovers
from p1relay.service.mqtt.outbox import BacklogRateLimit, Outbox
from p1relay.service.mqtt.retained import OnlineRestorer, Retained, Retraction
from p1relay.service.mqtt.topics import OFFLINE, ONLINE, Topics
from p1relay.service.reporter import Reporter
from p1relay.service.retries import RetrySchedule
from p1relay.service.store.store import Store
from p1relay.service.worker import STEP_S, Wakeup

_RECONNECT_S = (0.5, 30)
# The delay between attempts to reconnect is reset only after a connection has lasted this long.
_STEADY_AFTER_S = 10
_FAREWELL_S = 2
_HANDED_OVER_WITHIN_S = 3
# Some brokers disconnect a client that subscribes to a topic that their ACL denies. After this many
# such disconnections, the gateway stops subscribing to the topics that it publishes itself.
_SUBSCRIPTION_TRIES = 2


class Publisher:
    def __init__(self, config: Config, store: Store, inbox: Inbox, reporter: Reporter) -> None:
        self._wakeup = Wakeup()
        self.retained = Retained(self._wakeup)
        self.topics = Topics(config.mqtt.prefix, config.home_assistant.prefix)
        self.pace = BacklogRateLimit(config.mqtt.backlog_per_second)
        self._inbox = inbox
        self._has_handed_over = not config.home_assistant.discovery
        self._config = config
        self._meters = [meter.name for meter in config.meters]
        self._store = store
        self._reporter = reporter
        self._outbox = Outbox(store, self.topics, self.pace, reporter)
        self._online_restorer = OnlineRestorer(self.topics, self._meters, self.retained, reporter)
        self._retraction = Retraction(
            leftovers(config, self.topics, store),
            self.retained,
            reporter.warn,
            partial(note_leftovers, store),
        )
        self._reconnect = RetrySchedule(*_RECONNECT_S)
        self._connection: Connection | None = None
        self._connected_at = 0.0
        self._ended_with_messages_in_flight = False
        self._failed_subscriptions = 0
        self._measured_limit: int | None = None
        self._senders: deque[Retained | Outbox] = deque([self.retained, self._outbox])

    def step(self) -> float:
        try:
            if self._connection:
                self._exchange(self._connection)
            else:
                self._connect()
        except BrokerError as error:
            self._failed_subscriptions += isinstance(error, SubscriptionError)
            if not self._has_found_limit():
                self._reporter.problem("broker", str(error))
            return self._hang_up()
        except Exception:
            # paho's state is unknown after an exception, so start a new connection.
            self._hang_up()
            raise
        return 0

    def close(self) -> None:
        """Sends what it can in a few seconds, marks everything offline, and disconnects."""
        if connection := self._connection:
            with suppress(BrokerError):
                self._flush(connection)
                self._senders.remove(self._outbox)
                for meter in self._meters:
                    self.retained.publish(self.topics.availability(meter), OFFLINE)
                self.retained.publish(self.topics.status, OFFLINE)
                if self._flush(connection):
                    connection.close()
            self._hang_up()
        self._wakeup.close()

    def _connect(self) -> None:
        mqtt, status = self._config.mqtt, self.topics.status
        self._connection = connection = connect(mqtt, client_id(self._config), (status, OFFLINE))
        self._connected_at = time.monotonic()
        connection.packet_limit = self._measured_limit or connection.packet_limit
        for meter in self._meters:
            self.pace.forget_live(meter)
        self._subscribe(connection)
        # Queue `online` after the other retained topics. Otherwise subscribers would take the last
        # run's values for live ones.
        self.retained.publish(status, ONLINE)
        self.retained.send_again()
        message = f"connected to {advice.broker(mqtt)}"
        if not connection.reports_refusals:
            message += " with MQTT 3.1.1, under which a publish that it denies looks delivered"
        if backlog := self._store.backlog:
            message += f"; {backlog:,} reading(s) to send"
        self._reporter.started("broker", message)

    def _subscribe(self, connection: Connection) -> None:
        may_read_own = self._failed_subscriptions < _SUBSCRIPTION_TRIES
        if not self._has_handed_over:
            self._hand_over_retained(connection, may_read_own)
        self._online_restorer.forget()
        if may_read_own:
            connection.subscribe(*self._online_restorer.subscriptions)
            self._failed_subscriptions = 0
        if self._config.home_assistant.discovery:
            connection.subscribe(self.topics.home_assistant_status)

    def _hand_over_retained(self, connection: Connection, may_read: bool) -> None:
        """Fetches what the last run published for Home Assistant, before this run overwrites it.

        The decoding thread gets these retained messages, and continues from their energy totals.
        """
        kinds = self.topics.discovery, self.topics.home_assistant, self.topics.state
        wanted = [kind(meter) for meter in self._meters for kind in kinds]
        event = RetainedRead(connection.read_retained(*wanted) if may_read else {})
        self._inbox.put_first(event)
        self._has_handed_over = True
        # Wait until that thread has queued its discovery messages, which must go out first. After
        # an upgrade from p1relay 0.1, they switch Home Assistant's sensors from raw meter values to
        # checked totals.
        event.is_handled.wait(_HANDED_OVER_WITHIN_S)

    def _exchange(self, connection: Connection) -> None:
        # Some brokers refuse a message by hanging up. After a hang-up, send one message at a time
        # to find the culprit, so that it cannot block the others.
        connection.is_cautious = self._ended_with_messages_in_flight and not self._is_steady()
        self._online_restorer.restore(connection, time.monotonic())
        self._send(connection)
        if connection.is_idle:
            # The broker has answered every message, so one log line can list all refused topics.
            self._report_refusals(connection)
        for message in connection.poll(self._outbox.pause_s, self._wakeup):
            if message.topic != self.topics.home_assistant_status:
                self._online_restorer.hear(message)
            elif message.payload == ONLINE.encode():
                # Home Assistant has just started, and needs every topic again.
                self.retained.send_again()
        self._outbox.settle()
        self._retraction.advance(time.monotonic())

    def _send(self, connection: Connection) -> None:
        for sender in self._senders:
            sender.send(connection, time.monotonic())
        # Retained topics and stored readings take turns to go first, so that both get through on a
        # slow connection.
        self._senders.rotate()

    def _flush(self, connection: Connection) -> bool:
        deadline = time.monotonic() + _FAREWELL_S
        while time.monotonic() < deadline:
            self._send(connection)
            if connection.is_idle:
                return True
            connection.poll(STEP_S)
            self._outbox.settle()
        return False

    def _report_refusals(self, connection: Connection) -> None:
        retained, reporter = self.retained, self._reporter
        if retained.refusals:
            reporter.problem("topics", advice.publish_refused(retained.refusals))
        else:
            reporter.solved("topics", "the broker takes every retained topic again")
        if retained.too_large:
            text = advice.too_large(retained.too_large, connection.packet_limit, "it is not sent")
            reporter.problem("packet size", text)
        else:
            reporter.solved("packet size", "every retained topic fits the broker's limit")

    def _has_found_limit(self) -> bool:
        """Checks whether the broker hung up on an oversized packet, and if so measures its limit.

        Any earlier measurement is discarded, since the broker may have been reconfigured.
        """
        connection, self._measured_limit = self._connection, None
        if connection and connection.has_ended and (size := connection.untried_size):
            topic = self.topics.check(self._meters[0])
            self._measured_limit = measure_limit(self._config, topic, size)
        return self._measured_limit is not None

    def _is_steady(self) -> bool:
        return time.monotonic() - self._connected_at > _STEADY_AFTER_S

    def _hang_up(self) -> float:
        """Abandons the connection, and returns the seconds to wait before reconnecting."""
        now = time.monotonic()
        if connection := self._connection:
            is_explained = self._measured_limit is not None
            if not is_explained:
                connection.blame_hang_up()
            self._ended_with_messages_in_flight = not connection.is_idle and not is_explained
            connection.abandon()
            self._connection = None
            self._outbox.rewind()
            self._report_refusals(connection)
            if self._is_steady():
                self._reconnect.reset()
        self._reconnect.postpone(now)
        return self._reconnect.due_at - now
