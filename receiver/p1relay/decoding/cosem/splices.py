"""Detects a frame that is spliced from the start of one message and the end of another.

A meter sends a long message in several link-layer segments. If a loose cable drops the end of one
message and the start of the next, the remaining segments can look like one message with valid
checksums.

These checks matter only for recordings of frames without authentication tags. A splice always fails
a tag check, and on a live serial port the pause between the two messages reveals it.
"""

import math
import re

from p1relay.decoding.cosem.axdr import STRINGS, Item, Notification
from p1relay.decoding.reading.clock import read_clock
from p1relay.decoding.transport.envelope import OpenedFrame

_IDENTIFIER_END = re.compile(rb"[0-9A-Za-z ._-]*[\0\xff]*")
# Some meters read their clock again partway through sending a message, so its two timestamps can
# differ by the time that sending takes. We estimate that time from the slowest data rate.
_SLOWEST_BYTES_PER_S = 218  # 2400 baud, with 11 bits per byte (8E1)
_ROUNDING_S = 2
_ZONES_DIFFER_BY_S = 900


class SpliceCheck:
    """Detects a frame that joins the start of one message to the end of a later message.

    In such a frame, the timestamp in the body is later than the one in the header. Some meters show
    a delay between the two in every message. Their first message is rejected, and from then on that
    delay is accepted as normal.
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
    """Whether the message ends in a text value whose last `tail_size` bytes look random.

    An encrypted message may arrive in segments. If its last segment belongs to another message,
    that segment decrypts to random bytes. They usually break the parsing, but not if they all fall
    inside a text value, such as the serial number that ends a T210-D meter's message.
    """
    *_, last = body, *body.leaves()
    is_inside = last.type in STRINGS and len(last.content) >= tail_size
    return is_inside and not _IDENTIFIER_END.fullmatch(message[-tail_size:])


def _lag_s(clock: Item, header: Item) -> float | None:
    """Returns how many seconds later `clock` is than `header`, or None if either is no valid time.

    A meter may write the two times in different time zones, so multiples of 15 minutes are ignored.
    """
    late, early = read_clock(clock.content), read_clock(header.content)
    if late is None or early is None:
        return None
    return math.remainder((late.local - early.local).total_seconds(), _ZONES_DIFFER_BY_S)
