"""Publishes one meter's retained topics.

The names of the published topics are saved in the store. After a change of configuration, a later
run can then clear the topics that are no longer needed.
"""

import json
import math
from collections.abc import Collection
from dataclasses import asdict
from decimal import Decimal

from p1relay.config import Config
from p1relay.decoding.reading.reading import Fields
from p1relay.decoding.rejection import Cause
from p1relay.link.events import LinkReport
from p1relay.service.mqtt.retained import Retained
from p1relay.service.mqtt.topics import OFFLINE, ONLINE, Topics
from p1relay.service.store.store import MeterValues, Store

_TOPICS = "topics"
# The store keeps each meter's published topics under the meter's name. Obsolete topics that have
# yet to be cleared are kept under this empty name.
_NO_METER = ""
# Some meters spread their fields over several frames. After a restart, a meter gets this long to
# send them all, before the topics of missing fields are cleared.
_ALL_FIELDS_WITHIN_S = 60

# The radio link's statistics change with every packet. The `link` topic is published at most this
# often, so that it does not flood subscribers' databases.
_LINK_EVERY_S = 10
_REJECTIONS_EVERY_S = 1
_DECIMALS = 5


class MeterTopics:
    def __init__(
        self, config: Config, name: str, topics: Topics, retained: Retained, store: Store
    ) -> None:
        self._name = name
        self._topics = topics
        self._retained = retained
        self._memory = MeterValues(store, name)
        self._has_value_topics = config.mqtt.topic_per_value
        self._in_use = _recall(self._memory)
        self._value_topics_of_this_run: set[str] = set()
        self._tidy_at = math.inf
        self.publish_availability(False)

    def has_used(self, topic: str) -> bool:
        """Whether this run or an earlier one has published the topic, and not cleared it since."""
        return topic in self._in_use

    def publish_availability(self, is_online: bool) -> None:
        self.publish(self._topics.availability(self._name), ONLINE if is_online else OFFLINE)

    def publish_state(self, json: str) -> None:
        self.publish(self._topics.state(self._name), json)

    def publish_link(self, json: str) -> None:
        self.publish(self._topics.link(self._name), json)

    def publish_values(self, sent: Fields, standing: Collection[str], now: float) -> None:
        """Publishes each field in `sent` on its own topic, and clears the topics of stale fields.

        A field is stale if it is not in `standing`, the fields that the meter has sent recently.
        """
        if not self._has_value_topics:
            return
        for field, value in sent.items():
            if isinstance(value, int | Decimal | str):
                topic = self._topics.value(self._name, field)
                self._value_topics_of_this_run.add(topic)
                self.publish(topic, f"{value:f}" if isinstance(value, Decimal) else str(value))
        self._tidy_at = min(self._tidy_at, now + _ALL_FIELDS_WITHIN_S)
        # After a restart, give the meter time to send every field before clearing old topics.
        published = self._in_use if now >= self._tidy_at else self._value_topics_of_this_run
        values = {
            topic for topic in published if topic.startswith(self._topics.value(self._name, ""))
        }
        for topic in values - {self._topics.value(self._name, field) for field in standing}:
            self._value_topics_of_this_run.discard(topic)
            self._in_use.discard(topic)
            self._retained.publish(topic, "")
            _remember(self._memory, self._in_use, is_urgent=False)

    def publish(self, topic: str, payload: str) -> None:
        if topic not in self._in_use:
            self._in_use.add(topic)
            _remember(self._memory, self._in_use)
            # Save the topic's name before publishing. Otherwise a crash could leave a retained
            # message that no later run knows about, and so never clears.
            self._memory.write_urgent()
        self._retained.publish(topic, payload)


def fixed_topics(config: Config, topics: Topics) -> set[str]:
    """The meters' retained topics that follow from the configuration, whatever the meters send."""
    kinds = [topics.state, topics.availability, topics.link]
    if config.home_assistant.discovery:
        kinds += [topics.discovery, topics.home_assistant]
    return {kind(meter.name) for kind in kinds for meter in config.meters}


def leftovers(config: Config, topics: Topics, store: Store) -> set[str]:
    """Finds the retained topics of earlier runs that this configuration no longer needs.

    The result is also saved in the store, so that clearing the topics can resume after a restart.
    Call this before creating any `MeterTopics`.
    """
    names = [meter.name for meter in config.meters]
    wanted = fixed_topics(config, topics)
    values = tuple(topics.value(name, "") for name in names if config.mqtt.topic_per_value)
    found = set()
    for owner in store.recall_all(_TOPICS):
        memory = MeterValues(store, owner)
        known = _recall(memory)
        unused = {topic for topic in known - wanted if not topic.startswith(values)}
        found |= unused
        if unused:
            _remember(memory, known - unused)
    note_leftovers(store, found)
    return found


def note_leftovers(store: Store, topics: Collection[str]) -> None:
    _remember(MeterValues(store, _NO_METER), topics)


def _recall(memory: MeterValues) -> set[str]:
    return memory.recall(_TOPICS, lambda text: set(json.loads(text))) or set()


def _remember(memory: MeterValues, topics: Collection[str], is_urgent: bool = True) -> None:
    memory.remember(_TOPICS, json.dumps(sorted(topics)) if topics else None, is_urgent)


class LinkTopic:
    """Builds the payload of a meter's `link` topic, and limits how often it is published."""

    def __init__(self) -> None:
        self._report: LinkReport | None = None
        self._rejections = dict.fromkeys(Cause, 0)
        self._sent_at = -math.inf
        self._due_at = math.inf

    def note_change(self, gap_s: float = _LINK_EVERY_S) -> None:
        self._due_at = min(self._due_at, self._sent_at + gap_s)

    def note_report(self, report: LinkReport) -> None:
        self._report = report
        self.note_change()

    def count_rejections(self, cause: Cause, count: int) -> int:
        """Adds to the number of frames rejected for this cause, and returns the new total."""
        self._rejections[cause] += count
        self.note_change(_REJECTIONS_EVERY_S)
        return self._rejections[cause]

    def take_due(self, now: float) -> str | None:
        if now < self._due_at:
            return None
        self._sent_at, self._due_at = now, math.inf
        values = {
            name: round(value, _DECIMALS) if isinstance(value, float) else value
            for name, value in (asdict(self._report) if self._report else {}).items()
        }
        return json.dumps({**values, "rejections": self._rejections})
