"""Parses HDLC and M-Bus frames, here called segments, and joins them into messages.

    HDLC    7E | A, more (1 bit), length (11) | two addresses | control | CRC | payload | CRC | 7E
    M-Bus   68 L L 68 | 53 | address | last (0x10), number | two ports | payload | sum | 16
    block   E0 | last (0x80) | number (2) | acknowledged (2) | length | data

Nothing is escaped, so only its length ends a segment. A message's first HDLC payload starts with
the LLC bytes. With general block transfer, the payloads hold blocks, and those hold the message.
"""

HDLC_FLAG = 0x7E
HEADER_BYTES = 17  # The longest segment header, including the LLC bytes.

_LLC = b"\xe6\xe7\x00"
_LLCS = (_LLC, b"\xe6\xe6\x00")
_MBUS_PORTS = b"\x01\x67"
_LONGEST_LEAD = 12  # The most bytes between an HDLC header and the message inside it.
_LONGEST_ADDRESS = 4
_MBUS_STOP = 0x16
_MBUS_FIELDS = 5  # Control, address, segment number and two ports, one byte each.
_BLOCK = 0xE0
# The first byte of a DLMS data-notification, ciphered APDU or block, or of a text telegram.
_MESSAGE_STARTS = b"\x0f\xdb\xe0/"
# Byte patterns that mark an HDLC or M-Bus header, each with its offset in the header.
_SIGNS = ((b"\x7e", 0), (b"\x68\x53", 3), (b"\x68\x73", 3))


def crc_x25(data: bytes, start: int, end: int) -> int:
    """Computes CRC-16/X.25 without a lookup table, which would cost the node 1 kB of heap."""
    crc = 0xFFFF
    for position in range(start, end):
        low = (crc ^ data[position]) & 0xFF
        low ^= low << 4 & 0xFF
        crc = crc >> 8 ^ low << 8 ^ low << 3 ^ low >> 4
    return crc ^ 0xFFFF


def _crc_holds(data: bytes, start: int, end: int) -> bool:
    return crc_x25(data, start, end) == data[end] | data[end + 1] << 8


class Segment:
    """An HDLC or M-Bus frame. `start`, `payload` and `end` are offsets in the input."""

    def __init__(self, start: int, payload: int, end: int, is_last: bool, number: int) -> None:
        self.start = start
        self.payload = payload
        self.end = end
        self.is_last = is_last
        self.number = number  # HDLC segments have no number, so they get -1.
        self.is_hdlc = number < 0
        self.payload_end = end - (3 if self.is_hdlc else 2)

    def is_intact(self, data: bytes) -> bool:
        end = self.payload_end
        if self.is_hdlc:
            return data[end + 2] == HDLC_FLAG and _crc_holds(data, self.start + 1, end)
        return data[end + 1] == _MBUS_STOP and data[end] == sum(data[self.start + 4 : end]) & 0xFF

    def addresses(self, data: bytes) -> bytes:
        return data[self.start + 3 : self.payload - 3] if self.is_hdlc else b""

    def has_llc(self, data: bytes) -> bool:
        return self.is_hdlc and data[self.payload : self.payload + len(_LLC)] in _LLCS


def read_header(data: bytes, start: int, end: int) -> Segment | None:
    """Returns the segment that starts at `start`, or None unless its header is whole and valid."""
    if start + 8 > end:
        return None
    if data[start] == HDLC_FLAG:
        return _read_hdlc(data, start, end)
    mark, length, length_again, mark_again, control, _, number = data[start : start + 7]
    if mark != 0x68 or mark_again != 0x68 or length != length_again:
        return None
    if control not in (0x53, 0x73) or number > 0x1F:
        return None
    if length <= _MBUS_FIELDS:  # Some Sagemcom T210-D meters write 01 for a length of 257.
        length += 256
    return Segment(
        start, start + 4 + _MBUS_FIELDS, start + length + 6, number > 0x0F, number & 0x0F
    )


