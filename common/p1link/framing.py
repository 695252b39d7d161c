"""Finds the meter's frames in a stream of bytes, by their structure alone.

A frame is one whole message as it was on the wire: a plain telegram, a bare DLMS ciphered APDU (an
"envelope"), or all the HDLC or M-Bus segments of a message, each with a correct checksum.

The framer reads no clock, and gives the same result however the stream is split up. It returns a
frame as soon as its last byte arrives. A frame that breaks off becomes a Fault that ends where the
next frame begins, so the next frame is not lost.
"""

from p1link import dlms, plain, segments

MAX_FRAME_BYTES = 8192
# An unfinished frame is dropped after this long without a byte. A slow meter may pause for seconds
# in the middle of a frame, but never this long.
SILENCE_MS = 9000
# A message that comes in segments times out sooner, before the meter's next message is due.
# Otherwise lost segments could make the halves of two messages look like one. Meters that number
# their segments send every 5 s, and may pause for 3 s within a message. Others send every second.
NUMBERED_SILENCE_MS = 4000
UNNUMBERED_SILENCE_MS = 900

TRUNCATED, OVERSIZE, DAMAGED = "truncated", "oversize", "damaged"

_STEP_BYTES = 2048  # Large input is processed in pieces, so that each search stays short.
# A frame's header may be split between two calls of `feed`, so this many bytes are searched again.
_LOOK_BACK = plain.LONGEST_HEADER + plain.HEADER_LOOKAHEAD
_TELEGRAM, _ENVELOPE, _SEGMENTS = 1, 2, 3


class Fault:
    """A frame that began but is unusable. `data` is as much of it as was read."""

    def __init__(self, kind: str, data: bytes) -> None:
        self.kind = kind
        self.data = data


