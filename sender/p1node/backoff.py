"""Exponential backoff for retries, with jitter so that two nodes do not keep colliding."""

from micropython import const

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

_USUAL_DOUBLINGS = const(5)
# After this many failures the gateway is probably off, and the backoff window grows further.
_PERSISTENT_FAILURES = const(40)
_ABSENT_DOUBLINGS = const(8)
_LONGEST_MS = const(120_000)
_STAGGER_EXCHANGES = const(4)
# After a collision, a node delays each new frame to get out of step with other nodes. Each success
# shortens that delay by 1/128.
_STAGGER_FADES_IN = const(128)


class Backoff:
    def __init__(self, random_bytes: "Callable[[int], bytes]") -> None:
        self.failures = 0
        # A delay before each new frame, set after a collision to get out of step with other nodes.
        self.stagger_ms = 0
        self._random_bytes = random_bytes

    def jitter_ms(self, window_ms: int) -> int:
        return min(window_ms, _LONGEST_MS) * self._random_bytes(1)[0] // 256

    def wait_ms(self, exchange_ms: int, is_crowded: bool) -> int:
        """Returns a random wait, which grows faster with failures on a crowded channel.

        Waiting longer helps against collisions, but hardly against noise.
        """
        doublings = min(self.failures + 1 if is_crowded else self.failures // 2, _USUAL_DOUBLINGS)
        extra = max(self.failures - _PERSISTENT_FAILURES, 0)
        return self.jitter_ms(exchange_ms << min(doublings + extra, _ABSENT_DOUBLINGS))

    def fail(self, exchange_ms: int, is_crowded: bool) -> int:
        """Counts a failed exchange of this duration, and returns the wait before the retry."""
        wait_ms = self.wait_ms(exchange_ms, is_crowded)
        self.failures += 1
        if is_crowded:
            self.stagger_ms = self.jitter_ms(_STAGGER_EXCHANGES * exchange_ms)
        return wait_ms

    def succeed(self) -> None:
        self.failures = 0
        self.stagger_ms = self.stagger_ms * (_STAGGER_FADES_IN - 1) // _STAGGER_FADES_IN
