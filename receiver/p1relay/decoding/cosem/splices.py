"""Detects a frame that is spliced from the start of one message and the end of another.

A long message is sent in several link-layer segments. If one message loses its last segments and
the next loses its first segments, the remaining segments are in order and have valid checksums. An
authentication tag always reveals such a splice. On a live serial port, so does the pause between
the two messages. The checks here are needed for recorded frames without tags.
"""

import math
import re

from p1relay.decoding.cosem.axdr import STRINGS, Item, Notification
from p1relay.decoding.reading.clock import read_clock
from p1relay.decoding.transport.envelope import OpenedFrame

_IDENTIFIER_END = re.compile(rb"[0-9A-Za-z ._-]*[\0\xff]*")
# Some meters, such as the Landis+Gyr E450, read their clock while they are already sending, so a
# timestamp late in a message can be later than the one in its header. We allow for the sending time
# at the slowest data rate.
_SLOWEST_BYTES_PER_S = 218  # 2400 baud, with 11 bits per byte (8E1)
_ROUNDING_S = 2
_ZONES_DIFFER_BY_S = 900


class SpliceCheck:
    """Detects a frame that joins the start of one message to the end of a later message.

    The sign of a splice is that the timestamp in the body is later than the one in the header. Some
    meters always show such a lag, so the check learns it, at the cost of rejecting their first
    message.
    """

    def __init__(self) -> None:
        self._least_lag_s: float | None = None

    def is_spliced(
        self, opened: OpenedFrame, notification: Notification, clock: Item | None
    ) -> bool:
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
    """Whether the message ends in a text value whose last `tail_size` bytes are noise.

    A segment from another message decrypts to noise, which usually fails to parse. But the T210-D
    meter's last segment holds only the end of its serial number, where any bytes would parse.
    """
    *_, last = body, *body.leaves()
    is_inside = last.type in STRINGS and len(last.content) >= tail_size
    return is_inside and not _IDENTIFIER_END.fullmatch(message[-tail_size:])


def _lag_s(clock: Item, header: Item) -> float | None:
    """Returns the seconds from the timestamp `header` to `clock`, or None if either is invalid.

    The two may be in different time zones, so multiples of 15 minutes are ignored.
    """
    late, early = read_clock(clock.content), read_clock(header.content)
    if late is None or early is None:
        return None
    return math.remainder((late.local - early.local).total_seconds(), _ZONES_DIFFER_BY_S)
