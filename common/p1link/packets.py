"""The packet format, version 1. docs/packet-format.md is its specification.

The node speaks first, always. The gateway only ever replies, once, to the packet just heard.
"""

import struct

VERSION = 1
HEADER_SIZE = 4  # the four bytes that the radio driver sends in any case
MAC_SIZE = 4
OVERHEAD = HEADER_SIZE + MAC_SIZE
FIRST_NODE, LAST_NODE = 1, 254

# From the node.
HELLO = 0  # starts a session
STATUS = 1  # the node's health
CHUNK = 2  # part of a whole frame; more follow, so no reply
LAST_CHUNK = 3  # the end of a run of chunks
POLL = 4  # "which chunks do you lack?"
SPARSE = 5  # what the standing mask picks from a frame
ANSWER = 6  # what an ASK's mask picks from it
# From the gateway.
FROM_GATEWAY = 8
WELCOME = 8  # completes the handshake
DONE = 9  # ends a transfer, and may carry a new standing mask
ASK = 10  # "pick these from the frame too"
MISSING = 11  # "send these chunks"
MOVE = 12  # "say that again at this spreading factor, in so many seconds"
REST = 13  # a DONE that also says "be silent for so many seconds"

# In place of the version: a packet sent without the header bytes that its receiver knows.
SHORT = 2
SHORT_SPARSE_OVERHEAD = 2 + MAC_SIZE
MOST_STEPS = 8  # from the last frame's number to that of a short SPARSE

# As the frame number of a HELLO: "answer only if you have no session with me".
PROBE = 1

# Reading a packet takes a receiver off the air for a moment, and so does turning round after
# sending. The next packet waits for that.
CHUNK_GAP_MS = 50
REPLY_AFTER_MS = 25
REPLY_WITHIN_MS = 250
REPLY_GAP_MS = 100  # a node that has overheard another leaves this long for the reply

CHUNK_PREFIX_SIZE = 2  # index and count


class FormatError(ValueError):
    """An authenticated body that does not follow the format."""


class Header:
    def __init__(self, kind: int, node: int, counter: int, number: int) -> None:
        self.kind = kind
        self.node = node
        self.counter = counter & 0xFF  # the low byte of the session's packet counter
        self.number = number  # of the frame that the packet is about

    def pack(self) -> bytes:
        return bytes([VERSION << 4 | self.kind, self.node, self.counter, self.number])


def read_header(packet: bytes) -> Header | None:
    """None for what is not a packet of this version."""
    if len(packet) < OVERHEAD or packet[0] >> 4 != VERSION:
        return None
    return Header(packet[0] & 0x0F, packet[1], packet[2], packet[3])


def is_short(packet: bytes) -> bool:
    return len(packet) > MAC_SIZE and packet[0] >> 4 == SHORT


def kind_of(packet: bytes) -> int | None:
    """Of a packet in either form. None for what is neither."""
    if is_short(packet):
        return packet[0] & 0x0F if packet[0] & FROM_GATEWAY else SPARSE
    header = read_header(packet)
    return None if header is None else header.kind


def sender_of(packet: bytes) -> int | None:
    """The node that a packet claims to come from, if any."""
    kind = kind_of(packet)
    return None if kind is None or kind & FROM_GATEWAY else packet[1]


def short_sparse(packet: bytes, steps: int) -> bytes:
    return bytes([SHORT << 4 | steps - 1, packet[1]]) + packet[HEADER_SIZE:]


def in_full(packet: bytes, header: Header) -> bytes:
    """As it was sealed. The MAC of a short packet holds only if `header` is the right one."""
    if not is_short(packet):
        return packet
    return header.pack() + packet[1 if header.kind & FROM_GATEWAY else 2 :]


def unpack_missing(bitmap: bytes, count: int) -> list[int]:
    """An empty bitmap means all: the gateway has no chunk, and so no count."""
    bits = int.from_bytes(bitmap, "little")
    return [index for index in range(count) if not bitmap or bits >> index & 1]


METER_TALKING = 0
METER_SILENT = 1  # no bytes
METER_GARBLED = 2  # bytes, but no frames

RESET_CAUSES = ("unknown", "power_on", "brownout", "software", "reset_pin", "watchdog", "exception")

HEARTBEAT_MS = 60_000  # between reports while no frames flow

# The first nodes send only the first six fields. One that sends more knows short forms, REST and
# several standing masks.
_STATUS_LAYOUT = ">IBBIHHHB"
STATUS_SIZE = struct.calcsize(_STATUS_LAYOUT)
BASIC_STATUS_SIZE = 14
_FOLLOWS_MOVES = 0x01


class Status:
    """Counts run from the node's start, and wrap."""

    def __init__(
        self, uptime_s: int, reset_cause: int, meter: int, skipped: int, faults: tuple[int, ...]
    ) -> None:
        """`faults` counts the frames that stopped short, were too long, and failed a check."""
        self.uptime_s = uptime_s & 0xFFFFFFFF
        self.reset_cause = reset_cause
        self.meter = meter
        self.skipped = skipped & 0xFFFFFFFF
        self.faults = [count & 0xFFFF for count in faults]
        self.follows_moves = False

    def pack(self) -> bytes:
        values = [self.uptime_s, self.reset_cause, self.meter, self.skipped]
        values += self.faults
        values.append(_FOLLOWS_MOVES * self.follows_moves)
        return struct.pack(_STATUS_LAYOUT, *values)


def unpack_status(body: bytes) -> Status:
    """Further bytes are ignored, so that a later node can say more."""
    if len(body) < BASIC_STATUS_SIZE:
        raise FormatError("status is too short")
    values = struct.unpack(_STATUS_LAYOUT, (body + bytes(STATUS_SIZE))[:STATUS_SIZE])
    status = Status(values[0], values[1], values[2], values[3], values[4:7])
    status.follows_moves = bool(values[7] & _FOLLOWS_MOVES)
    return status
