"""The queue between the threads that receive frames and the thread that decodes and stores them.

The queue keeps a slow disk from blocking reception.
"""

import threading
import time
from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime

from p1link.framing import Fault
from p1relay.link.events import LinkEvent

# A thread that reads a P1 cable pauses long before the queue is full. A flood of frames from a
# cable then leaves room for frames from the radio, whose thread cannot pause.
_CAPACITY = 2000
_CAPACITY_FOR_CABLES = 200


@dataclass(frozen=True)
class CableRead:
    meter: str
    item: bytes | Fault


@dataclass(frozen=True)
class RetainedRead:
    """Carries the retained MQTT messages of earlier runs to the thread that processes readings.

    That thread sets `is_handled` when it has used the messages, and the MQTT thread waits for that.
    """

    payloads: Mapping[str, bytes]  # by topic
    is_handled: threading.Event = field(default_factory=threading.Event)


@dataclass(frozen=True)
class Arrival:
    """An event with its time of arrival, by the wall clock and by the monotonic clock.

    Comparing the two times across events reveals any jump of the wall clock.
    """

    event: LinkEvent | CableRead | RetainedRead
    received: datetime
    steady: float


def steady_clock() -> float:
    """Monotonic seconds that, unlike `time.monotonic`, keep counting during a suspend."""
    return time.clock_gettime(getattr(time, "CLOCK_BOOTTIME", time.CLOCK_MONOTONIC))


def wall_clock() -> datetime:
    return datetime.now(UTC)


class Inbox:
    def __init__(
        self, clock: Callable[[], float] = steady_clock, wall: Callable[[], datetime] = wall_clock
    ) -> None:
        self._clock = clock
        self._wall = wall
        self._arrivals: deque[Arrival] = deque()
        self._changed = threading.Condition()

    def put(self, event: LinkEvent | CableRead) -> bool:
        """Queues an event without blocking, and returns False if the inbox is full."""
        with self._changed:
            if len(self._arrivals) >= _CAPACITY:
                return False
            self._arrivals.append(Arrival(event, self._wall(), self._clock()))
            self._changed.notify_all()
            return True

    def put_first(self, event: RetainedRead) -> None:
        """Queues an event ahead of all the others, even if the inbox is full."""
        with self._changed:
            self._arrivals.appendleft(Arrival(event, self._wall(), self._clock()))
            self._changed.notify_all()

    def wait_for_room(self, timeout_s: float) -> bool:
        """Waits until the queue has room for frames from a P1 cable. Returns False on a timeout.

        While the calling thread waits, the kernel buffers the bytes that arrive on the serial port.
        """
        with self._changed:
            return self._changed.wait_for(
                lambda: len(self._arrivals) < _CAPACITY_FOR_CABLES, timeout_s
            )

    def take(self, timeout_s: float) -> Arrival | None:
        with self._changed:
            if not self._changed.wait_for(lambda: self._arrivals, timeout_s):
                return None
            self._changed.notify_all()
            return self._arrivals.popleft()
