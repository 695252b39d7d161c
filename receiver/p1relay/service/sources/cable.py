"""Reads one meter's P1 cable, and opens it again whenever it has to."""

from collections.abc import Callable

from p1link.framing import SILENCE_MS, Fault
from p1link.port import PortFramer, SerialFormat
from p1relay.config import Config, MeterConfig
from p1relay.service.inbox import CableRead, Inbox
from p1relay.service.reporter import Reporter
from p1relay.service.sources.serial_port import Port, PortError, open_port
from p1relay.service.worker import STEP_S

_RETRY_S = 1
# A network peer can vanish, and an adapter can hang, without any error.
_REOPEN_AFTER_S = 120
_GARBLED_AFTER_S = 30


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
        self._port: Port | None = None
        self._framer = PortFramer(SerialFormat(meter.serial_format))
        self._byte_at = clock()
        self._unframed_since: float | None = None  # the first byte after the last frame
        if "://" not in str(meter.serial):
            self._open()  # a device opens at once, so it can be ready when the service is

    def _open(self) -> None:
        try:
            self._port = open_port(self._meter, self._config)
        except PortError as error:
            self._reporter.problem("serial", str(error), self._meter.name)
            return
        self._byte_at, self._unframed_since = self._clock(), None
        self._reporter.started("serial", f"reading {self._port.name}", self._meter.name)

    def step(self) -> float:
        if self._port is None:
            self._open()
            return 0 if self._port else _RETRY_S
        if not self._inbox.wait_for_room(STEP_S):
            return 0
        try:
            self._take(self._port.read(), self._clock())
        except PortError as error:
            self._hand_over(self._framer.flush())
            self.close()
            self._reporter.problem("serial", str(error), self._meter.name)
            return _RETRY_S
        return 0

    def close(self) -> None:
        if self._port:
            self._port.close()
            self._port = None

    def _take(self, data: bytes, now: float) -> None:
        if data:
            self._byte_at = now
            self._unframed_since = self._unframed_since or now
            self._hand_over(self._framer.feed(data))
            self._check_for_noise(now)
        elif now - self._byte_at >= _REOPEN_AFTER_S:
            self.close()
        elif now - self._byte_at >= SILENCE_MS / 1000:
            self._hand_over(self._framer.flush())

    def _hand_over(self, items: list[bytes | Fault]) -> None:
        for item in items:
            self._inbox.put(CableRead(self._meter.name, item))
            if isinstance(item, bytes):
                self._unframed_since = None
                self._reporter.solved("serial", "frames arrive again", self._meter.name)

    def _check_for_noise(self, now: float) -> None:
        if self._unframed_since is not None and now - self._unframed_since >= _GARBLED_AFTER_S:
            self._reporter.problem(
                "serial",
                f"bytes arrive, but make no frames at {self._meter.serial_format}; check "
                "serial_format, and that this is a P1 cable, which inverts the signal",
                self._meter.name,
            )
