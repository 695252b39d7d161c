"""Extracts the message that a frame carries in its HDLC or M-Bus link-layer segments.

The frame can also be rebuilt with a different message in the same segments.
"""

from dataclasses import dataclass

import fastcrc

from p1link import segments
from p1link.framing import DAMAGED, TRUNCATED, Fault
from p1link.segments import Segment
from p1relay.decoding.rejection import CHECK_THE_CABLE, REPORT_THE_FRAME, rejection_of


@dataclass(frozen=True, slots=True)
class Wrapping:
    """A frame, the message that it carries, and the position of that message in the frame.

    If the frame has no HDLC or M-Bus link layer, the message is the whole frame.
    """

    frame: bytes
    message: bytes  # an encrypted DLMS message, a plain one, or a text telegram
    spans: tuple[range, ...]  # the ranges of `frame` that hold the message, in order
    segments: tuple[Segment, ...] = ()

    @property
    def remedy(self) -> str:
        """What to do about a malformed message. Valid checksums show that the cable works."""
        return REPORT_THE_FRAME if self.segments else CHECK_THE_CABLE

    def positions(self) -> list[int]:
        """Returns the position in the frame of each byte of the message."""
        return [position for span in self.spans for position in span]

    def wrap(self, message: bytes | bytearray) -> bytes:
        """Returns a copy of the frame that carries `message` in place of the original message.

        The two messages must be equally long. The link layer's checksums are recomputed.
        """
        if len(message) != len(self.message):
            raise ValueError(f"the message has {len(message)} bytes, not {len(self.message)}")
        frame, taken = bytearray(self.frame), 0
        for span in self.spans:
            frame[span.start : span.stop] = message[taken : taken + len(span)]
            taken += len(span)
        for segment in self.segments:
            checksum = _checksum(frame, segment)
            frame[segment.payload_end : segment.payload_end + len(checksum)] = checksum
        return bytes(frame)


def unwrap(frame: bytes) -> Wrapping:
    """Extracts the message from a frame, joining its HDLC or M-Bus segments if it has any.

    Raises RejectedError unless the segments form exactly one undamaged message.
    """
    if segments.read_header(frame, 0, len(frame)) is None:
        return Wrapping(frame, frame, (range(len(frame)),))
    joiner, end = segments.Joiner(), 0
    found: list[Segment] = []
    spans: list[range] = []
    while end < len(frame) or not joiner.is_complete:
        segment = segments.read_next_header(frame, end)
        if segment is None or segment.end > len(frame) or joiner.is_complete:
            raise rejection_of(Fault(TRUNCATED, frame))
        if not segment.is_intact(frame):
            raise rejection_of(Fault(DAMAGED, frame))
        start = joiner.add(frame, segment)
        if start < 0:
            raise rejection_of(Fault(TRUNCATED, frame))
        found.append(segment)
        spans.append(range(start, segment.payload_end))
        end = segment.end
    message = b"".join(frame[span.start : span.stop] for span in spans)
    return Wrapping(frame, message, tuple(spans), tuple(found))


def _checksum(frame: bytearray, segment: Segment) -> bytes:
    if not segment.is_hdlc:
        return bytes([sum(frame[segment.start + 4 : segment.payload_end]) & 0xFF])
    # HDLC's checksum is CRC-16/X-25. This runs often, so we use fastcrc instead of the slower pure
    # Python version in p1link.
    covered = bytes(frame[segment.start + 1 : segment.payload_end])
    return fastcrc.crc16.ibm_sdlc(covered).to_bytes(2, "little")