def read_next_header(data: bytes, position: int) -> Segment | None:
    """Returns the segment at `position`, which may reuse the previous HDLC closing flag."""
    segment = read_header(data, position, len(data))
    if segment is None and position and data[position - 1] == HDLC_FLAG:
        return read_header(data, position - 1, len(data))
    return segment


def _read_hdlc(data: bytes, start: int, end: int) -> Segment | None:
    if data[start + 1] & 0xF0 != 0xA0:
        return None
    position = start + 3
    for _ in range(2):  # An HDLC address ends at its first odd byte.
        last = min(position + _LONGEST_ADDRESS, end) - 1
        while position < last and not data[position] & 1:
            position += 1
        position += 1
    payload = position + 3
    size = ((data[start + 1] & 0x07) << 8 | data[start + 2]) + 2
    if payload > min(end, start + size - 4) or not _crc_holds(data, start + 1, payload - 2):
        return None
    return Segment(start, payload, start + size, not data[start + 1] & 0x08, -1)


def find_header(data: bytes, start: int, end: int, sure_from: int) -> Segment | None:
    """Returns the first segment that starts at least HEADER_BYTES before `end`.

    Data before `sure_from` may be ciphertext, which looks like an HDLC header once in 300 MB.
    There, an HDLC header counts only if the LLC bytes follow it.
    """
    found = None
    last = end - HEADER_BYTES
    for sign, offset in _SIGNS:
        position = start
        while position <= last:
            position = data.find(sign, position + offset, last + offset + len(sign)) - offset
            if position < 0:
                break
            segment = read_header(data, position, end)
            if segment and (position >= sure_from or not segment.is_hdlc or segment.has_llc(data)):
                found, last = segment, position
            position += 1
    return found


def ends_in_lead(data: bytes, start: int, end: int) -> bool:
    """Whether `data[start:end]` ends with what looks like an M-Bus or HDLC header."""
    lead = data[max(start, end - _LONGEST_LEAD) : end]
    return lead.endswith(_MBUS_PORTS) or _LLC in lead


class Joiner:
    """Checks that successive segments form one message, and notices when it is complete."""

    def __init__(self) -> None:
        self.is_complete = False
        self.is_numbered = False
        self._count = 0
        self._addresses = b""
        self._block = 0  # The latest block's number, or 0 without general block transfer.
        self._block_left = 0
        self._is_last_block = False

    def add(self, data: bytes, segment: Segment) -> int:
        """Returns where the segment's data starts, or -1 if it does not come next."""
        start, end = segment.payload, segment.payload_end
        addresses = segment.addresses(data)
        has_llc = segment.has_llc(data)
        if has_llc:
            start += len(_LLC)
        is_first = not self._count
        if start >= end or not (is_first or addresses == self._addresses):
            return -1
        if not segment.is_hdlc:
            if segment.number != self._count:
                return -1
        elif is_first and not has_llc and data[start : start + 1] not in _MESSAGE_STARTS:
            return -1
        if data[start] == _BLOCK if is_first else self._block and not self._block_left:
            start = self._begin_block(data, start, end)
        elif has_llc and not is_first:
            return -1
        self._count += 1
        self._addresses = addresses
        self.is_numbered = self._block > 0 or not segment.is_hdlc
        self.is_complete = segment.is_last
        if self._block:
            self._block_left -= end - start
            self.is_complete = self._is_last_block and not self._block_left
        return -1 if self._block_left < 0 else start

    def _begin_block(self, data: bytes, start: int, end: int) -> int:
        position = start + 7
        self._block += 1
        if position > end or data[start] != _BLOCK:
            return -1
        if data[start + 2] << 8 | data[start + 3] != self._block:
            return -1
        self._is_last_block = data[start + 1] > 0x7F
        self._block_left = data[position - 1]
        if self._block_left > 0x7F:
            size = self._block_left & 0x7F
            self._block_left = int.from_bytes(data[position : position + min(size, 2)], "big")
            position += size
        return position if position <= end else -1
