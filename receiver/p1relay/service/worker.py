"""Runs each task on its own thread, so that no task can block another, and detects stalls."""

import socket
import threading
import time
from contextlib import suppress
from typing import Protocol

from p1relay.service.reporter import Reporter

# A task blocks at most this long while it waits for work, so that it soon notices a shutdown.
STEP_S = 0.25
# A task counts as stalled after this long without progress. The limit exceeds harmless delays, such
# as a DNS timeout or the pause of an SD card that is erasing a block.
_STALLED_AFTER_S = 120
_PAUSE_AFTER_BUG_S = 1


class Task(Protocol):
    def step(self) -> float:
        """Does a small piece of work, and returns the seconds to pause before the next step."""

    def close(self) -> None:
        """Releases the task's resources. This runs on the task's thread, after its last step."""


class Worker:
    def __init__(self, name: str, task: Task, reporter: Reporter) -> None:
        self.name = name
        self._task = task
        self._reporter = reporter
        self._stepped_at = time.monotonic()
        self._is_stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, name=name, daemon=True)

    def start(self) -> None:
        self._stepped_at = time.monotonic()
        self._thread.start()

    def is_stalled(self, now: float) -> bool:
        """Whether the task's `step` method has been hanging or raising for too long."""
        return now - self._stepped_at > _STALLED_AFTER_S

    def ask_to_stop(self) -> None:
        self._is_stopping.set()

    def join(self, deadline: float) -> None:
        self._thread.join(max(deadline - time.monotonic(), 0))

    def _run(self) -> None:
        pause_s = 0.0
        while not self._is_stopping.wait(pause_s):
            try:
                pause_s = self._task.step()
                self._stepped_at = time.monotonic()
            except Exception as error:
                self._reporter.bug(self.name, error)
                pause_s = _PAUSE_AFTER_BUG_S
        try:
            self._task.close()
        except Exception as error:
            self._reporter.bug(self.name, error)


class Wakeup:
    """Lets any thread interrupt a `select` call that has this object among its inputs."""

    def __init__(self) -> None:
        self._inside, self._outside = socket.socketpair()
        self._inside.setblocking(False)
        self._outside.setblocking(False)

    def fileno(self) -> int:
        return self._inside.fileno()

    def wake(self) -> None:
        # A full socket already holds a wake-up, and a closed socket has nobody left to wake.
        with suppress(OSError):
            self._outside.send(b"!")

    def clear(self) -> None:
        with suppress(BlockingIOError):
            self._inside.recv(4096)

    def close(self) -> None:
        self._outside.close()
        self._inside.close()
