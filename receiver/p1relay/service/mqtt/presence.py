"""Restores `online` when a demo or a second gateway with the same prefix overwrites it."""

from p1relay.service.mqtt.connection import Connection, Message
from p1relay.service.mqtt.retained import Retained
from p1relay.service.mqtt.topics import OFFLINE, ONLINE, Topics
from p1relay.service.reporter import Reporter

_ECHO_WITHIN_S = 0.5
_REPEAT_S = 10  # where the broker's ACL does not let us read our own topics


class Presence:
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
        """For a new connection."""
        self._heard, self._due_at, self._orphans = {}, {}, set()
        self._is_overwritten = False

    def hear(self, message: Message) -> None:
        topic, payload = message
        was_online = self._heard.get(topic) == ONLINE.encode()
        self._heard[topic] = payload
        self._due_at.pop(topic, None)
        if topic in self._own and not payload:
            self._retained.send_again()  # the meter has moved here, and its old gateway retracts it
        elif topic == self._status and was_online and payload == OFFLINE.encode():
            self._is_overwritten = True
            online = {each for each, heard in self._heard.items() if heard == ONLINE.encode()}
            self._orphans = online.difference(self._own)
        elif topic == self._status and self._is_overwritten and payload == ONLINE.encode():
            # No sooner: a broker that stops sends us our own will before it hangs up.
            self._is_overwritten = False
            self._reporter.warn(
                f"another client set {topic} to offline, and this gateway has restored it; "
                "if that was a second gateway, give each its own [mqtt] prefix"
            )

    def restore(self, connection: Connection, now: float) -> None:
        # Our `online` must not make a dead gateway's meters look live. One that runs undoes this.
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
