"""A millisecond clock that hides the wrap of CircuitPython's ticks."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

_TICKS_PERIOD = 1 << 29


class Uptime:
    """A monotonic clock. Read it at least every six days, or it misses a wrap of the ticks."""

    def __init__(self, ticks_ms: "Callable[[], int]") -> None:
        self._ticks_ms = ticks_ms
        self._last_ticks = ticks_ms()
        self._elapsed_ms = 0

    def now(self) -> int:
        ticks = self._ticks_ms()
        self._elapsed_ms += (ticks - self._last_ticks) % _TICKS_PERIOD
        self._last_ticks = ticks
        return self._elapsed_ms
