"""Measures how often one node's meter sends, and how much airtime its frames take.

The interval is a mean over the node's frame numbers, so it counts skipped frames too. The gaps
between arrivals would not do: they grow on an overloaded link, and would hide the overload.
"""

from collections import deque
from statistics import median

from p1link.airtime import airtime_us
from p1link.pacer import Pacer
from p1link.packets import HEARTBEAT_MS

_USUAL_INTERVAL_MS, _USUAL_FRAME_BYTES, _USUAL_REPLY_BYTES = 10_000, 24, 10
_KEPT_FRAMES = 32
_KNOWN_AFTER_FRAMES = 6


class Traffic:
    def __init__(self, pacer: Pacer) -> None:
        self.interval_ms = _USUAL_INTERVAL_MS  # the time from one meter frame to the next
        self._pacer = pacer
        self._frame_sizes = deque([_USUAL_FRAME_BYTES] * 2, _KEPT_FRAMES)  # as transmitted
        # For each two frames heard in a row: the ms between them, and the rise in frame number.
        self._gaps = deque([(_USUAL_INTERVAL_MS, 1)], _KEPT_FRAMES)
        self._newest_frame: tuple[int, int] | None = None  # its number, and when it was first heard

    @property
    def is_known(self) -> bool:
        return len(self._gaps) >= _KNOWN_AFTER_FRAMES

    def node_load(self, factor: int) -> float:
        """Returns the share of the lawful airtime that the frames take, if none is sent twice."""
        return self._load(round(median(self._frame_sizes)), factor)

    def gateway_load(self, factor: int) -> float:
        """Returns the share of the lawful airtime that one reply to each frame takes."""
        return self._load(_USUAL_REPLY_BYTES, factor)

    def note_frame_size(self, size: int) -> None:
        self._frame_sizes.append(size)

    def note_absence(self) -> None:
        """Leaves the next gap uncounted, since the frame number may have wrapped during it."""
        self._newest_frame = None

    def note_frame_number(self, number: int, now: int) -> None:
        last = self._newest_frame
        if last is not None and number == last[0]:
            return
        self._newest_frame = number, now
        if last is not None:
            steps = (number - last[0]) % 256
            # However slow or silent its meter, a node sends a packet once in each heartbeat.
            self._gaps.append((min(now - last[1], steps * HEARTBEAT_MS), steps))
            # The shortest and longest gaps are dropped as outliers, which a pause of the meter or a
            # wrapped frame number can cause.
            usual = sorted(self._gaps, key=lambda gap: gap[0] / gap[1])[1:-1] or self._gaps
            self.interval_ms = max(sum(gap[0] for gap in usual) // sum(gap[1] for gap in usual), 1)

    def _load(self, size: int, factor: int) -> float:
        return self._pacer.earning_time_ms(airtime_us(size, factor)) / self.interval_ms
