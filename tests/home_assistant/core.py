"""Runs Home Assistant's core, recorder and MQTT integration, under Home Assistant's own Python.

Arguments: an empty folder, and the broker's port. It answers each command on standard input with a
line of JSON. It listens nowhere, and any connection beyond loopback raises.
"""

import asyncio
import json
import logging
import sys
import time
from datetime import UTC, datetime, timedelta
from types import MappingProxyType

from homeassistant import bootstrap, config_entries, core, loader
from homeassistant.components.recorder import get_instance, statistics
from homeassistant.components.recorder.tasks import PurgeTask, RecorderTask, StatisticsTask
from homeassistant.helpers import entity_registry, event, recorder
from homeassistant.setup import async_setup_component
from homeassistant.util import dt

LOOPBACK = "127.0.0.1"
PERIOD = timedelta(minutes=5)  # of its short-term statistics
SERVERS = ("http", "file_upload", "websocket_api")  # marked as loaded, so that they never start
KEPT_FOR = timedelta(days=10)  # its default `purge_keep_days`


def stay_on_loopback(action, arguments):
    if action == "socket.bind" and arguments[1] == ("", 0):
        return  # paho's source address, just before it connects
    if action in ("socket.bind", "socket.connect", "socket.sendto"):
        host = arguments[1][0] if isinstance(arguments[1], tuple) else LOOPBACK
    else:
        host = arguments[0] if action == "socket.getaddrinfo" else LOOPBACK
    if host != LOOPBACK:
        logging.error("tried %s with %s", action, host)
        raise PermissionError(host)


class Calendar:
    """Home Assistant's wall clock, which can be put forward."""

    def __init__(self):
        self.skipped, real_time = timedelta(), time.time
        time.time = event.time_tracker_timestamp = lambda: (
            real_time() + self.skipped.total_seconds()
        )
        dt.utcnow = event.time_tracker_utcnow = lambda: datetime.fromtimestamp(time.time(), UTC)


def running_period():
    now = dt.utcnow()
    return now.replace(minute=now.minute // 5 * 5, second=0, microsecond=0)


class Warnings(logging.Handler):
    def __init__(self):
        super().__init__(logging.WARNING)
        self.lines = []

    def emit(self, record):
        self.lines.append(self.format(record))


class Signal(RecorderTask):
    """Tells that the recorder has done all the tasks before it."""

    def __init__(self, loop, done):
        self._loop, self._done = loop, done

    def run(self, _instance):
        self._loop.call_soon_threadsafe(self._done.set)


async def start(folder, port):
    hass = core.HomeAssistant(folder)
    hass.config.skip_pip = True
    loader.async_setup(hass)
    hass.config_entries = config_entries.ConfigEntries(hass, {})
    await bootstrap.async_load_base_functionality(hass)
    hass.config.components.update(SERVERS)
    recorder.async_initialize_recorder(hass)
    for domain in ("recorder", "sensor"):
        assert await async_setup_component(hass, domain, {"recorder": {"commit_interval": 1}})
    await hass.async_start()
    entry = config_entries.ConfigEntry(
        domain="mqtt",
        data={"broker": LOOPBACK, "port": port},
        version=1,
        minor_version=2,
        title="broker",
        source="user",
        options={},
        unique_id=None,
        discovery_keys=MappingProxyType({}),
        subentries_data=None,
    )
    await hass.config_entries.async_add(entry)
    assert entry.state is config_entries.ConfigEntryState.LOADED
    return hass


class Commands:
    """Entities are named by their unique ids."""

    def __init__(self, hass, warnings):
        self._hass = hass
        self._warnings = warnings
        self._calendar = Calendar()
        self._started = self._compiled_until = running_period()
        self._changes = {}
        hass.bus.async_listen("state_changed", self._note_change)

    async def warnings(self):
        return self._warnings.lines

    async def entities(self):
        return self._entity_ids()

    async def states(self):
        """Every state that each enabled entity has had."""
        ids = self._entity_ids()
        return {key: self._changes[ids[key]] for key in ids if ids[key] in self._changes}

    async def skip_a_day(self):
        """Of the day's periods, only the first and the last are compiled. The purge follows."""
        await self._compile()
        self._calendar.skipped += timedelta(days=1)
        self._compiled_until = running_period()
        await self._compile(PurgeTask(dt.utcnow() - KEPT_FOR, False, False))
        self._calendar.skipped += PERIOD

    async def booked(self):
        """The sums of its statistics. Ask once, last: it closes the period that is running."""
        instance, ids, start = get_instance(self._hass), self._entity_ids(), self._started
        await self._compile()
        rows = await instance.async_add_executor_job(
            statistics.statistics_during_period,
            *(self._hass, start, None, set(ids.values()), "5minute", None, {"sum"}),
        )
        return {key: rows[ids[key]][-1].get("sum") for key in ids if ids[key] in rows}

    async def _compile(self, *further_tasks):
        """The statistics up to the end of the period that is running."""
        instance, done = get_instance(self._hass), asyncio.Event()
        await instance.async_block_till_done()
        while self._compiled_until <= running_period():
            instance.queue_task(StatisticsTask(self._compiled_until, False))
            self._compiled_until += PERIOD
        for task in (*further_tasks, Signal(self._hass.loop, done)):
            instance.queue_task(task)
        await done.wait()

    def _entity_ids(self):
        entries = entity_registry.async_get(self._hass).entities.values()
        return {entry.unique_id: entry.entity_id for entry in entries}

    @core.callback
    def _note_change(self, change):
        if state := change.data["new_state"]:
            self._changes.setdefault(state.entity_id, []).append(state.state)


async def main(folder, port):
    warnings = Warnings()
    logging.basicConfig(level=logging.WARNING, handlers=[warnings, logging.StreamHandler()])
    hass = await start(folder, int(port))
    commands = Commands(hass, warnings)
    while name := (await asyncio.to_thread(sys.stdin.readline)).strip():
        print(json.dumps(await getattr(commands, name)()), flush=True)
    await hass.async_stop()


if __name__ == "__main__":
    sys.addaudithook(stay_on_loopback)
    asyncio.run(main(*sys.argv[1:]))
