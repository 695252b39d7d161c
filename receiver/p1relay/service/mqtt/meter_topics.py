"""What one meter shows on its retained topics."""

from decimal import Decimal

from p1relay.config import Config, MeterConfig
from p1relay.decoding.reading.reading import Reading
from p1relay.service.mqtt.discovery import Device
from p1relay.service.mqtt.retained import Retained
from p1relay.service.mqtt.topics import OFFLINE, ONLINE, Topics


class MeterTopics:
    def __init__(
        self, config: Config, meter: MeterConfig, topics: Topics, retained: Retained
    ) -> None:
        self._name = meter.name
        self._topics = topics
        self._retained = retained
        self._device = Device(meter, topics) if config.home_assistant.discovery else None
        self._has_value_topics = config.mqtt.topic_per_value
        self._shown_fields: set[str] = set()
        self.show_online(False)

    def show_online(self, is_online: bool) -> None:
        self._retained.show(self._topics.availability(self._name), ONLINE if is_online else OFFLINE)

    def show_state(self, json: str) -> None:
        self._retained.show(self._topics.state(self._name), json)

    def show_link(self, json: str) -> None:
        self._retained.show(self._topics.link(self._name), json)

    def show_reading(self, reading: Reading, json: str) -> None:
        self.show_state(json)
        if self._device and self._device.learn(reading):
            self._retained.show(self._topics.discovery(self._name), self._device.to_json())
        if self._has_value_topics:
            self._show_values(reading)

    def _show_values(self, reading: Reading) -> None:
        values = {
            field: f"{value:f}" if isinstance(value, Decimal) else str(value)
            for field, value in reading.fields.items()
            if isinstance(value, int | Decimal | str)
        }
        # An empty payload takes a value that the meter no longer sends off the broker.
        gone = dict.fromkeys(self._shown_fields - values.keys(), "")
        self._shown_fields = set(values)
        for field, text in (gone | values).items():
            self._retained.show(self._topics.value(self._name, field), text)
