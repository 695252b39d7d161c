"""The main thread's loop, which waits for signals and reports the gateway's health.

The reports go to systemd's watchdog, and to a file that a container's health check can test.
"""

import logging
import os
import signal
import socket
import sys
from contextlib import suppress
from pathlib import Path
from queue import Empty, SimpleQueue

from p1relay.config.table import why
from p1relay.health.diagnosis import is_healthy
from p1relay.service.gateway import Service

# Many daemons reload on these signals, so users may send them. They must not kill the gateway.
_OTHER_SIGNALS = (signal.SIGHUP, signal.SIGUSR1, signal.SIGUSR2)
_LONGEST_INTERVAL_S = 5
_FEEDS_PER_TIMEOUT = 3

_logger = logging.getLogger("p1relay")


class StopSignals:
    """Installs signal handlers when it is created, and queues the signals for `wait`."""

    def __init__(self) -> None:
        # Unlike a threading.Event, a SimpleQueue is safe to use in a signal handler.
        self._received: SimpleQueue[int] = SimpleQueue()
        self._stops = [signal.SIGTERM, signal.SIGINT]
        if sys.stderr.isatty():
            # When the gateway runs in a terminal, SIGHUP means that the terminal has been closed.
            self._stops.append(signal.SIGHUP)
        for number in (*self._stops, *_OTHER_SIGNALS):
            signal.signal(number, lambda received, _: self._received.put(received))

    def wait(self, timeout_s: float) -> bool:
        """Waits for a signal or the timeout, and returns whether the gateway should stop."""
        try:
            received = signal.Signals(self._received.get(timeout=timeout_s))
        except Empty:
            return False
        if received in self._stops:
            _logger.info("stopping at %s", received.name)
            return True
        _logger.warning("ignored %s; to load a changed configuration, restart", received.name)
        return False


def supervise(service: Service, signals: StopSignals, health_path: Path | None) -> None:
    """Reports the service's health periodically, until a signal tells the gateway to stop."""
    health_file = _HealthFile(health_path)
    _notify_systemd("READY=1")
    reported: list[str] = []
    while True:
        stalled = service.stalled()
        if not stalled:
            _notify_systemd("WATCHDOG=1")
        elif stalled != reported:
            _logger.error("no progress in %s; the gateway needs a restart", ", ".join(stalled))
        reported = stalled
        health_file.show(not stalled and is_healthy(service.overview.snapshot()))
        if signals.wait(_watchdog_interval_s()):
            break
    _notify_systemd("STOPPING=1")
    health_file.show(False)


class _HealthFile:
    """A file for a container's health check, which exists only while the gateway is healthy."""

    def __init__(self, path: Path | None) -> None:
        self._path = path
        self._has_failed = False

    def show(self, is_healthy: bool) -> None:
        if self._path is None:
            return
        try:
            if is_healthy:
                self._path.touch()
            else:
                self._path.unlink(missing_ok=True)
        except OSError as error:
            if not self._has_failed:
                _logger.warning("cannot write the health file %s: %s", self._path, why(error))
            self._has_failed = True


def _notify_systemd(state: str) -> None:
    """Sends a state to systemd, as sd_notify(3) does. Outside systemd this does nothing."""
    address = os.environ.get("NOTIFY_SOCKET")
    if not address:
        return
    if address.startswith("@"):
        address = "\0" + address[1:]
    # Errors are ignored. If notifications fail to arrive, systemd times out and acts by itself.
    with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.setblocking(False)
        manager.sendto(state.encode(), address)


def _watchdog_interval_s() -> float:
    timeout_us = os.environ.get("WATCHDOG_USEC", "")
    if not timeout_us.isdecimal() or int(timeout_us) == 0:
        return _LONGEST_INTERVAL_S
    return min(int(timeout_us) / 1e6 / _FEEDS_PER_TIMEOUT, _LONGEST_INTERVAL_S)
