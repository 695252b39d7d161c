"""Simulated time, in microseconds."""

import heapq
from collections.abc import Callable
from itertools import count


class Timeline:
    """A discrete-event scheduler, which runs callbacks in the order of their simulated times."""

    def __init__(self) -> None:
        self.now_us = 0
        self._actions: list[tuple[int, int, Callable[[], None]]] = []
        self._order = count()

    def at(self, time_us: int, action: Callable[[], None]) -> None:
        heapq.heappush(self._actions, (max(time_us, self.now_us), next(self._order), action))

    def run_until(self, time_us: int) -> None:
        while self._actions and self._actions[0][0] <= time_us:
            self.now_us, _, action = heapq.heappop(self._actions)
            action()
        self.now_us = max(self.now_us, time_us)


class DeviceClock:
    """The clock of one simulated processor.

    It normally shows the time of the shared `timeline`. A blocking call, such as a transmission,
    makes the clock jump to the call's end, where it stays until the timeline catches up.
    """

    def __init__(self, timeline: Timeline) -> None:
        self.timeline = timeline
        self._blocked_until_us = 0

    @property
    def now_us(self) -> int:
        return max(self.timeline.now_us, self._blocked_until_us)

    def now_ms(self) -> int:
        return self.now_us // 1000

    def block_until(self, time_us: int) -> None:
        self._blocked_until_us = max(self._blocked_until_us, time_us)


class PollingLoop:
    """Simulates a main loop that calls `step` every `poll_ms`.

    To run fast, idle polls are skipped: `step` returns the time in milliseconds at which it next
    has work. Call `wake` if work arrives sooner.
    """

    def __init__(self, clock: DeviceClock, poll_ms: int, step: Callable[[], int]) -> None:
        self._clock = clock
        self._poll_us = poll_ms * 1000
        self._step = step
        self._due_us: int | None = None
        self.wake()

    def wake(self, not_before_us: int = 0) -> None:
        due_us = max(self._clock.now_us + 1, not_before_us)
        due_us += -due_us % self._poll_us
        if self._due_us is None or due_us < self._due_us:
            self._due_us = due_us
            self._clock.timeline.at(due_us, self._run)

    def _run(self) -> None:
        if self._due_us == self._clock.timeline.now_us:
            self._due_us = None
            self.wake(self._step() * 1000)
