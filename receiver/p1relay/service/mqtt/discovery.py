"""A meter as a Home Assistant device, with the sensors that its readings have shown it to have."""

import json
from collections.abc import Mapping
from typing import Any, NamedTuple, cast

from p1relay.config import MeterConfig
from p1relay.decoding.reading.fields import Kind, describe
from p1relay.decoding.reading.reading import Reading
from p1relay.service.mqtt import sensors
from p1relay.service.mqtt.topics import Topics

_DEVICE_DETAILS = {"meter_id": "serial_number", "header": "model"}


class _Channel(NamedTuple):
    number: int
    medium: str
    unit: str


class Device:
    """Only ever gains sensors: one whose field is missing for a while shows as unknown."""

    def __init__(self, meter: MeterConfig, topics: Topics) -> None:
        self._meter = meter
        self._topics = topics
        # Each with whether it has been above zero.
        self._fields: dict[str, bool] = {}
        self._channels: dict[_Channel, bool] = {}
        self._details: dict[str, object] = {}

    def learn(self, reading: Reading) -> bool:
        """Whether the device has changed."""
        before = dict(self._fields), dict(self._channels), dict(self._details)
        for name, value in reading.fields.items():
            info = describe(name)
            if value is None or info is None or info.kind == Kind.LIST:
                continue
            if name in _DEVICE_DETAILS:
                self._details[_DEVICE_DETAILS[name]] = value
            elif not self._fields.get(name):
                self._fields[name] = info.kind == Kind.REGISTER and bool(value)
        for device in cast(list[Mapping[str, Any]], reading.fields.get("mbus", [])):
            if device.get("value") is not None:
                channel = _Channel(device["channel"], device["type"] or "meter", device["unit"])
                self._channels[channel] = self._channels.get(channel) or bool(device["value"])
        return before != (self._fields, self._channels, self._details)

    def to_json(self) -> str:
        name, topics = self._meter.name, self._topics
        device_id = topics.device_id(name)
        gateway_only = [{"topic": topics.status}]
        link = sensors.of_radio_link() if self._meter.node is not None else {}
        # This one matters most while the meter is offline.
        link["rejections"] = sensors.of_rejections() | {"availability": gateway_only}
        sensors_by_topic = {topics.state(name): self._meter_sensors(), topics.link(name): link}
        return json.dumps(
            {
                "device": {"identifiers": [device_id], "name": name, **self._details},
                "origin": {"name": "p1relay"},
                "availability": [*gateway_only, {"topic": topics.availability(name)}],
                "availability_mode": "all",
                "components": {
                    key: options | {"unique_id": f"{device_id}.{key}", "state_topic": topic}
                    for topic, group in sensors_by_topic.items()
                    for key, options in group.items()
                },
            }
        )

    def _meter_sensors(self) -> dict[str, sensors.Options]:
        found = {
            name: sensors.of_field(info, has_counted)
            for name, has_counted in self._fields.items()
            if (info := describe(name))
        }
        media = [channel.medium for channel in self._channels]
        for channel, has_counted in self._channels.items():
            is_repeated = f"{channel.medium}_{channel.unit.lower()}" in self._fields
            if not is_repeated or media.count(channel.medium) > 1:
                key = f"mbus_{channel.number}_{channel.medium}"
                found[key] = sensors.of_channel(*channel, has_counted)
        return found
