"""The queue of frames that wait to be sent.

It holds enough to cover a retry or a restart of the gateway. Beyond that the oldest frames are
dropped, and counted as skipped.
"""

from micropython import const

from p1link.framing import MAX_FRAME_BYTES

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

_MOST_FRAMES = const(8)
_STALE_AFTER_MS = const(60_000)


class QueuedFrame:
    def __init__(self, frame: bytes, number: int, read_at: int) -> None:
        self.frame = frame
        # Consecutive numbers let the gateway count the frames that it missed.
        self.number = number
        self.read_at = read_at


class Backlog:
    def __init__(self) -> None:
        self._frames: list[QueuedFrame] = []
        self._number = 0
        self.skipped = 0

    def __len__(self) -> int:
        return len(self._frames)

    def add(self, frame: bytes, now: int) -> None:
        self._number = (self._number + 1) & 0xFF
        self._frames.append(QueuedFrame(frame, self._number, now))
        while len(self) > _MOST_FRAMES or self._total(len) > max(MAX_FRAME_BYTES, len(frame)):
            self._skip_first()

    def first(
        self, cost_ms: "Callable[[bytes], int]", credit_ms: int, now: int
    ) -> QueuedFrame | None:
        """Drops stale and excess frames, and returns the next one to send.

        `cost_ms` gives the wait that the duty cycle imposes for a frame. `credit_ms` is how much of
        that waiting is already done.
        """
        while self._frames:
            age_ms, total_ms = now - self._frames[0].read_at, self._total(cost_ms)
            # An old frame is dropped, because the gateway would publish it as live. If frames
            # arrive faster than the duty cycle lets them leave, the oldest is dropped early.
            if len(self) == 1:
                is_kept = age_ms <= _STALE_AFTER_MS + total_ms
            else:
                is_kept = total_ms - credit_ms <= age_ms <= _STALE_AFTER_MS
            if is_kept:
                return self._frames[0]
            self._skip_first()
        return None

    def take_first(self) -> None:
        self._frames.pop(0)

    def put_back(self, queued: QueuedFrame) -> None:
        self._frames.insert(0, queued)

    def _total(self, measure: "Callable[[bytes], int]") -> int:
        return sum([measure(entry.frame) for entry in self._frames])

    def _skip_first(self) -> None:
        self._frames.pop(0)
        self.skipped += 1
