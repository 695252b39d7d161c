"""Splits a file of recorded meter output into the frames that a simulated meter sends.

The code calls such a frame a *piece*, whether it is intact or damaged.
"""

from collections.abc import Callable, Iterator
from typing import BinaryIO

from p1link.framing import Fault
from p1link.port import BAUD_RATES
from p1relay.decoding.capture.frames import rejection_in_capture
from p1relay.decoding.capture.recipe import GARBLED
from p1relay.decoding.pipeline import frames_in
from p1relay.decoding.transport.keys import Keys

_SEGMENT_STARTS = (b"\x7e", b"\x68")
_BITS_IN_8E1 = 11


def pieces_of(
    capture: BinaryIO, keys: Keys, model: str | None, note: Callable[[str], None]
) -> Iterator[bytes]:
    """Yields the frames in a recording, including those that arrived damaged from the meter.

    Raises CaptureError if the recording cannot be read.
    """
    for item in frames_in(capture, keys, model, note):
        # A garbled frame was corrupted or edited in the file, so a real node would never see it.
        if isinstance(item, Fault) and item.kind == GARBLED:
            note(f"skipped a frame: {rejection_in_capture(item)}")
        else:
            yield item.data if isinstance(item, Fault) else item


def wire_time_us(piece: bytes, interval_us: int) -> int:
    """Returns how long an HDLC or M-Bus meter takes to send the frame `piece`.

    The meter is assumed to use the slowest standard baud rate that sends the frame in half of
    `interval_us`. For other meters, or if no rate is fast enough, the result is 0, which tells the
    simulated UART to use its configured baud rate.
    """
    if not piece.startswith(_SEGMENT_STARTS):
        return 0
    times_us = (len(piece) * _BITS_IN_8E1 * 1_000_000 // rate for rate in BAUD_RATES)
    return next((time_us for time_us in times_us if 2 * time_us <= interval_us), 0)
