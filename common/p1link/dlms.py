"""The header of a DLMS general-glo-ciphering frame.

    DB 08 | system title (8) | length | security (1) | counter (4) | ciphertext | tag (12)

The length is `xx`, `81 xx` or `82 xxxx`, and counts all that follows it. The security byte says
whether there is a tag.
"""

START = b"\xdb\x08"
TITLE_END = 10
COUNTER_SIZE = 4
TAG_SIZE = 12
AUTHENTICATED = 0x10  # This bit of the security byte says that the frame ends in a tag.

_AUTHENTICATED_OR_ENCRYPTED = 0x30
_SUITE = 0x03


def read_header(data: bytes, start: int, end: int) -> tuple[int, int] | None:
    """Returns the positions of the security byte and of the frame's end.

    Returns None unless `data[start:end]` begins with a valid header.
    """
    position = start + TITLE_END + 1
    if position >= end or data[start : start + len(START)] != START:
        return None
    length = data[position - 1]
    if length in (0x81, 0x82):
        size = length & 0x7F
        length = int.from_bytes(data[position : position + size], "big")
        position += size
    elif length > 0x7F:
        return None
    if position >= end or length <= 1 + COUNTER_SIZE + TAG_SIZE:
        return None
    security = data[position] & ~_SUITE
    if not security or security & ~_AUTHENTICATED_OR_ENCRYPTED:
        return None
    return position, position + length


def find_header(data: bytes, start: int, end: int) -> int:
    """Returns where the first complete header in `data[start:end]` starts, or -1."""
    position = data.find(START, start, end)
    while position >= 0 and read_header(data, position, end) is None:
        position = data.find(START, position + 1, end)
    return position
