"""Extracts a message from its HDLC or M-Bus segments, and can rebuild the frame around another."""

from dataclasses import dataclass

import fastcrc

from p1link import segments
from p1link.framing import DAMAGED, TRUNCATED, Fault
from p1link.segments import Segment
from p1relay.decoding.rejection import rejection_of


@dataclass(frozen=True, slots=True)
class Wrapping:
    """A frame, and where its message lies in it. A frame with no link layer is its own message."""

    frame: bytes
    message: bytes  # an envelope, a notification or a telegram
    spans: tuple[range, ...]  # the message's bytes in the frame, in order
    segments: tuple[Segment, ...] = ()

    def positions(self) -> list[int]:
        """Returns the position in the frame of each byte of the message."""
        return [position for span in self.spans for position in span]

    def wrap(self, message: bytes | bytearray) -> bytes:
        """Returns the frame with another message of equal length in it, and updated checksums."""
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
    """Joins the frame's segments. Raises RejectedError unless they form one intact message."""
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
    # This is HDLC's CRC-16/X-25. Use fastcrc and not p1link's pure Python version, because
    # rebuilding a sparse frame computes it for many candidates.
    covered = bytes(frame[segment.start + 1 : segment.payload_end])
    return fastcrc.crc16.ibm_sdlc(covered).to_bytes(2, "little")
