"""Builds the MQTT discovery message that gives Home Assistant a sensor for each meter field."""

import json
from typing import Any, NamedTuple

from p1relay.config import MeterConfig
from p1relay.decoding.reading.fields import FIELDS, FieldInfo, Kind
from p1relay.decoding.reading.reading import Fields
from p1relay.metering.samples import channel_of, medium_of, register_name, submeters
from p1relay.service.mqtt.topics import Topics

_DEVICE_DETAILS = {"meter_id": "serial_number", "header": "model"}

Options = dict[str, object]

LONGEST_STATE = 255
_UNITS = {"m3": "m³"}  # Home Assistant rejects the spelling "m3".
_DEVICE_CLASSES = {
    "kWh": "energy",
    "GJ": "energy",
    "kvarh": "reactive_energy",
    "W": "power",
    "var": "reactive_power",
    "VA": "apparent_power",
    "V": "voltage",
    "A": "current",
    "Hz": "frequency",
}
_VOLUME_CLASSES = {"gas": "gas", "water": "water", "warm_water": "water"}
# Sensors in these units are disabled by default. Few users want them, and every enabled sensor adds
# a row to Home Assistant's database for each reading.
_SPECIALIST_UNITS = ("kvarh", "var", "VA")
_WANTED_TEXTS = ("message", "message_code")
_DIAGNOSTIC: Options = {"entity_category": "diagnostic"}


class _Channel(NamedTuple):
    number: int
    medium: str
    unit: str


class DiscoveryDevice:
    """A meter as a Home Assistant device.

    Sensors are added but never removed, so a sensor whose field is missing for a while shows as
    unknown.
    """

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
        """Adds a sensor for each new field, and notes the meter's serial number and model.

        Returns whether the discovery message has changed as a result.
        """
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
        """Adds the sensors of an earlier discovery message. Raises ValueError for a bad one."""
        try:
            announcement: dict[str, Any] = json.loads(text)
            for key, options in announcement["components"].items():
                if channel := channel_of(key):
                    unit = options["unit_of_measurement"].replace("³", "3")
                    self._channels.setdefault(key, _Channel(*channel, unit))
                elif _is_sensor(key):
                    self._fields[key] = None
            for detail in announcement["device"].keys() & _DEVICE_DETAILS.values():
                self._details.setdefault(detail, announcement["device"][detail])
        except (TypeError, LookupError, AttributeError, RecursionError) as error:
            raise ValueError("not an announcement") from error

    def to_json(self) -> str:
        name, topics = self._meter.name, self._topics
        device_id = topics.device_id(name)
        gateway_only = [{"topic": topics.status}]
        link = link_sensors() if self._meter.node is not None else {}
        # The sensor that counts rejected frames stays available while the meter is offline, since
        # the rejections may be the reason why it is offline.
        link["rejections"] = rejections_sensor() | {"availability": gateway_only}
        own = {name: field_sensor(FIELDS[name]) for name in self._fields}
        own |= {key: channel_sensor(*channel) for key, channel in self._channels.items()}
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
    """Whether a field gets a sensor in Home Assistant.

    The field `received`, the time of arrival, gets none because it changes with every reading.
    """
    is_field = name in FIELDS and FIELDS[name].kind != Kind.LIST
    return is_field and name not in _DEVICE_DETAILS and name != "received"


def field_sensor(info: FieldInfo) -> Options:
    # The template uses `get`, since Home Assistant logs a warning for a missing key. `get` gives
    # None instead, which Home Assistant shows as "unknown".
    value = f"value_json.get('{info.name}')"
    if info.kind == Kind.REGISTER:
        options = _register(info.label, value, info.unit, info.name.partition("_")[0])
    elif info.kind == Kind.TEXT:
        options = _sensor(info.label, f"({value} or '')[:{LONGEST_STATE}]") | _DIAGNOSTIC
    elif info.kind == Kind.TIME:
        options = _sensor(info.label, value, device_class="timestamp") | _DIAGNOSTIC
    elif info.kind == Kind.MEASUREMENT:
        is_factor = info.name.startswith("power_factor")
        device_class = "power_factor" if is_factor else _DEVICE_CLASSES.get(info.unit or "")
        options = _sensor(info.label, value, info.unit, device_class, "measurement")
    else:
        options = _sensor(info.label, value)
    if "_limit_" in info.name or (info.kind in (Kind.COUNT, Kind.STATE) and info.name != "tariff"):
        options |= _DIAGNOSTIC
    is_detail = info.kind in (Kind.TEXT, Kind.TIME) and info.name not in _WANTED_TEXTS
    if is_detail or info.unit in _SPECIALIST_UNITS or info.name == "frame_counter":
        options["enabled_by_default"] = False
    return options


def channel_sensor(channel: int, medium: str, unit: str) -> Options:
    value = (
        f"value_json.get('mbus', []) | selectattr('channel', 'eq', {channel})"
        f" | selectattr('type', 'eq', '{medium}') | map(attribute='value') | first | default(none)"
    )
    label = f"{medium.replace('_', ' ').capitalize()}, channel {channel}"
    return _register(label, value, unit, medium)


def link_sensors() -> dict[str, Options]:
    def level(label: str, name: str, unit: str) -> Options:
        return _sensor(label, f"value_json.get('{name}')", unit, "signal_strength", "measurement")

    def share(label: str, name: str) -> Options:
        value = f"value_json.get('{name}')"
        percent = f"none if {value} is none else ({value} * 100) | round(2)"
        return _sensor(label, percent, "%", state_class="measurement")

    sensors = {
        "rssi_dbm": level("Signal strength", "rssi_dbm", "dBm"),
        "snr_db": level("Signal to noise", "snr_db", "dB"),
        "margin_db": level("Link margin", "margin_db", "dB"),
        "delivery_rate": share("Frames delivered", "delivery_rate"),
        "node_duty_cycle": share("Node duty cycle", "node_duty_cycle"),
        "spreading_factor": _sensor("Spreading factor", "value_json.get('spreading_factor')"),
        "node_reset_cause": _sensor("Node reset cause", "value_json.get('node_reset_cause')"),
        # The device's own `sw_version` would pass for the meter's firmware.
        "node_version": _sensor("Node version", "value_json.get('node_version')"),
        "node_uptime_s": _sensor("Node uptime", "value_json.get('node_uptime_s')", "s", "duration")
        | {"enabled_by_default": False},
    }
    return {name: options | _DIAGNOSTIC for name, options in sensors.items()}


def rejections_sensor() -> Options:
    total = "value_json.rejections.values() | sum"
    return _sensor("Rejected frames", total, state_class="total_increasing") | _DIAGNOSTIC


def _register(label: str, value: str, unit: str | None, medium: str) -> Options:
    device_class = _VOLUME_CLASSES.get(medium) if unit == "m3" else _DEVICE_CLASSES.get(unit or "")
    # If a sensor is unavailable for ten days, Home Assistant restarts its long-term sum at zero.
    # With no availability topics, this sensor stays available even while the meter is offline.
    return _sensor(label, value, unit, device_class, "total_increasing") | {"availability": []}


def _sensor(
    label: str,
    value: str,
    unit: str | None = None,
    device_class: str | None = None,
    state_class: str | None = None,
) -> Options:
    options = {
        "platform": "sensor",
        "name": label,
        "value_template": "{{ " + value + " }}",
        "unit_of_measurement": _UNITS.get(unit or "", unit),
        "device_class": device_class,
        "state_class": state_class,
    }
    return {name: option for name, option in options.items() if option is not None}
