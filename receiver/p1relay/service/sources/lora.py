"""Runs the gateway's end of the LoRa link.

This task never waits for the disk or the network, since a node listens only 250 ms for a reply.
"""

import time
from collections.abc import Callable, Iterable
from functools import partial

from p1link.radio import RadioError
from p1link.settings import megahertz
from p1relay.config import Config, MeterConfig
from p1relay.config.legal import legal_warnings
from p1relay.health import faults
from p1relay.link.events import BEYOND_REACH, LinkEvent
from p1relay.link.station import POLL_MS, KnownNode, Station
from p1relay.service.reporter import Reporter
from p1relay.service.sources.radio_errors import RadioUnavailableError
from p1relay.service.sources.radios import LastingRadio, OpenRadio
from p1relay.service.sources.usb_radio import UsbRadio
from p1relay.service.worker import STEP_S

# Given a meter's name, this callback returns the saved state of the radio link to its node.
Recall = Callable[[str], bytes | None]

_RETRY_S = 2


def known_nodes(meters: Iterable[MeterConfig], recall: Recall = lambda _: None) -> list[KnownNode]:
    return [
        KnownNode(meter.node, meter.link_key, meter.keys, meter.sparse, memory=recall(meter.name))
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
        recall: Recall = lambda _: None,
        is_store_read: Callable[[], bool] = lambda: True,
    ) -> None:
        self._config = config.radio
        self._submit = submit
        self._reporter = reporter
        self._radio = LastingRadio(config.radio, open_radio)
        self._recall_nodes = partial(known_nodes, config.meters, recall)
        self._is_store_read = is_store_read
        # If the store opens late, the station starts again with what the store remembers. To a node
        # that looks like any restart of the gateway.
        self._awaits_memory = not is_store_read()
        self._station = self._new_station()
        self._is_working = False
        self._meter_names = {meter.node: meter.name for meter in config.meters}
        self._nodes_warned_about: list[int] = []
        for warning in legal_warnings(config.radio.settings):
            reporter.warn(warning)

    def open(self) -> None:
        """Opens the Raspberry Pi's own LoRa radio now, or raises RadioUnavailableError.

        A USB radio is opened later instead, since it may not be plugged in yet.
        """
        if self._config.serial is None:
            self._radio.opened()

    def step(self) -> float:
        try:
            if self._awaits_memory and self._is_store_read():
                self._station, self._awaits_memory = self._new_station(), False
            events = self._station.step()
            for event in events:
                self._submit(event)
            if events:
                self._report_reach()
            self._report_start()
            return self._pause()
        except RadioUnavailableError as error:
            self.close()
            return self._fail(str(error))
        except RadioError as error:
            return self._fail(f"{error}; check that it is seated, and [radio] cs_pin and reset_pin")
        except OSError as error:
            self.close()
            return self._fail(f"the radio's SPI bus or pins failed ({error}); opening them again")

    def close(self) -> None:
        self._radio.close()

    def _new_station(self) -> Station:
        return Station(self._radio, self._config.settings, self._recall_nodes(), clock_ms)

    def _pause(self) -> float:
        """Returns the seconds to sleep before the radio is polled again.

        A USB radio needs no polling, so this blocks on its port instead, and returns 0.
        """
        radio = self._radio.opened()
        if not isinstance(radio, UsbRadio):
            return POLL_MS / 1000
        radio.wait(min(max(self._station.due_at - clock_ms(), 1) / 1000, STEP_S))
        return 0

    def _report_start(self) -> None:
        if not self._is_working:
            self._is_working = True
            settings = self._config.settings
            rate = "choosing its rate" if settings.is_auto else f"SF{settings.spreading_factor}"
            message = f"the radio listens on {megahertz(settings.frequency_khz)} MHz, {rate}"
            self._reporter.started("radio", message)

    def _report_reach(self) -> None:
        beyond_reach = self._station.nodes_beyond_reach
        for node in beyond_reach:
            if node not in self._nodes_warned_about:
                message = faults.WEAK_SIGNAL.explain(BEYOND_REACH.format(node=node))
                self._reporter.warn(message, self._meter_names[node])
        self._nodes_warned_about = beyond_reach

    def _fail(self, message: str) -> float:
        self._is_working = False
        self._reporter.problem("radio", message)
        return _RETRY_S
