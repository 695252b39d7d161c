"""The retained topics. Only the newest payload of each counts, so they never form a backlog."""

import math
import threading
from collections.abc import Iterable
from functools import partial

from p1relay.service.backoff import Backoff
from p1relay.service.mqtt.connection import Connection
from p1relay.service.mqtt.packet_limit import shortened
from p1relay.service.mqtt.topics import is_discovery
from p1relay.service.worker import Wakeup

# Up to minutes, since some brokers hang up at each refusal.
RETRY_S = (2, 300)
# Home Assistant drops part of an announcement that comes while it is busy with the one before.
BETWEEN_ANNOUNCEMENTS_S = 1


class Retained:
    """Any thread may `show`. The rest is for the publisher's."""

    def __init__(self, wakeup: Wakeup) -> None:
        self.refusals: dict[str, str] = {}  # the broker's reason, by topic
        self.too_large: dict[str, int] = {}  # the payload's size, by topic
        self._wakeup = wakeup
        self._lock = threading.Lock()
        self._payloads: dict[str, str] = {}  # in the order in which they were last shown
        self._unsent: dict[str, None] = {}  # an ordered set
        self._announced_at: dict[str, float] = {}
        self._retry = Backoff(*RETRY_S)
        self._retried: set[str] = set()  # refused, and due for another try

    @property
    def topics(self) -> list[str]:
        with self._lock:
            return list(self._payloads)

    def show(self, topic: str, payload: str) -> None:
        """An empty payload takes the topic off the broker."""
        with self._lock:
            self._payloads.pop(topic, None)
            self._payloads[topic] = payload
            self._unsent[topic] = None
        self._wakeup.ring()

    def payload(self, topic: str) -> str | None:
        """None once the broker has taken an empty one."""
        with self._lock:
            return self._payloads.get(topic)

    def forget(self, topic: str) -> None:
        with self._lock:
            self._payloads.pop(topic, None)
            self._unsent.pop(topic, None)
        self.refusals.pop(topic, None)

    def send_again(self, topics: Iterable[str] | None = None) -> None:
        """Without `topics`, for a broker or a subscriber that may have forgotten everything."""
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
        """Announcements go first: they say which of the other topics Home Assistant is to read."""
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
                # Home Assistant warns if a device is retracted twice.
                del self._payloads[topic]
                self._unsent.pop(topic, None)
