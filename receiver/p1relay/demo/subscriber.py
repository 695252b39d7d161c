"""The demo's MQTT subscriber, which receives the readings as any other client would."""

import os
from collections.abc import Callable
from typing import NamedTuple

from p1relay.config import MqttConfig
from p1relay.service.mqtt.connection import Connection, connect
from p1relay.simulation.tally import Tally


class ReceivedReading(NamedTuple):
    number: int  # the reading's sequence number, starting at 1
    json: str
    frame_bytes: int
    airtime_ms: int  # how long the LoRa node has transmitted since the previous reading


def connect_as_guest(mqtt: MqttConfig) -> Connection:
    """Connects to the broker under a random client id. Raises BrokerError."""
    return connect(mqtt, f"p1relay-demo-{os.urandom(4).hex()}", None)


class Subscriber:
    def __init__(
        self,
        connection: Connection,
        topic: str,
        tally: Tally,
        show: Callable[[ReceivedReading], None],
    ) -> None:
        self.readings = 0
        self._connection = connection
        self._tally = tally
        self._show = show
        self._shown_airtime_us = 0
        self._frame_bytes = 0
        tally.observers.append(self._note_frame)
        connection.subscribe(topic)

    def watch(self, timeout_s: float) -> None:
        for _, payload in self._connection.poll(timeout_s):
            airtime_us = self._tally.node.total_us - self._shown_airtime_us
            self._shown_airtime_us += airtime_us
            self.readings += 1
            airtime_ms = round(airtime_us / 1000)
            self._show(
                ReceivedReading(self.readings, payload.decode(), self._frame_bytes, airtime_ms)
            )

    def _note_frame(self, frame: bytes) -> None:
        self._frame_bytes = len(frame)
