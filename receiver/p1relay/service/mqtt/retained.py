"""Sends the retained topics, restores any that another client overwrites, and clears obsolete ones.

Only the newest payload of a retained topic matters, so older payloads are never queued.
"""

import math
import threading
import time
from collections.abc import Callable, Collection, Iterable
from contextlib import closing
from functools import partial

from p1relay.service.mqtt.connection import Connection, Message, shortened
from p1relay.service.mqtt.topics import OFFLINE, ONLINE, Topics, is_availability, is_discovery
from p1relay.service.reporter import Reporter
from p1relay.service.retries import RetrySchedule
from p1relay.service.worker import STEP_S, Wakeup

# The backoff for a topic that the broker refuses is long, since some brokers hang up each time.
RETRY_S = (2, 300)
# A meter's discovery messages are sent at least this far apart. Home Assistant drops part of a
# discovery message that arrives while the previous one is still being processed.
BETWEEN_ANNOUNCEMENTS_S = 1

_ECHO_WITHIN_S = 0.5
# If the broker's ACL keeps the gateway from reading its own `online` messages, it cannot tell when
# another client overwrites them. It then repeats them at this interval, to be safe.
_REPEAT_S = 10

_REMOVED_WITHIN_S = 2


class Retained:
    """Holds the newest payload of each retained topic, and tracks which topics have yet to be sent.

    Any thread may call `publish`. The other methods are for the MQTT publisher's thread.
    """

    def __init__(self, wakeup: Wakeup) -> None:
        self.refusals: dict[str, str] = {}  # the broker's reason, by topic
        self.too_large: dict[str, int] = {}  # the payload's size, by topic
        self._wakeup = wakeup
        self._lock = threading.Lock()
        # The most recently updated topic comes last.
        self._payloads: dict[str, str] = {}
        self._unsent: dict[str, None] = {}  # an ordered set
        self._announced_at: dict[str, float] = {}
        self._retry = RetrySchedule(*RETRY_S)
        self._retried: set[str] = set()  # the refused topics that are due for another attempt

    @property
    def topics(self) -> list[str]:
        with self._lock:
            return list(self._payloads)

    def publish(self, topic: str, payload: str) -> None:
        """Queues a payload for the topic. An empty payload clears the retained message."""
        with self._lock:
            self._payloads.pop(topic, None)
            self._payloads[topic] = payload
            self._unsent[topic] = None
        self._wakeup.wake()

    def payload(self, topic: str) -> str | None:
        """The topic's payload, or None once the broker has acknowledged clearing the topic."""
        with self._lock:
            return self._payloads.get(topic)

    def forget(self, topic: str) -> None:
        with self._lock:
            self._payloads.pop(topic, None)
            self._unsent.pop(topic, None)
        self.refusals.pop(topic, None)

    def send_again(self, topics: Iterable[str] | None = None) -> None:
        """Queues the given topics to be sent again. With None, it queues every topic."""
        with self._lock:
            if topics is None:
                self._unsent = dict.fromkeys(self._payloads)
            else:
                self._unsent |= dict.fromkeys(topics)

    def send(self, connection: Connection, now: float) -> None:
        self._schedule_retries(now)
        while connection.room and (message := self._take_next(now)):
            topic, text = message
            payload: bytes | None = text.encode()
            if not connection.fits(topic, text.encode()):
                payload = shortened(text.encode(), partial(connection.fits, topic))
            if payload is None:
                self.too_large[topic] = len(text.encode())
            else:
                self.too_large.pop(topic, None)
                connection.publish(topic, payload, True, partial(self._answered, topic, text))

    def _schedule_retries(self, now: float) -> None:
        if not self.refusals:
            self._retry.reset()
            self._retry.postpone(now)
        elif self._retry.is_due(now):
            self._retry.postpone(now)
            self._retried |= self.refusals.keys()
            self.send_again(self.refusals)

    def _take_next(self, now: float) -> tuple[str, str] | None:
        """Takes the next topic to send, with its payload.

        Discovery messages go first, since they tell Home Assistant which other topics to read.
        """
        with self._lock:
            ready = [topic for topic in self._unsent if self._is_ready(topic, now)]
            if not ready:
                return None
            topic = next(filter(is_discovery, ready), ready[0])
            if is_discovery(topic):
                self._announced_at[topic] = now
            self._retried.discard(topic)
            del self._unsent[topic]
            return topic, self._payloads[topic]

    def _is_ready(self, topic: str, now: float) -> bool:
        is_held = topic in self.refusals and topic not in self._retried
        since_s = now - self._announced_at.get(topic, -math.inf)
        return not is_held and since_s >= BETWEEN_ANNOUNCEMENTS_S

    def _answered(self, topic: str, text: str, refusal: str | None) -> None:
        with self._lock:
            if topic not in self._payloads:
                return
            if refusal:
                self.refusals[topic] = refusal
                return
            self.refusals.pop(topic, None)
            if not text and not self._payloads[topic]:
                # Never clear a topic twice: Home Assistant warns when a device is removed again.
                del self._payloads[topic]
                self._unsent.pop(topic, None)


