"""A rate limit that allows bursts."""

import math


class TokenBucket:
    """Gains a token every `interval_s`, and holds at most `capacity`. It starts full."""

    def __init__(self, interval_s: float, capacity: float) -> None:
        self._interval_s = interval_s
        self._capacity = capacity
        self._full_at = -math.inf

    def wait_s(self, now: float) -> float:
        """The seconds until a whole token is available, or 0 if one is available now."""
        return max(self._full_at - (self._capacity - 1) * self._interval_s - now, 0)

    def tokens(self, now: float) -> int:
        return int(self._capacity - max(self._full_at - now, 0) / self._interval_s)

    def take(self, now: float) -> None:
        """Takes a token, or empties the bucket if it holds less than one."""
        after_taking = max(self._full_at, now) + self._interval_s
        self._full_at = min(after_taking, now + self._capacity * self._interval_s)
