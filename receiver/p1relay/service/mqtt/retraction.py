"""Takes retained topics off the broker, in an order that logs no errors in Home Assistant.

First the announcement goes, and the meter is set offline. The other topics follow once Home
Assistant has had time to remove its sensors, whose templates would fail on an empty payload.
"""

import time
from collections.abc import Callable, Collection
from contextlib import closing

from p1relay.service.mqtt.connection import Connection
from p1relay.service.mqtt.retained import BETWEEN_ANNOUNCEMENTS_S, Retained
from p1relay.service.mqtt.topics import OFFLINE, is_availability, is_discovery
from p1relay.service.worker import STEP_S, Wakeup

_REMOVED_WITHIN_S = 2


class Retraction:
    """`on_progress` gets the topics that are left, each time there are fewer."""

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
            retained.show(topic, OFFLINE)
        for topic in self._emptied:
            retained.show(topic, "")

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
                self._retained.show(topic, "")

    def _is_settled(self, topic: str) -> bool:
        if reason := self._retained.refusals.get(topic):
            self._retained.forget(topic)  # as under a prefix that is no longer ours
            self._warn(f"the broker did not let us clear {topic} ({reason})")
        return self._retained.payload(topic) is None


def retract(connection: Connection, topics: Collection[str], warn: Callable[[str], None]) -> None:
    """For a service that has just stopped for good. Takes seconds. Raises BrokerError."""
    if any(map(is_discovery, topics)):
        time.sleep(BETWEEN_ANNOUNCEMENTS_S)
    with closing(Wakeup()) as wakeup:
        retained = Retained(wakeup)
        retraction = Retraction(topics, retained, warn, on_progress=lambda _left: None)
        while not retraction.is_done:
            retained.send(connection, time.monotonic())
            connection.poll(STEP_S, wakeup)
            retraction.advance(time.monotonic())
