"""Exponential backoff: the first attempt is due at once, and the wait doubles up to a limit."""

import math


class RetrySchedule:
    def __init__(self, first_s: float, longest_s: float) -> None:
        self._first_s = first_s
        self._longest_s = longest_s
        self.reset()

    def reset(self) -> None:
        self.due_at = -math.inf
        self._wait_s = self._first_s

    def is_due(self, now: float) -> bool:
        return now >= self.due_at

    def postpone(self, now: float) -> None:
        self.due_at = now + self._wait_s
        self._wait_s = min(2 * self._wait_s, self._longest_s)
