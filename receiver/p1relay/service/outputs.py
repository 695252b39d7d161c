"""Stores one meter's readings, and passes them to MQTT, TCP clients and the status page."""

from collections.abc import Callable, Mapping
from datetime import datetime

from p1relay.config import Config, MeterConfig
from p1relay.decoding.reading.reading import Reading, to_json
from p1relay.service.bookkeeper import Bookkeeper
from p1relay.service.mqtt.home_assistant import HomeAssistant
from p1relay.service.mqtt.meter_topics import MeterTopics
from p1relay.service.mqtt.publisher import Publisher
from p1relay.service.reporter import Reporter
from p1relay.service.store.store import MeterValues, Store
from p1relay.service.tcp.server import TelegramServer


class Outputs:
    """Stores and publishes one meter's readings. Only the thread that decodes frames may use it."""

    def __init__(
        self,
        config: Config,
        meter: MeterConfig,
        bookkeeper: Bookkeeper,
        store: Store,
        publisher: Publisher,
        server: TelegramServer | None,
        reporter: Reporter,
        clock: Callable[[], float],
    ) -> None:
        self._name = name = meter.name
        self._bookkeeper = bookkeeper
        self._pace = publisher.pace
        self._server = server
        self._overview = reporter.overview
        self._clock = clock
        self._topics = MeterTopics(config, name, publisher.topics, publisher.retained, store)
        if newest := store.newest(name):
            # Publish the last stored reading. The meter is still marked offline, so subscribers
            # will not mistake that reading for a live one.
            self._topics.show_state(newest.json.decode())
        self._home_assistant: HomeAssistant | None = None
        if config.home_assistant.discovery:
            self._home_assistant = HomeAssistant(
                config, meter, publisher.topics, self._topics, bookkeeper, MeterValues(store, name)
            )

    def add(self, reading: Reading, received: datetime, steady: float, now: float) -> None:
        """Stores and publishes a reading.

        `received` is the reading's arrival time by the wall clock, and `steady` is the same moment
        by the monotonic clock. `now` is the current time by the monotonic clock.
        """
        stamp = received.isoformat(timespec="milliseconds")
        text = reading.to_json(received=stamp)
        merged = self._bookkeeper.book(reading, text.encode(), received.timestamp(), steady).reading
        self._pace.note_live(self._name)
        if self._home_assistant:
            self._home_assistant.show(merged.fields, stamp, now)
        state = text if merged is reading else _state(merged, reading, stamp)
        self._topics.show_state(state)
        self._topics.show_values(reading.fields, merged.fields, now)
        if self._server:
            self._server.send_reading(reading, merged.fields, received)
        self._overview.note_reading(self._name, merged, state)

    def show_link(self, json: str) -> None:
        self._topics.show_link(json)

    def set_online(self, is_online: bool) -> None:
        if self._server and not is_online:
            self._server.forget_latest()
        if self._home_assistant:
            # First send any values that the rate limit is holding back. Otherwise Home Assistant
            # could show older values as live when the meter's availability changes.
            self._home_assistant.flush(self._clock())
        self._topics.show_online(is_online)
        self._overview.set_online(self._name, is_online)

    def inherit(self, retained: Mapping[str, bytes]) -> None:
        if self._home_assistant:
            self._home_assistant.inherit(retained, self._clock())

    def tick(self, now: float) -> None:
        if self._home_assistant:
            self._home_assistant.tick(now)

    def close(self) -> None:
        self._bookkeeper.save()
        if self._home_assistant:
            self._home_assistant.flush(self._clock())


def _state(merged: Reading, sent: Reading, stamp: str) -> str:
    """Builds the payload of the `state` topic.

    Some meters spread their fields over several frames. `sent` is the newest frame's reading, and
    `merged` adds the fields of earlier frames. A timestamp from an earlier frame is left out, since
    it would misdate the newest values.
    """
    fields = {**merged.fields, "received": stamp}
    if "timestamp" not in sent.fields:
        fields.pop("timestamp", None)
    return to_json(fields)
