"""How fast stored readings may go, so that a subscriber's queue in the broker does not overflow."""

import threading
from collections import Counter

_BURST_S = 0.2
_BATCH_S = 0.05  # readings go in small batches, since each batch is a write to the store


class Pace:
    """Each live reading earns its meter one message, and time earns `per_second` more for all."""

    def __init__(self, per_second: int) -> None:
        self._per_second = per_second
        self._most_saved = 1 + per_second * _BURST_S
        self._saved = self._most_saved
        self._saved_at: float | None = None
        self._lock = threading.Lock()
        self._earned: Counter[str] = Counter()

    @property
    def pause_s(self) -> float:
        """How long to wait when nothing is allowed."""
        return max((1 - self._saved) / self._per_second, _BATCH_S)

    def note_live(self, meter: str) -> None:
        """From any thread."""
        with self._lock:
            self._earned[meter] += 1

    def forget_live(self, meter: str) -> None:
        """Its readings could not go as they came, and so have joined the backlog."""
        with self._lock:
            del self._earned[meter]

    def allowed(self, meter: str, now: float) -> int:
        elapsed_s = 0 if self._saved_at is None else now - self._saved_at
        self._saved = min(self._saved + elapsed_s * self._per_second, self._most_saved)
        self._saved_at = now
        with self._lock:
            return self._earned[meter] + int(self._saved)

    def spend(self, meter: str) -> None:
        with self._lock:
            if self._earned[meter]:
                self._earned[meter] -= 1
            else:
                self._saved -= 1
