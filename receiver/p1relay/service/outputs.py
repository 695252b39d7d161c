"""Tells of one meter's readings once they are stored: MQTT, Home Assistant, TCP and the page."""

from collections.abc import Callable, Mapping
from datetime import datetime

from p1relay.config import Config, MeterConfig
from p1relay.decoding.reading.reading import Reading, to_json
from p1relay.service.bookkeeper import Bookkeeper
from p1relay.service.memory import MeterMemory
from p1relay.service.mqtt.home_assistant import HomeAssistant
from p1relay.service.mqtt.meter_topics import MeterTopics
from p1relay.service.mqtt.publisher import Publisher
from p1relay.service.reporter import Reporter
from p1relay.service.store.store import Store
from p1relay.service.tcp.server import TelegramServer


class Outputs:
    """For the intake's thread alone."""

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
            self._topics.show_state(
                newest.json.decode()
            )  # The meter is offline, so it is not live.
        self._home_assistant: HomeAssistant | None = None
        if config.home_assistant.discovery:
            self._home_assistant = HomeAssistant(
                config, meter, publisher.topics, self._topics, bookkeeper, MeterMemory(store, name)
            )

    def add(self, reading: Reading, received: datetime, steady: float, now: float) -> None:
        """`received` and `steady` are the clocks at its arrival, and `now` is the present."""
        stamp = received.isoformat(timespec="milliseconds")
        text = reading.to_json(received=stamp)
        merged = self._bookkeeper.book(reading, text.encode(), received.timestamp(), steady).reading
        self._pace.note_live(self._name)
        if self._home_assistant:
            self._home_assistant.show(merged.fields, stamp, now)
        self._topics.show_state(text if merged is reading else _state(merged, reading, stamp))
        self._topics.show_values(reading.fields, merged.fields, now)
        if self._server:
            self._server.send_reading(reading, merged.fields, received)
        self._overview.note_reading(self._name, merged)

    def show_link(self, json: str) -> None:
        self._topics.show_link(json)

    def set_online(self, is_online: bool) -> None:
        if self._server and not is_online:
            self._server.forget_latest()
        if self._home_assistant:
            self._home_assistant.flush(self._clock())  # Otherwise old values would pass as live.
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
    """Without an earlier list's time, which would misdate this one's values."""
    fields = {**merged.fields, "received": stamp}
    if "timestamp" not in sent.fields:
        fields.pop("timestamp", None)
    return to_json(fields)
