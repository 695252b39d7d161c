"""Signs that a frame is the head of one message and the tail of another.

If one message loses its last segments and the next its first, the rest is in order and has sound
checksums. On a port the pause gives it away, and a tag always does. A saved capture has no pauses.
"""

import math
import re

from p1relay.decoding.cosem.axdr import STRINGS, Item, Notification
from p1relay.decoding.reading.clock import read_clock
from p1relay.decoding.transport.envelope import Opened

_IDENTIFIER_END = re.compile(rb"[0-9A-Za-z ._-]*[\0\xff]*")
# An E450 reads its clock object only as it sends it, 1 to 2 s after the header's time.
_SLOWEST_BYTES_PER_S = 218  # 2400 8E1
_ROUNDING_S = 2
_ZONES_DIFFER_BY_S = 900


class SpliceCheck:
    """Follows one meter, so that a clock that always lags costs only the first message."""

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
    """Under the wrong counter a tail is noise, which parses only if it is all inside one value.

    A T210-D's last segment holds nothing but the end of the meter's number.
    """
    *_, last = body, *body.leaves()
    is_inside = last.type in STRINGS and len(last.content) >= tail_size
    return is_inside and not _IDENTIFIER_END.fullmatch(message[-tail_size:])


def _lag_s(clock: Item, header: Item) -> float | None:
    """Without whole quarter hours, in case the two are in different zones."""
    late, early = read_clock(clock.content), read_clock(header.content)
    if late is None or early is None:
        return None
    return math.remainder((late.local - early.local).total_seconds(), _ZONES_DIFFER_BY_S)
