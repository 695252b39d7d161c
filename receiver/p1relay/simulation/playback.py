"""A user's capture, as the pieces that a modelled meter puts on the wire."""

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
    """Raises CaptureError. Damaged frames go on the wire too, for the node to deal with."""
    for item in frames_in(capture, keys, model, note):
        if isinstance(item, Fault) and item.kind == GARBLED:  # by the paste, not on the wire
            note(f"skipped a frame: {rejection_in_capture(item)}")
        else:
            yield item.data if isinstance(item, Fault) else item


def wire_time_us(piece: bytes, interval_us: int) -> int:
    """HDLC and M-Bus meters talk at the slowest usual rate that leaves a pause before their next
    message. For others this is 0, which is as fast as the line goes."""
    if not piece.startswith(_SEGMENT_STARTS):
        return 0
    times_us = (len(piece) * _BITS_IN_8E1 * 1_000_000 // rate for rate in BAUD_RATES)
    return next((time_us for time_us in times_us if 2 * time_us <= interval_us), 0)
