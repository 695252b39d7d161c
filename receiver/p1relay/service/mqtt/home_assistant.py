"""Publishes a meter's discovery message, and the topic that Home Assistant's sensors read.

Home Assistant counts every rise of an energy register as consumption, and takes a fall for a reset
to zero. One false value would corrupt its statistics. So the topic does not carry the raw
registers, but running totals that rise only by real consumption.
"""

from collections.abc import Mapping
from contextlib import suppress

from p1relay.config import Config, MeterConfig
from p1relay.decoding.reading.reading import Fields
from p1relay.metering.judge import CurrentTotals, EarlierTotals
from p1relay.metering.token_bucket import TokenBucket
from p1relay.service.mqtt.discovery import DiscoveryDevice
from p1relay.service.mqtt.meter_topics import MeterTopics
from p1relay.service.mqtt.topics import Topics
from p1relay.service.mqtt.totals_payload import payload_of, totals_in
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
        meter_topics: MeterTopics,
        memory: MeterValues,
    ) -> None:
        self._announcement_topic = topics.discovery(meter.name)
        self._topic = topics.home_assistant(meter.name)
        self._state_topic = topics.state(meter.name)
        self._meter_topics = meter_topics
        self._memory = memory
        self._device = DiscoveryDevice(meter, topics)
        self._throttle = TokenBucket(config.home_assistant.interval_s, THROTTLE_CAPACITY)
        self._waiting: Fields | None = None
        self._totals: CurrentTotals | None = None  # None until `resume` allows publishing
        if meter_topics.has_used(self._announcement_topic):
            memory.recall(_SENSORS, self._device.learn_announcement)

    def recall(
        self, retained: Mapping[str, bytes]
    ) -> tuple[EarlierTotals | None, EarlierTotals | None]:
        """Restores the last run's sensors, and returns its last totals and its last counts.

        `retained` holds the broker's retained payloads by topic, or nothing if its ACL denies
        reading.
        """
        with suppress(KeyError, ValueError):
            self._device.learn_announcement(retained[self._announcement_topic].decode())
        return totals_in(retained.get(self._topic)), totals_in(retained.get(self._state_topic))

    def resume(self, totals: CurrentTotals, now: float) -> None:
        """Starts publishing. A reading that has been waiting goes out with these totals."""
        self._totals = totals
        self._announce()
        self.tick(now)

    def publish(self, fields: Fields, totals: CurrentTotals, now: float) -> None:
        self._waiting = fields
        if self._totals is not None:
            self._totals = totals
        if self._device.learn(fields):
            self._announce()
        self.tick(now)

    def tick(self, now: float) -> None:
        if not self._throttle.wait_s(now):
            self.flush(now)

    def flush(self, now: float) -> None:
        """Publishes the values that the rate limit is holding back, if there are any."""
        if self._waiting and self._totals is not None:
            self._throttle.take(now)
            self._meter_topics.publish(self._topic, payload_of(self._waiting, self._totals))
            self._waiting = None

    def _announce(self) -> None:
        if self._device.is_known and self._totals is not None:
            announcement = self._device.to_json()
            self._memory.remember(_SENSORS, announcement, is_urgent=True)
            self._meter_topics.publish(self._announcement_topic, announcement)