class OnlineRestorer:
    """Publishes `online` again when another client overwrites this gateway's availability topics.

    That client can be the demo, or a second gateway with the same topic prefix.
    """

    def __init__(
        self, topics: Topics, meters: list[str], retained: Retained, reporter: Reporter
    ) -> None:
        self.subscriptions = (topics.status, topics.availability("+"))
        self._status = topics.status
        self._own = [*map(topics.availability, meters), topics.status]
        self._retained = retained
        self._reporter = reporter
        self._heard: dict[str, bytes] = {}
        self._due_at: dict[str, float] = {}
        self._orphans: set[str] = set()
        self._is_overwritten = False

    def forget(self) -> None:
        """Discards the availability messages that were received on the previous connection."""
        self._heard, self._due_at, self._orphans = {}, {}, set()
        self._is_overwritten = False

    def hear(self, message: Message) -> None:
        topic, payload = message
        was_online = self._heard.get(topic) == ONLINE.encode()
        self._heard[topic] = payload
        self._due_at.pop(topic, None)
        if topic in self._own and not payload:
            # Another client has cleared one of this gateway's topics. That happens when a meter has
            # moved here and its former gateway cleans up, so publish every topic again.
            self._retained.send_again()
        elif topic == self._status and was_online and payload == OFFLINE.encode():
            self._is_overwritten = True
            online = {each for each, heard in self._heard.items() if heard == ONLINE.encode()}
            self._orphans = online.difference(self._own)
        elif topic == self._status and self._is_overwritten and payload == ONLINE.encode():
            # The warning waits until `online` is restored, because `offline` alone does not prove
            # that another client sent it. A broker that shuts down also sends it, as our own will.
            self._is_overwritten = False
            self._reporter.warn(
                f"another client set {topic} to offline, and this gateway has restored it; "
                "if that was a second gateway, give each its own [mqtt] prefix"
            )

    def restore(self, connection: Connection, now: float) -> None:
        # If a second gateway with the same topic prefix dies, its meters (the orphans) still show
        # `online`. Mark them offline. If that gateway is in fact alive, it marks them online again.
        while self._orphans and connection.room:
            connection.publish(self._orphans.pop(), OFFLINE.encode(), True, lambda _refusal: None)
        for topic in self._own:
            heard = self._heard.get(topic)
            if heard == ONLINE.encode() or self._retained.payload(topic) != ONLINE:
                self._due_at.pop(topic, None)
            elif topic not in self._due_at:
                self._due_at[topic] = now + (_REPEAT_S if heard is None else _ECHO_WITHIN_S)
            elif now >= self._due_at[topic]:
                self._due_at[topic] = now + _REPEAT_S
                self._retained.send_again([topic])


class Retraction:
    """Clears retained topics, in an order that causes no errors in Home Assistant's log.

    First the discovery message is cleared, and the meter is marked offline. The other topics are
    cleared once Home Assistant has had time to remove the meter's sensors, because a sensor's
    template would fail on an empty payload. After each step, `on_progress` is called with the
    topics that have yet to be cleared.
    """

    def __init__(
        self,
        topics: Collection[str],
        retained: Retained,
        warn: Callable[[str], None],
        on_progress: Callable[[Collection[str]], None],
    ) -> None:
        self._retained = retained
        self._warn = warn
        self._on_progress = on_progress
        self._emptied = set(filter(is_discovery, topics))
        self._waiting = set(topics) - self._emptied
        self._pause_s = _REMOVED_WITHIN_S if self._emptied else 0
        self._due_at: float | None = None
        for topic in filter(is_availability, topics):
            retained.publish(topic, OFFLINE)
        for topic in self._emptied:
            retained.publish(topic, "")

    @property
    def is_done(self) -> bool:
        return not self._emptied and not self._waiting

    def advance(self, now: float) -> None:
        if gone := {topic for topic in self._emptied if self._is_settled(topic)}:
            self._emptied -= gone
            self._on_progress(self._emptied | self._waiting)
        if self._emptied or not self._waiting:
            return
        self._due_at = self._due_at or now + self._pause_s
        if now >= self._due_at:
            self._emptied, self._waiting = self._waiting, set()
            for topic in sorted(self._emptied):
                self._retained.publish(topic, "")

    def _is_settled(self, topic: str) -> bool:
        if reason := self._retained.refusals.get(topic):
            # Do not retry. If the topic prefix was changed, the broker's ACL may deny the old
            # topics for good.
            self._retained.forget(topic)
            self._warn(
                f"the broker did not let us clear {topic} ({reason}); "
                "clear that retained message with another MQTT client"
            )
        return self._retained.payload(topic) is None


def retract(connection: Connection, topics: Collection[str], warn: Callable[[str], None]) -> None:
    """Clears retained topics, and blocks for the few seconds that takes. Raises BrokerError."""
    if any(map(is_discovery, topics)):
        time.sleep(BETWEEN_ANNOUNCEMENTS_S)
    with closing(Wakeup()) as wakeup:
        retained = Retained(wakeup)
        retraction = Retraction(topics, retained, warn, on_progress=lambda _left: None)
        while not retraction.is_done:
            retained.send(connection, time.monotonic())
            connection.poll(STEP_S, wakeup)
            retraction.advance(time.monotonic())
