"""Passes one meter's committed readings to MQTT, TCP clients and the status page.

The outputs decide nothing about a reading. They only format it.
"""

from collections.abc import Mapping
from datetime import datetime
from typing import NamedTuple, Self

from p1relay.config import Config, MeterConfig
from p1relay.decoding.reading.reading import Reading, to_json
from p1relay.health.overview import Overview
from p1relay.metering.judge import CurrentTotals, EarlierTotals
from p1relay.service.mqtt.home_assistant import HomeAssistant
from p1relay.service.mqtt.meter_topics import MeterTopics
from p1relay.service.mqtt.publisher import Publisher
from p1relay.service.store.store import MeterValues, Store
from p1relay.service.tcp.server import TelegramServer


class Stamped(NamedTuple):
    """A reading with its time of arrival."""

    reading: Reading
    received: datetime
    stamp: str  # `received`, as the field of that name gives it
    json: str  # the payload of the `readings` topic

    @classmethod
    def of(cls, reading: Reading, received: datetime) -> Self:
        stamp = received.isoformat(timespec="milliseconds")
        return cls(reading, received, stamp, reading.to_json(received=stamp))


class Outputs:
    """Every argument named `now` is the current time by the monotonic clock."""

    def __init__(
        self,
        config: Config,
        meter: MeterConfig,
        store: Store,
        publisher: Publisher,
        server: TelegramServer | None,
        overview: Overview,
    ) -> None:
        self._name = name = meter.name
        self._pace = publisher.pace
        self._server = server
        self._overview = overview
        self._topics = MeterTopics(config, name, publisher.topics, publisher.retained, store)
        if newest := store.newest(name):
            # Publish the last stored reading. The meter is still marked offline, so subscribers
            # will not mistake that reading for a live one.
            self._topics.publish_state(newest.json.decode())
        self._home_assistant: HomeAssistant | None = None
        if config.home_assistant.discovery:
            self._home_assistant = HomeAssistant(
                config, meter, publisher.topics, self._topics, MeterValues(store, name)
            )

    def publish(self, sent: Stamped, merged: Reading, totals: CurrentTotals, now: float) -> None:
        """`merged` is the reading plus the fields of earlier frames, if the meter spreads them."""
        self._pace.note_live(self._name)
        if self._home_assistant:
            self._home_assistant.publish(merged.fields | {"received": sent.stamp}, totals, now)
        state = _state(sent, merged)
        self._topics.publish_state(state)
        self._topics.publish_values(sent.reading.fields, merged.fields, now)
        if self._server:
            self._server.send_reading(sent.reading, merged.fields, sent.received)
        self._overview.note_reading(self._name, merged, state)

    def publish_link(self, json: str) -> None:
        self._topics.publish_link(json)

    def publish_availability(self, is_online: bool, now: float) -> None:
        if self._server and not is_online:
            self._server.forget_latest()
        # First send any values that the rate limit is holding back. Otherwise Home Assistant could
        # show older values as live when the meter's availability changes.
        self.flush(now)
        self._topics.publish_availability(is_online)
        self._overview.set_online(self._name, is_online)

    def recall(
        self, retained: Mapping[str, bytes]
    ) -> tuple[EarlierTotals | None, EarlierTotals | None]:
        """Reads the last run's retained messages. See `HomeAssistant.recall`."""
        return self._home_assistant.recall(retained) if self._home_assistant else (None, None)

    def resume(self, totals: CurrentTotals, now: float) -> None:
        if self._home_assistant:
            self._home_assistant.resume(totals, now)

    def tick(self, now: float) -> None:
        if self._home_assistant:
            self._home_assistant.tick(now)

    def flush(self, now: float) -> None:
        if self._home_assistant:
            self._home_assistant.flush(now)


def _state(sent: Stamped, merged: Reading) -> str:
    """Builds the payload of the `state` topic.

    A timestamp from an earlier frame is left out, since it would misdate the newest values.
    """
    if merged is sent.reading:
        return sent.json
    fields = {**merged.fields, "received": sent.stamp}
    if "timestamp" not in sent.reading.fields:
        fields.pop("timestamp", None)
    return to_json(fields)
