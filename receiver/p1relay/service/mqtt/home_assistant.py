"""Publishes a meter's discovery message, and the topic that Home Assistant's sensors read.

Home Assistant counts every rise of an energy register as consumption, and takes a fall for a reset
to zero. One false value would corrupt its statistics. So the topic does not carry the raw
registers, but running totals that rise only by real consumption.
"""

from collections.abc import Mapping
from contextlib import suppress

from p1relay.config import Config, MeterConfig
from p1relay.decoding.reading.fields import FIELDS, Kind
from p1relay.decoding.reading.reading import Fields, to_json
from p1relay.metering.token_bucket import TokenBucket
from p1relay.service.bookkeeper import Bookkeeper
from p1relay.service.mqtt.discovery import LONGEST_STATE, DiscoveryDevice
from p1relay.service.mqtt.meter_topics import MeterTopics
from p1relay.service.mqtt.topics import Topics
from p1relay.service.store.store import MeterValues

_SENSORS = "sensors"
# A token bucket limits updates to Home Assistant to one per interval. It holds a little more than
# one token, so that a reading that arrives a moment early is not held back.
THROTTLE_CAPACITY = 1.1


class HomeAssistant:
    def __init__(
        self,
        config: Config,
        meter: MeterConfig,
        topics: Topics,
        shown: MeterTopics,
        bookkeeper: Bookkeeper,
        memory: MeterValues,
    ) -> None:
        self._announcement_topic = topics.discovery(meter.name)
        self._topic = topics.home_assistant(meter.name)
        # After an upgrade from p1relay 0.1, Home Assistant's last totals are on this topic.
        self._state_topic = topics.state(meter.name)
        self._shown = shown
        self._bookkeeper = bookkeeper
        self._memory = memory
        self._device = DiscoveryDevice(meter, topics)
        self._throttle = TokenBucket(config.home_assistant.interval_s, THROTTLE_CAPACITY)
        self._waiting: Fields | None = None
        if shown.has_used(self._announcement_topic):
            memory.recall(_SENSORS, self._device.learn_announcement)
        self._has_inherited = False

    def inherit(self, retained: Mapping[str, bytes], now: float) -> None:
        """Restores the sensors and energy totals that the last run gave Home Assistant.

        `retained` holds the broker's retained payloads by topic, or nothing if its ACL denies
        reading. Publishing starts only once this call succeeds, because the gateway's own saved
        totals may be older than Home Assistant's.
        """
        if self._has_inherited:
            return
        with suppress(KeyError, ValueError):
            self._device.learn_announcement(retained[self._announcement_topic].decode())
        self._bookkeeper.inherit(retained.get(self._topic), retained.get(self._state_topic))
        self._has_inherited = True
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
        """Publishes the values that the rate limit is holding back, if there are any."""
        if self._waiting and self._has_inherited:
            self._throttle.take(now)
            self._shown.show(self._topic, to_json(self._payload(self._waiting)))
            self._waiting = None

    def _announce(self) -> None:
        if self._device.is_known and self._has_inherited:
            announcement = self._device.to_json()
            self._memory.remember(_SENSORS, announcement, is_urgent=True)
            self._shown.show(self._announcement_topic, announcement)

    def _payload(self, fields: Fields) -> Fields:
        """Builds the payload that Home Assistant's sensors read.

        Raw energy registers are replaced by totals that are cleaned of false jumps. Lists are left
        out, except for the sub-meters in `mbus`, and texts are cut to Home Assistant's limit.
        """
        shown = {
            name: value[:LONGEST_STATE] if isinstance(value, str) else value
            for name, value in fields.items()
            if name == "mbus" or (name in FIELDS and FIELDS[name].kind != Kind.LIST)
        }
        return self._bookkeeper.judge.message(shown)
