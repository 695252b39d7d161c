"""Assembles the gateway from three stages, which run on separate threads.

First, the threads that read the P1 cables and the radio put frames into a queue, the inbox. Second,
the intake thread decodes and checks each frame, and stores the reading. Third, the outputs pass the
reading on: the MQTT publisher, the TCP servers and the status page. Only a cable's thread ever
waits for a later stage, when the inbox fills up.
"""

import time
from collections.abc import Callable
from datetime import datetime
from functools import partial
from typing import Self

from p1relay.config import Config, MeterConfig
from p1relay.health.overview import Overview
from p1relay.link.events import LinkEvent
from p1relay.metering.timekeeper import Clocks
from p1relay.service.inbox import Inbox, steady_clock, wall_clock
from p1relay.service.intake import LINK_MEMORY, Intake
from p1relay.service.listening import StatusPage
from p1relay.service.meter import Meter
from p1relay.service.mqtt.publisher import Publisher
from p1relay.service.reporter import Reporter
from p1relay.service.sources.cable import Cable
from p1relay.service.sources.lora import Lora
from p1relay.service.sources.radio_errors import RadioUnavailableError
from p1relay.service.sources.radios import OpenRadio, open_configured_radio
from p1relay.service.store.store import StateDirInUseError, Store
from p1relay.service.store.whole_meters import hidden_data_warnings
from p1relay.service.tcp.server import TelegramServer
from p1relay.service.worker import Task, Worker

# At shutdown, the receiving, decoding and publishing threads each get this long to stop.
_STOP_WITHIN_S = 5


class StartError(Exception):
    """The service cannot run. The error's message says why, and what to do."""


class Service:
    """The gateway, which runs for the length of a `with` block and logs to the logger "p1relay".

    With `open_radio=None`, no radio is opened, and the caller passes the nodes' events to `submit`.
    `clock` is a monotonic clock in seconds. `wall` gives the date and time, which on a Pi can jump
    after a boot. Pass `is_live=False` for recorded or simulated frames, so that their timestamps
    are not compared with the present time.
    """

    def __init__(
        self,
        config: Config,
        open_radio: OpenRadio | None = open_configured_radio,
        clock: Callable[[], float] = steady_clock,
        is_live: bool = True,
        wall: Callable[[], datetime] = wall_clock,
    ) -> None:
        names = [meter.name for meter in config.meters]
        self.overview = Overview(names, clock)
        self._config = config
        self._open_radio = open_radio
        self._clock = clock
        self._is_live = is_live
        self._publisher: Publisher | None = None
        self._reporter = Reporter(self.overview, clock)
        self._wall = wall
        self._inbox = Inbox(clock, wall)
        self._page = StatusPage(config.status, self._reporter) if config.status else None
        # The threads are stopped in the order of the data flow: receiving, decoding, publishing.
        self._stages: list[list[Worker]] = []

    def __enter__(self) -> Self:
        """Starts the gateway, or raises StartError.

        A fault that may be temporary, such as an unreachable broker, does not raise. It is logged,
        and the gateway keeps trying.
        """
        config = self._config
        try:
            self._store = Store(config.state_dir, config.max_backlog, self._reporter, self._clock)
        except StateDirInUseError as error:
            raise StartError(str(error)) from None
        try:
            self._start()
        except BaseException as error:
            self.__exit__()
            if isinstance(error, RadioUnavailableError):
                raise StartError(str(error)) from None
            raise
        return self

    def __exit__(self, *_: object) -> None:
        for workers in self._stages:
            deadline = time.monotonic() + _STOP_WITHIN_S
            for worker in workers:
                worker.ask_to_stop()
            for worker in workers:
                worker.join(deadline)
        self._store.close()

    @property
    def status_url(self) -> str | None:
        return self._page.url if self._page else None

    @property
    def retained_topics(self) -> list[str]:
        """The meters' topics, which stay on the broker after the service has stopped."""
        if (publisher := self._publisher) is None:
            return []
        return [topic for topic in publisher.retained.topics if topic != publisher.topics.status]

    def submit(self, event: LinkEvent) -> None:
        """Queues an event from a node. Any thread may call this, and it never blocks."""
        if not self._inbox.put(event):
            self._reporter.warn(
                "dropped a message from a node, as the gateway cannot keep up; "
                "check the SD card, which may have become very slow"
            )

    def stalled(self) -> list[str]:
        """Names the threads that have stopped making progress.

        systemd's watchdog is fed only while this list is empty.
        """
        now = time.monotonic()
        return [each.name for stage in self._stages for each in stage if each.is_stalled(now)]

    def _start(self) -> None:
        config, reporter = self._config, self._reporter
        for warning in hidden_data_warnings(config):
            reporter.warn(warning)
        sources = self._sources()
        self._publisher = publisher = Publisher(config, self._store, self._inbox, reporter)
        outputs: dict[str, Task] = {"the MQTT client": publisher}
        meters = [self._meter(meter, publisher, outputs) for meter in config.meters]
        if self._page:
            self._page.open()
            outputs["the status page"] = self._page
        intake = Intake(self._inbox, meters, self._store, reporter, self._clock)
        stages: list[dict[str, Task]] = [sources, {"the intake": intake}, outputs]
        for tasks in stages:
            self._stages.append([])
            for name, task in tasks.items():
                worker = Worker(name, task, reporter)
                worker.start()
                self._stages[-1].append(worker)

    def _sources(self) -> dict[str, Task]:
        config, reporter = self._config, self._reporter
        sources: dict[str, Task] = {
            f"the cable of {meter.name}": Cable(meter, config, self._inbox, reporter, self._clock)
            for meter in config.meters
            if meter.serial
        }
        if self._open_radio and len(sources) < len(config.meters):
            recall = partial(self._store.recall, name=LINK_MEMORY)
            lora = Lora(
                config, self._open_radio, self.submit, reporter, recall, lambda: self._store.is_read
            )
            if not sources:
                # No meter is read by cable, so fail at once if the radio cannot be opened.
                lora.open()
            sources["the radio"] = lora
        return sources

    def _meter(self, meter: MeterConfig, publisher: Publisher, tasks: dict[str, Task]) -> Meter:
        server = None
        if meter.tcp:
            server = TelegramServer(meter.name, meter.tcp, self._reporter)
            server.open()
            tasks[f"the telegram server of {meter.name}"] = server
        if meter.keys.key and meter.keys.auth_key is None:
            self._reporter.warn(
                'auth_key is "none", so its frames are not authenticated and replays are not '
                "refused; set auth_key if your grid operator can give you that key",
                meter.name,
            )
        return Meter(
            self._config,
            meter,
            self._store,
            publisher,
            server,
            self._reporter,
            self._read_clocks,
            self._is_live,
        )

    def _read_clocks(self) -> Clocks:
        return Clocks(None, self._wall().timestamp(), self._clock())
