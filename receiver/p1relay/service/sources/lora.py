"""Polls the radio. It waits for nothing else: a reply is useful only within a quarter second."""

import time
from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager, ExitStack

from p1link.radio import Radio, RadioError
from p1link.settings import megahertz
from p1relay.config import Config, MeterConfig, RadioConfig
from p1relay.link.events import LinkEvent
from p1relay.link.station import POLL_MS, KnownNode, Station
from p1relay.service.reporter import Reporter
from p1relay.service.sources.pi_radio import RadioUnavailableError

OpenRadio = Callable[[RadioConfig], AbstractContextManager[Radio]]

_RETRY_S = 2


def known_nodes(meters: Iterable[MeterConfig]) -> list[KnownNode]:
    return [
        KnownNode(meter.node, meter.link_key, meter.keys, meter.sparse)
        for meter in meters
        if meter.node is not None and meter.link_key is not None
    ]


def clock_ms() -> int:
    return time.monotonic_ns() // 1_000_000


class Lora:
    def __init__(
        self,
        config: Config,
        open_radio: OpenRadio,
        submit: Callable[[LinkEvent], None],
        reporter: Reporter,
    ) -> None:
        self._config = config
        self._open_radio = open_radio
        self._submit = submit
        self._reporter = reporter
        self._held = ExitStack()
        self._station: Station | None = None
        self._is_working = False

    def open(self) -> Station:
        """Raises RadioUnavailableError."""
        config = self._config
        radio = self._held.enter_context(self._open_radio(config.radio))
        self._station = Station(radio, config.radio.settings, known_nodes(config.meters), clock_ms)
        return self._station

    def step(self) -> float:
        try:
            events = (self._station or self.open()).step()
        except RadioUnavailableError as error:
            return self._fail(str(error))
        except RadioError as error:
            return self._fail(f"{error}; check that it is seated, and [radio] cs_pin and reset_pin")
        except OSError as error:
            self.close()
            return self._fail(f"the radio's SPI bus or pins failed ({error}); opening them again")
        for event in events:
            self._submit(event)
        if not self._is_working:
            self._is_working = True
            settings = self._config.radio.settings
            channel = f"{megahertz(settings.frequency_khz)} MHz, SF{settings.spreading_factor}"
            self._reporter.started("radio", f"the radio listens on {channel}")
        return POLL_MS / 1000

    def close(self) -> None:
        self._station = None
        self._held.close()

    def _fail(self, message: str) -> float:
        self._is_working = False
        self._reporter.problem("radio", message)
        return _RETRY_S
