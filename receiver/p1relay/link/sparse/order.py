"""Takes the order of a meter's frames, and the steps between them, from the meter's own counter.

Whoever holds a node's link key can replay genuine frames in any order, and number them at will. The
gateway's questions show how far its forecasts miss. If the forecasts followed the node's numbers,
the thief could vary those until a forecast just misses, and so measure the consumption.

Only a verified tag makes a counter trustworthy, so other frames keep the node's numbers.
"""

from datetime import datetime

from p1relay.decoding.reader import MeterReader
from p1relay.decoding.rejection import RejectedError
from p1relay.decoding.transport.envelope import OpenedFrame
from p1relay.decoding.transport.keys import Keys

_MOST_STEPS = 255  # A forecast over a longer gap is no better than the last value.
# A meter may restart its counter and its clock together, and then its frames look like replays.
# They are believed once this many have come in rising order, which makes each rewind slow.
_FRAMES_TO_PROVE_A_RESTART = 360


def steps_between(earlier_counter: int, counter: int) -> int | None:
    """Returns how many frames the meter has sent since, or None after a restart or a long gap."""
    return counter - earlier_counter if 0 <= counter - earlier_counter <= _MOST_STEPS else None


class FrameOrder:
    def __init__(self, keys: Keys) -> None:
        self.counter: int | None = None  # of the newest frame
        self._keys = keys
        self._newest_frame = b""
        self._restarted_after: datetime | None = None  # the meter's time before its counter fell
        self._refused_counter = self._refused_in_a_row = 0

    def admit(self, opened: OpenedFrame) -> bool:
        """Returns True if an authenticated frame is the meter's newest, and then remembers it."""
        counter, frame = opened.frame_counter or 0, opened.wrapping.frame
        if not (self._is_newer(counter, frame) or self._proves_a_restart(counter)):
            return False
        self.counter, self._newest_frame, self._refused_in_a_row = counter, frame, 0
        return True

    def _is_newer(self, counter: int, frame: bytes) -> bool:
        if self.counter is None or counter > self.counter:
            return not self._is_from_before_the_restart(frame)
        time, newest_time = self._time_of(frame), self._time_of(self._newest_frame)
        if time is None or newest_time is None or time <= newest_time:
            return False
        self._restarted_after = newest_time
        return True

    def _is_from_before_the_restart(self, frame: bytes) -> bool:
        if self._restarted_after is None:
            return False
        time = self._time_of(frame)
        return time is not None and time <= self._restarted_after

    def _proves_a_restart(self, counter: int) -> bool:
        if counter < self._refused_counter:
            self._refused_in_a_row = 0
        elif counter > self._refused_counter:
            self._refused_in_a_row += 1
        self._refused_counter = counter
        if self._refused_in_a_row < _FRAMES_TO_PROVE_A_RESTART:
            return False
        self._restarted_after = None
        return True

    def _time_of(self, frame: bytes) -> datetime | None:
        try:
            return MeterReader(self._keys).read(frame).meter_time
        except RejectedError:
            return None
