"""What Home Assistant gets of one meter: its announcement, and a topic that its sensors read.

That topic has totals in place of the meter's counts, since Home Assistant books every rise of a
register, and the whole register after a fall.
"""

import json
from collections.abc import Mapping
from contextlib import suppress
from decimal import Decimal

from p1relay.config import Config, MeterConfig
from p1relay.decoding.reading.fields import FIELDS, Kind
from p1relay.decoding.reading.reading import Fields, Value, to_json
from p1relay.metering.samples import REGISTER_UNITS, medium_of, register_name, submeters
from p1relay.metering.token_bucket import TokenBucket
from p1relay.service.guarded_totals import GuardedTotals
from p1relay.service.memory import MeterMemory
from p1relay.service.mqtt.discovery import LONGEST_STATE, Device
from p1relay.service.mqtt.meter_topics import MeterTopics
from p1relay.service.mqtt.topics import Topics

_SENSORS = "sensors"
# With a little over one token, a meter that sends at just the interval loses nothing to jitter.
THROTTLE_CAPACITY = 1.1


class HomeAssistant:
    def __init__(
        self,
        config: Config,
        meter: MeterConfig,
        topics: Topics,
        shown: MeterTopics,
        totals: GuardedTotals,
        memory: MeterMemory,
    ) -> None:
        self._announcement_topic = topics.discovery(meter.name)
        self._topic = topics.home_assistant(meter.name)
        self._state_topic = topics.state(meter.name)  # which the sensors of version 0.1 read
        self._shown = shown
        self._totals = totals
        self._memory = memory
        self._device = Device(meter, topics)
        self._throttle = TokenBucket(config.home_assistant.interval_s, THROTTLE_CAPACITY)
        self._waiting: Fields | None = None
        if shown.has_used(self._announcement_topic):
            memory.recall(_SENSORS, self._device.learn_announcement)
        self._is_inheriting = not (self._device.is_known and totals.is_remembered)
        self._announce()

    @property
    def wanted_topics(self) -> list[str]:
        """With nothing remembered, these tell what Home Assistant has been given before."""
        topics = [self._announcement_topic, self._topic, self._state_topic]
        return topics if self._is_inheriting else []

    def inherit(self, retained: Mapping[str, bytes], now: float) -> None:
        """Gets those of the `wanted_topics` that the broker has and lets us read."""
        if not self._is_inheriting:
            return
        self._is_inheriting = False
        with suppress(KeyError, ValueError):
            self._device.learn_announcement(retained[self._announcement_topic].decode())
        if payload := retained.get(self._topic) or retained.get(self._state_topic):
            with suppress(ValueError):
                self._totals.inherit(json.loads(payload, parse_float=Decimal))
        self._announce()
        self.tick(now)

    def show(self, fields: Fields, received: str, now: float) -> None:
        self._waiting = {**fields, "received": received}
        if self._device.learn(fields):
            self._announce()
        self.tick(now)

    def tick(self, now: float) -> None:
        if not self._throttle.wait_s(now):
            self.flush(now)

    def flush(self, now: float) -> None:
        """Shows the values that wait for the interval to pass."""
        if self._waiting and not self._is_inheriting:
            self._throttle.take(now)
            self._shown.show(self._topic, to_json(self._payload(self._waiting)))
            self._waiting = None

    def _announce(self) -> None:
        if self._device.is_known and not self._is_inheriting:
            announcement = self._device.to_json()
            self._memory.remember(_SENSORS, announcement, is_urgent=True)
            self._shown.show(self._announcement_topic, announcement)

    def _payload(self, fields: Fields) -> Fields:
        payload: dict[str, Value] = {}
        for name, value in fields.items():
            if name in REGISTER_UNITS:
                payload[name] = self._totals.shown(name)
            elif name in FIELDS and FIELDS[name].kind != Kind.LIST:
                payload[name] = value[:LONGEST_STATE] if isinstance(value, str) else value
        payload["mbus"] = [
            {**each, "type": medium_of(each), "value": self._totals.shown(register_name(each))}
            for each in submeters(fields)
        ]
        return payload | {"offsets": self._totals.offsets}
