"""Everything that is told of one meter's readings: MQTT, Home Assistant, TCP, history, the page."""

import threading
import time
from collections.abc import Callable, Mapping
from dataclasses import replace
from datetime import datetime
from functools import partial

from p1relay.config import Config, MeterConfig
from p1relay.decoding.reading.clock import CENTRAL_EUROPE
from p1relay.decoding.reading.reading import Reading, to_json
from p1relay.history.recorder import Recorder
from p1relay.metering.merged_lists import MergedLists
from p1relay.service.guarded_totals import GuardedTotals
from p1relay.service.memory import MeterMemory
from p1relay.service.mqtt.home_assistant import HomeAssistant
from p1relay.service.mqtt.meter_topics import MeterTopics
from p1relay.service.mqtt.publisher import Publisher
from p1relay.service.reporter import Reporter
from p1relay.service.store.store import Store
from p1relay.service.tcp.server import TelegramServer

_LISTS = "lists"


class Outputs:
    """For the intake's thread, but for `wanted_topics` and `inherit`, which are the publisher's."""

    def __init__(
        self,
        config: Config,
        meter: MeterConfig,
        store: Store,
        publisher: Publisher,
        server: TelegramServer | None,
        reporter: Reporter,
        clock: Callable[[], float],
    ) -> None:
        self._name = name = meter.name
        self._store = store
        self._pace = publisher.pace
        self._server = server
        self._overview = reporter.overview
        self._clock = clock
        self._lock = threading.Lock()
        self._memory = memory = MeterMemory(store, name)
        self._totals = GuardedTotals(name, memory, reporter, is_wary=store.was_upgraded)
        recall_lists = partial(MergedLists.from_json, now=clock(), wall_s=time.time())
        self._lists = memory.recall(_LISTS, recall_lists) or MergedLists()
        self._recorder = Recorder(name, meter.timezone or CENTRAL_EUROPE, store)
        self._overview.attach_history(name, self._recorder.archive)
        self._topics = MeterTopics(config, name, publisher.topics, publisher.retained, store)
        if newest := store.newest(name):
            self._topics.show_state(newest.json.decode())  # under `offline`, so not as live
        self._home_assistant = (
            HomeAssistant(config, meter, publisher.topics, self._topics, self._totals, memory)
            if config.home_assistant.discovery
            else None
        )

    def add(self, reading: Reading, received: datetime, now: float) -> None:
        """Stores the reading, with what must be remembered of it, and only then tells anyone."""
        stamp = received.isoformat(timespec="milliseconds")
        text = reading.to_json(received=stamp)
        with self._lock:
            merged = self._merge(reading, now)
            named = _with_id_of(merged, reading)
            believed = self._totals.check(named, received, now)
            if self._lists.has_rare_news:
                self._totals.save(is_urgent=True)  # after a crash it is shown until the next list
            self._store.append(self._name, text.encode())
            self._pace.note_live(self._name)
            if self._home_assistant:
                self._home_assistant.show(merged.fields, stamp, now)
            self._topics.show_state(text if merged is reading else _state(merged, reading, stamp))
            self._topics.show_values(reading.fields, merged.fields, now)
        if self._server:
            self._server.send_reading(reading, merged.fields, received)
        self._overview.note_reading(self._name, merged)
        counts = {name: each.value for name, each in believed.items()}
        breaks = [name for name, each in believed.items() if each.is_after_break]
        self._recorder.note(named, counts, received, now, breaks)

    def show_link(self, json: str) -> None:
        with self._lock:
            self._topics.show_link(json)

    def set_online(self, is_online: bool) -> None:
        if self._server and not is_online:
            self._server.forget_latest()
        with self._lock:
            if self._home_assistant:
                self._home_assistant.flush(self._clock())  # or old values would pass as live
            self._topics.show_online(is_online)
        self._overview.set_online(self._name, is_online)

    def tick(self, now: float) -> None:
        if self._home_assistant:
            with self._lock:
                self._home_assistant.tick(now)

    def close(self) -> None:
        with self._lock:
            if self._home_assistant:
                self._home_assistant.flush(self._clock())
            self._totals.save()

    def wanted_topics(self) -> list[str]:
        return self._home_assistant.wanted_topics if self._home_assistant else []

    def inherit(self, retained: Mapping[str, bytes]) -> None:
        if self._home_assistant:
            with self._lock:
                self._home_assistant.inherit(retained, self._clock())

    def _merge(self, reading: Reading, now: float) -> Reading:
        if not reading.is_binary:  # a text telegram has all that its meter has to say
            return reading
        merged = self._lists.merge(reading, now)
        saved = self._lists.to_json(now, time.time())
        self._memory.remember(_LISTS, saved, is_urgent=self._lists.has_rare_news)
        return merged


def _with_id_of(merged: Reading, sent: Reading) -> Reading:
    """Under the one name that the meter keeps from list to list, and over restarts."""
    if merged is sent or "meter_id" not in merged.fields:
        return sent
    return replace(sent, fields={**sent.fields, "meter_id": merged.fields["meter_id"]})


def _state(merged: Reading, sent: Reading, stamp: str) -> str:
    """Without an earlier list's time, which would misdate this one's values."""
    fields = {**merged.fields, "received": stamp}
    if "timestamp" not in sent.fields:
        fields.pop("timestamp", None)
    return to_json(fields)
