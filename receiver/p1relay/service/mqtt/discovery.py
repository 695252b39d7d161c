"""A meter as a Home Assistant device, with the sensors that its readings have shown it to have."""

import json
import re
from typing import Any, NamedTuple

from p1relay.config import MeterConfig
from p1relay.decoding.reading.fields import FIELDS, Kind
from p1relay.decoding.reading.reading import Fields
from p1relay.metering.samples import medium_of, register_name, submeters
from p1relay.service.mqtt import sensors
from p1relay.service.mqtt.topics import Topics

_DEVICE_DETAILS = {"meter_id": "serial_number", "header": "model"}
_CHANNEL_KEY = re.compile(r"mbus_(\d+)_(\w+)")


class _Channel(NamedTuple):
    number: int
    medium: str
    unit: str


class Device:
    """Only ever gains sensors: one whose field is missing for a while shows as unknown."""

    def __init__(self, meter: MeterConfig, topics: Topics) -> None:
        self._meter = meter
        self._topics = topics
        self._fields: dict[str, None] = {}  # an ordered set
        self._channels: dict[str, _Channel] = {}
        self._details: dict[str, object] = {}

    @property
    def is_known(self) -> bool:
        return bool(self._fields or self._channels or self._details)

    def learn(self, fields: Fields) -> bool:
        """Whether the device has changed."""
        before = len(self._fields), dict(self._channels), dict(self._details)
        for name, value in fields.items():
            if name in _DEVICE_DETAILS and value is not None:
                self._details[_DEVICE_DETAILS[name]] = value
            elif value is not None and _is_sensor(name):
                self._fields[name] = None
        devices = submeters(fields)
        media = [medium_of(device) for device in devices]
        for device, medium in zip(devices, media, strict=True):
            is_repeated = f"{medium}_{device['unit'].lower()}" in self._fields
            if not is_repeated or media.count(medium) > 1:
                channel = _Channel(device["channel"], medium, device["unit"])
                self._channels[register_name(device)] = channel
        return before != (len(self._fields), self._channels, self._details)

    def learn_announcement(self, text: str) -> None:
        """Takes over the sensors of an earlier announcement. Raises ValueError."""
        try:
            announcement: dict[str, Any] = json.loads(text)
            for key, options in announcement["components"].items():
                if channel := _CHANNEL_KEY.fullmatch(key):
                    unit = options["unit_of_measurement"].replace("³", "3")
                    self._channels.setdefault(key, _Channel(int(channel[1]), channel[2], unit))
                elif _is_sensor(key):
                    self._fields[key] = None
            for detail in announcement["device"].keys() & _DEVICE_DETAILS.values():
                self._details.setdefault(detail, announcement["device"][detail])
        except (TypeError, LookupError, AttributeError) as error:
            raise ValueError("not an announcement") from error

    def to_json(self) -> str:
        name, topics = self._meter.name, self._topics
        device_id = topics.device_id(name)
        gateway_only = [{"topic": topics.status}]
        link = sensors.of_radio_link() if self._meter.node is not None else {}
        # This one matters most while the meter is offline.
        link["rejections"] = sensors.of_rejections() | {"availability": gateway_only}
        own = {name: sensors.of_field(FIELDS[name]) for name in self._fields}
        own |= {key: sensors.of_channel(*channel) for key, channel in self._channels.items()}
        sensors_by_topic = {topics.home_assistant(name): own, topics.link(name): link}
        return json.dumps(
            {
                "device": {"identifiers": [device_id], "name": name}
                | dict(sorted(self._details.items())),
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


def _is_sensor(name: str) -> bool:
    """The gateway's own `received` is none: it would cost a row for each reading."""
    is_field = name in FIELDS and FIELDS[name].kind != Kind.LIST
    return is_field and name not in _DEVICE_DETAILS and name != "received"
