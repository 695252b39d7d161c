"""Finds the meter's frames in a stream of bytes, by their structure alone.

A frame is one whole message as it was on the wire: a plain telegram, a bare DLMS envelope, or all
the HDLC or M-Bus segments of one push, with nothing between them and every checksum verified.

The framer reads no clock, and how the stream is split makes no difference. A frame is handed over
with its last byte. One that stops half way ends where the next begins, and that one is not lost.
"""

from p1link import dlms, plain, segments

MAX_FRAME_BYTES = 8192
# Longer than a pause within the slowest frame, and shorter than the pause between two.
SILENCE_MS = 9000
# If one message loses its tail and the next its head, what is left fits together, and only a pause
# of the meter's interval shows the loss. Meters that number their segments push every 5 s at most,
# and some pause for 3 s before the last. Those that do not may push every second.
NUMBERED_SILENCE_MS = 4000
UNNUMBERED_SILENCE_MS = 900

TRUNCATED, OVERSIZE, DAMAGED = "truncated", "oversize", "damaged"

_STEP_BYTES = 2048  # bounds the buffer, and so the cost of each search
_LOOK_BACK = plain.LONGEST_HEADER + plain.HEADER_LOOKAHEAD  # a start may straddle two feeds
_TELEGRAM, _ENVELOPE, _SEGMENTS = 1, 2, 3


class Fault:
    """A frame that began, but cannot be handed over. `data` is as much of it as was read."""

    def __init__(self, kind: str, data: bytes) -> None:
        self.kind = kind
        self.data = data


class Framer:
    def __init__(self) -> None:
        self.skipped = 0  # bytes that were part of no frame
        self._buffer = b""  # within a frame, it starts with that frame
        self._kind = 0  # 0 between frames
        self._known_size = 0  # of a telegram's header, or of the segments accepted so far
        self._searched = 0  # bytes that an earlier search has covered
        self._joiner = segments.Joiner()
        self._known_start = b""  # of the last whole envelope, up to the end of its title
        self._borrowed = 0  # bytes at the buffer's start that also ended the last frame
        self._debris = 0  # bytes at the buffer's start that lie within a useless segment

    @property
    def silence_ms(self) -> int:
        """After how long without another byte `flush` is due. Ask after each `feed`."""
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
            # An envelope whose segment lost its header must not escape the segment's checksum.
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
        """The frame whose header is whole first: its kind or 0, start, and first line feed."""
        buffer, found = self._buffer, (0, -1, -1)
        segment = segments.find_header(buffer, start, end, self._debris)
        if segment:
            found, end = (_SEGMENTS, segment.start, -1), segment.start + segments.HEADER_BYTES - 1
        start = max(start, self._debris)
        # A line is judged once: with its start cut off, what is left of it might pass for a header.
        judged = buffer.rfind(b"\n", start, max(self._searched - plain.HEADER_LOOKAHEAD + 1, 0))
        header = plain.find_header(buffer, max(start, judged), end)
        if header:
            found, end = (_TELEGRAM, header[0], header[1]), header[1] + plain.HEADER_LOOKAHEAD
        position = dlms.find_header(buffer, start, end)
        return found if position < 0 else (_ENVELOPE, position, -1)

    def _find_segment_within(self, start: int, end: int) -> int:
        """Where a new segment starts, in what should have been the rest of a frame; or -1."""
        resume = max(start + 1, self._searched - segments.HEADER_BYTES)
        segment = segments.find_header(self._buffer, resume, min(end, len(self._buffer)), end)
        return segment.start if segment else -1

    def _end_segments(self) -> bytes | Fault | None:
        """None while more must come, and after a stray segment, which is skipped."""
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
            if size and not is_next:  # this segment may start the next message
                return Fault(TRUNCATED, self._take(size, size - segment.start))
            if not is_next:  # it belongs to a message whose start was lost
                self._kind, self._searched, self._debris = 0, 0, segment.end
                self._skip(1)
                return None
            if segment.end > MAX_FRAME_BYTES:
                return self._drop_through(segment, OVERSIZE)
            self._known_size = segment.end
        # One flag may close a frame and open the next.
        return self._take(self._known_size, int(buffer[0] == segments.HDLC_FLAG))

    def _drop_through(self, segment: segments.Segment, kind: str) -> Fault:
        """If the segment has lost a few bytes, its end is really the next one's start."""
        self._debris = min(segments.HEADER_BYTES, segment.end - segment.start - 1)
        return Fault(kind, self._take(segment.end, self._debris))

    def _end_envelope(self, is_final: bool) -> bytes | Fault | None:
        buffer = self._buffer
        security, size = dlms.read_header(buffer, 0, len(buffer)) or (0, 0)
        if size > MAX_FRAME_BYTES:  # what follows is searched anew: the length itself may be wrong
            return Fault(OVERSIZE, self._take(security + 1))
        # Ciphertext can look like any header, but not like one with this meter's title.
        own_start = buffer[: dlms.TITLE_END]
        resume = max(1, self._searched - dlms.TITLE_END)
        starts = (self._known_start or own_start, own_start)
        positions = [buffer.find(start, resume, size) for start in starts]
        positions = [at for at in positions if at >= 0]
        # The next frame may be in segments, whose header comes before that title.
        end = min(positions) + dlms.TITLE_END if positions else size
        wrapped = self._find_segment_within(0, end)
        if positions or wrapped >= 0:
            return Fault(TRUNCATED, self._take(wrapped if wrapped >= 0 else min(positions)))
        if len(buffer) < size:
            return None
        # If the frame has lost a few bytes, its end is really the next one's start.
        shared = dlms.TITLE_END - 1
        while buffer[size - shared : size] != own_start[:shared]:
            shared -= 1
        if shared and not buffer[security] & dlms.AUTHENTICATED:  # no tag would show that loss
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
        """The buffer's first bytes. The last `shared` of them stay, as a possible start."""
        buffer = self._buffer  # a board copies even a slice of everything, and is short of room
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
