"""Detects a frame that is spliced from the start of one message and the end of another.

If one message loses its last segments and the next loses its first, the remaining segments are in
order and have valid checksums. An authentication tag always reveals this, and so does the pause
between the messages on a live port. A saved capture without tags needs the checks here.
"""

import math
import re

from p1relay.decoding.cosem.axdr import STRINGS, Item, Notification
from p1relay.decoding.reading.clock import read_clock
from p1relay.decoding.transport.envelope import Opened

_IDENTIFIER_END = re.compile(rb"[0-9A-Za-z ._-]*[\0\xff]*")
# Some meters, such as the E450, read their clock while they are sending. The time in the list can
# therefore lag the header's by the transmission time, at worst at this rate.
_SLOWEST_BYTES_PER_S = 218  # 2400 8E1
_ROUNDING_S = 2
_ZONES_DIFFER_BY_S = 900


class SpliceCheck:
    """Checks one meter's frames for splices.

    It learns how far the list's clock usually lags the header's, so that a meter with a constant
    lag has only its first message rejected.
    """

    def __init__(self) -> None:
        self._least_lag_s: float | None = None

    def is_spliced(self, opened: Opened, notification: Notification, clock: Item | None) -> bool:
        spans = opened.wrapping.spans
        if opened.authenticated or len(spans) == 1:
            return False
        if opened.system_title is not None:
            return _ends_in_noise(notification.body, opened.telegram, len(spans[-1]))
        if clock is None or notification.time is None or clock.end <= len(spans[0]):
            return False
        lag_s = _lag_s(clock, notification.time)
        if lag_s is None:
            return False
        usual_s = clock.end / _SLOWEST_BYTES_PER_S
        if self._least_lag_s is not None:
            usual_s = max(usual_s, self._least_lag_s)
        self._least_lag_s = lag_s if self._least_lag_s is None else min(lag_s, self._least_lag_s)
        return lag_s > usual_s + _ROUNDING_S


def _ends_in_noise(body: Item, message: bytes, tail_size: int) -> bool:
    """Whether the last segment decrypted to noise inside the message's final string.

    A segment from another message is decrypted with the wrong frame counter, and so becomes noise.
    That parses only if it lies wholly inside one value, as on a T210-D, whose last segment holds
    only the end of the serial number.
    """
    *_, last = body, *body.leaves()
    is_inside = last.type in STRINGS and len(last.content) >= tail_size
    return is_inside and not _IDENTIFIER_END.fullmatch(message[-tail_size:])


def _lag_s(clock: Item, header: Item) -> float | None:
    """Returns the seconds from the header's time to the list's clock, or None if either is invalid.

    Whole quarter hours are removed, in case the two use different time zones.
    """
    late, early = read_clock(clock.content), read_clock(header.content)
    if late is None or early is None:
        return None
    return math.remainder((late.local - early.local).total_seconds(), _ZONES_DIFFER_BY_S)