class Framer:
    def __init__(self) -> None:
        self.skipped = 0  # Counts the bytes that belonged to no frame.
        self._buffer = b""  # While a frame is being read, the buffer starts with it.
        self._kind = 0  # The kind of frame being read, or 0 between frames.
        # The size of the current telegram's header, or of the segments accepted so far.
        self._known_size = 0
        self._searched = 0  # Earlier searches have covered this much of the buffer.
        self._joiner = segments.Joiner()
        # The first bytes of the last complete DLMS frame, up to the end of its system title.
        self._known_start = b""
        # This many bytes at the buffer's start were also the end of the last frame.
        self._borrowed = 0
        # This many bytes at the buffer's start belong to a segment that was discarded.
        self._debris = 0

    @property
    def silence_ms(self) -> int:
        """The idle time after which the caller should `flush`. It can change with each `feed`."""
        if self._kind != _SEGMENTS or not self._known_size:
            return SILENCE_MS
        return NUMBERED_SILENCE_MS if self._joiner.is_numbered else UNNUMBERED_SILENCE_MS

    def feed(self, data: bytes) -> list[bytes | Fault]:
        found: list[bytes | Fault] = []
        for start in range(0, len(data), _STEP_BYTES):
            self._buffer += data[start : start + _STEP_BYTES]
            self._collect(found, False)
        return found

    def flush(self) -> list[bytes | Fault]:
        """Call at the end of the input, or after `silence_ms` without a byte."""
        found: list[bytes | Fault] = []
        self._collect(found, True)
        if self._kind:
            found.append(Fault(TRUNCATED, self._take(len(self._buffer))))
        self._skip(len(self._buffer))
        self._debris = 0
        return found

    def _collect(self, found: list[bytes | Fault], is_final: bool) -> None:
        while self._kind or self._begin():
            if self._kind == _SEGMENTS:
                item = self._end_segments()
            elif self._kind == _ENVELOPE:
                item = self._end_envelope(is_final)
            else:
                item = self._end_telegram(is_final)
            if item is not None:
                found.append(item)
            elif self._kind:
                self._searched = len(self._buffer)
                return

    def _begin(self) -> bool:
        while True:
            kind, start, line_feed = self._find_start(0, len(self._buffer))
            if not kind:
                self._searched = len(self._buffer)
                self._skip(max(len(self._buffer) - _LOOK_BACK, 0))
                return False
            # This DLMS header may be the payload of an HDLC or M-Bus segment whose start was lost.
            # If so, skip it, because the segment's checksum can no longer be verified.
            if kind != _ENVELOPE or not segments.ends_in_lead(self._buffer, self._borrowed, start):
                break
            self._skip(start + 1)
        self._skip(start)
        self._kind, self._debris, self._searched = kind, 0, 0
        if kind == _TELEGRAM:
            self._known_size = line_feed - start
        elif kind == _SEGMENTS:
            self._joiner = segments.Joiner()
        return True

    def _find_start(self, start: int, end: int) -> tuple[int, int, int]:
        """Finds the first complete frame header.

        Returns the frame's kind (0 if none), its start, and for a telegram its first line feed.
        """
        buffer, found = self._buffer, (0, -1, -1)
        segment = segments.find_header(buffer, start, end, self._debris)
        if segment:
            found, end = (_SEGMENTS, segment.start, -1), segment.start + segments.HEADER_BYTES - 1
        start = max(start, self._debris)
        # Do not search a line twice. Its start may have left the buffer by now, and the rest of it
        # could be mistaken for a telegram's header.
        judged = buffer.rfind(b"\n", start, max(self._searched - plain.HEADER_LOOKAHEAD + 1, 0))
        header = plain.find_header(buffer, max(start, judged), end)
        if header:
            found, end = (_TELEGRAM, header[0], header[1]), header[1] + plain.HEADER_LOOKAHEAD
        position = dlms.find_header(buffer, start, end)
        return found if position < 0 else (_ENVELOPE, position, -1)

    def _find_segment_within(self, start: int, end: int) -> int:
        """Returns the position of a segment header between `start` and `end`, or -1."""
        resume = max(start + 1, self._searched - segments.HEADER_BYTES)
        segment = segments.find_header(self._buffer, resume, min(end, len(self._buffer)), end)
        return segment.start if segment else -1

    def _end_segments(self) -> bytes | Fault | None:
        """Returns the message if all its segments are in, a Fault if it broke, or None."""
        buffer = self._buffer
        while not self._joiner.is_complete:
            size = self._known_size
            segment = segments.read_next_header(buffer, size)
            if segment is None:
                is_early = len(buffer) < size + segments.HEADER_BYTES
                return None if is_early else Fault(TRUNCATED, self._take(size))
            next_start = self._find_segment_within(segment.start, segment.end)
            if next_start >= 0:
                return Fault(TRUNCATED, self._take(next_start))
            if len(buffer) < segment.end:
                return None
            is_next = self._joiner.add(buffer, segment) >= 0
            if (size or is_next or segment.has_llc(buffer)) and not segment.is_intact(buffer):
                return self._drop_through(segment, DAMAGED)
            # This segment does not continue the message, so the message is cut off. The segment
            # stays in the buffer, since it may start a new message.
            if size and not is_next:
                return Fault(TRUNCATED, self._take(size, size - segment.start))
            if not is_next:  # This segment belongs to a message whose start was lost.
                self._kind, self._searched, self._debris = 0, 0, segment.end
                self._skip(1)
                return None
            if segment.end > MAX_FRAME_BYTES:
                return self._drop_through(segment, OVERSIZE)
            self._known_size = segment.end
        # In HDLC, one flag byte may both close a frame and open the next.
        return self._take(self._known_size, int(buffer[0] == segments.HDLC_FLAG))

    def _drop_through(self, segment: segments.Segment, kind: str) -> Fault:
        """Returns the frame, up to the end of this segment, as a Fault.

        The last bytes stay in the buffer, since they may start the next segment.
        """
        self._debris = min(segments.HEADER_BYTES, segment.end - segment.start - 1)
        return Fault(kind, self._take(segment.end, self._debris))

    def _end_envelope(self, is_final: bool) -> bytes | Fault | None:
        buffer = self._buffer
        security, size = dlms.read_header(buffer, 0, len(buffer)) or (0, 0)
        # The length field may be corrupt, so drop only the header and search on from there.
        if size > MAX_FRAME_BYTES:
            return Fault(OVERSIZE, self._take(security + 1))
        # A frame is cut off if another header appears inside it. Ciphertext can resemble a header
        # by chance, so only one with this meter's system title counts.
        own_start = buffer[: dlms.TITLE_END]
        resume = max(1, self._searched - dlms.TITLE_END)
        starts = (self._known_start or own_start, own_start)
        positions = [buffer.find(start, resume, size) for start in starts]
        positions = [at for at in positions if at >= 0]
        # An HDLC or M-Bus header inside the frame also shows that the frame was cut off.
        end = min(positions) + dlms.TITLE_END if positions else size
        wrapped = self._find_segment_within(0, end)
        if positions or wrapped >= 0:
            return Fault(TRUNCATED, self._take(wrapped if wrapped >= 0 else min(positions)))
        if len(buffer) < size:
            return None
        # If this frame lost bytes on the wire, its last bytes are really the start of the next
        # frame. `shared` counts the last bytes that match the start of a header.
        shared = dlms.TITLE_END - 1
        while buffer[size - shared : size] != own_start[:shared]:
            shared -= 1
        # Decryption detects lost bytes only if the frame has an authentication tag. Without a tag,
        # look ahead to see whether the next frame really starts in those last bytes.
        if shared and not buffer[security] & dlms.AUTHENTICATED:
            following = buffer[size - shared : size - shared + dlms.TITLE_END]
            if following == own_start:
                return Fault(TRUNCATED, self._take(size - shared))
            if own_start.startswith(following) and not is_final:
                return None
        self._known_start = own_start
        return self._take(size, shared)

    def _end_telegram(self, is_final: bool) -> bytes | Fault | None:
        resume = max(self._known_size, self._searched - _LOOK_BACK)
        end = plain.find_end(self._buffer, resume, is_final)
        size = len(self._buffer) if end < 0 else end
        next_start = self._find_start(resume, min(size, MAX_FRAME_BYTES + _LOOK_BACK))[1]
        if 0 <= next_start <= MAX_FRAME_BYTES:
            return Fault(TRUNCATED, self._take(next_start))
        if size <= MAX_FRAME_BYTES:
            return None if end < 0 else self._take(end)
        if end < 0 and size < MAX_FRAME_BYTES + _LOOK_BACK and not is_final:
            return None
        return Fault(OVERSIZE, self._take(MAX_FRAME_BYTES))

    def _take(self, size: int, shared: int = 0) -> bytes:
        """Removes and returns the buffer's first `size` bytes.

        The last `shared` of them also stay in the buffer, since they may start the next frame.
        """
        # Avoid slicing the whole buffer: CircuitPython would copy it, which wastes heap.
        buffer = self._buffer
        frame = buffer if size == len(buffer) else buffer[:size]
        self._buffer, self._borrowed = buffer[size - shared :], shared
        self._kind = self._known_size = self._searched = 0
        return frame

    def _skip(self, size: int) -> None:
        self._buffer = self._buffer[size:]
        self.skipped += max(size - self._borrowed, 0)
        self._borrowed = max(self._borrowed - size, 0)
        self._debris = max(self._debris - size, 0)
        self._searched = max(self._searched - size, 0)
