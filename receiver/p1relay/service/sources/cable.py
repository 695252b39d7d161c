"""Reads one meter's P1 cable, and reopens the port after an error or a long silence."""

from collections.abc import Callable

from p1link.framing import Fault
from p1relay.config import Config, MeterConfig
from p1relay.health import faults
from p1relay.service.inbox import CableRead, Inbox
from p1relay.service.reporter import Reporter
from p1relay.service.sources.adapters import open_cable
from p1relay.service.sources.meter_port import MeterPort
from p1relay.service.sources.serial_port import PortError
from p1relay.service.worker import STEP_S

_RETRY_S = 1
# The port is reopened after this long without a frame. A serial server on the network can vanish,
# or a USB adapter can hang, without causing any error. `serial = "auto"` may also have chosen the
# wrong port.
_REOPEN_AFTER_S = 120
_GARBLED_AFTER_S = 30
_EXAMINE_EVERY_S = 1


class Cable:
    def __init__(
        self,
        meter: MeterConfig,
        config: Config,
        inbox: Inbox,
        reporter: Reporter,
        clock: Callable[[], float],
    ) -> None:
        self._meter = meter
        self._config = config
        self._inbox = inbox
        self._reporter = reporter
        self._clock = clock
        self._port: MeterPort | None = None
        self._reopen_at = self._examine_at = 0.0
        self._unframed_since: float | None = None
        self._has_unexamined_bytes = False
        if "://" not in str(meter.serial):
            # A local device opens at once, so open it before the service reports that it is ready.
            self._open()

    def step(self) -> float:
        if self._port is None:
            self._open()
            return 0 if self._port else _RETRY_S
        if not self._inbox.wait_for_room(STEP_S):
            return 0
        try:
            self._hand_over(self._port.read())
        except PortError as error:
            self._hand_over(self._port.flush())
            self.close()
            self._unframed_since = None
            self._reporter.problem("serial", str(error), self._meter.name)
            return _RETRY_S
        now = self._clock()
        if self._port.unframed:
            self._has_unexamined_bytes |= not self._port.is_quiet
            self._examine(self._port, now)
        if now >= self._reopen_at and self._port.is_quiet:
            self.close()
        return 0

    def close(self) -> None:
        if self._port:
            self._port.close()
            self._port = None

    def _open(self) -> None:
        try:
            self._port = open_cable(self._meter, self._config, self._clock)
        except PortError as error:
            self._reporter.problem("serial", str(error), self._meter.name)
            return
        self._reopen_at = self._clock() + _REOPEN_AFTER_S
        # Reporting a start clears the port's error from the status page. Skip that if the port was
        # delivering garbage, since reopening it may not have helped.
        if self._unframed_since is None:
            self._reporter.started("serial", f"reading {self._port.name}", self._meter.name)

    def _hand_over(self, items: list[bytes | Fault]) -> None:
        for item in items:
            self._inbox.put(CableRead(self._meter.name, item))
            if isinstance(item, bytes):
                self._reopen_at, self._unframed_since = self._clock() + _REOPEN_AFTER_S, None
                self._reporter.solved("serial", "frames arrive again", self._meter.name)

    def _examine(self, port: MeterPort, now: float) -> None:
        """Reports an unsupported meter or garbled data, if bytes arrive but make no frames."""
        if self._unframed_since is None:
            self._unframed_since, self._examine_at = now, now + _EXAMINE_EVERY_S
        if now < self._examine_at or not self._has_unexamined_bytes:
            return
        self._examine_at, self._has_unexamined_bytes = now + _EXAMINE_EVERY_S, False
        if kind := port.unsupported_kind():
            self._reporter.problem("serial", kind, self._meter.name)
        elif now - self._unframed_since >= _GARBLED_AFTER_S:
            self._reporter.problem(
                "serial",
                faults.METER_GARBLED.explain(
                    f"bytes arrive, but make no frames at {self._meter.serial_format}"
                ),
                self._meter.name,
            )
