"""Gives a task a thread of its own, so that it can stall nothing else, and watches its progress."""

import socket
import threading
import time
from contextlib import suppress
from typing import Protocol

from p1relay.service.reporter import Reporter

STEP_S = 0.25  # how long a task waits for work, and so how long it takes to stop
# Longer than a name look-up that times out, or an SD card that pauses to erase.
_STALLED_AFTER_S = 120
_PAUSE_AFTER_BUG_S = 1


class Task(Protocol):
    def step(self) -> float:
        """Do a little, and return the seconds to pause before the next step."""

    def close(self) -> None:
        """Runs on the task's own thread, after its last step."""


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
        """No step has ended well for a long time: it hangs, or fails every time."""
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
    """Lets any thread wake the one that has this among the files of its `select`."""

    def __init__(self) -> None:
        self._inside, self._outside = socket.socketpair()
        self._inside.setblocking(False)
        self._outside.setblocking(False)

    def fileno(self) -> int:
        return self._inside.fileno()

    def ring(self) -> None:
        with suppress(OSError):  # The wake-up socket is full or closed.
            self._outside.send(b"!")

    def answer(self) -> None:
        with suppress(BlockingIOError):
            self._inside.recv(4096)

    def close(self) -> None:
        self._outside.close()
        self._inside.close()
