"""A user's capture, as the pieces that a modelled meter puts on the wire."""

from collections.abc import Callable, Iterator
from typing import BinaryIO

from p1link.framing import Fault
from p1relay.decoding.capture.frames import read_capture
from p1relay.decoding.pipeline import without_partial_end


def pieces_of(capture: BinaryIO, note: Callable[[str], None]) -> Iterator[bytes]:
    """Raises CaptureError. Damaged frames go on the wire too, for the node to deal with."""
    for item in without_partial_end(read_capture(capture, note), note):
        yield item.data if isinstance(item, Fault) else item
