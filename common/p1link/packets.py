"""The packet format, version 1. docs/develop/packet-format.md is its specification.

The node always starts an exchange. The gateway sends at most one reply to the packet just heard.
"""

import struct

VERSION = 1
HEADER_SIZE = 4  # The radio driver sends four header bytes in any case, so the link uses them.
MAC_SIZE = 4
OVERHEAD = HEADER_SIZE + MAC_SIZE
FIRST_NODE, LAST_NODE = 1, 254

# Packets from the node. A mask from the gateway tells it which nibbles of a frame to send.
HELLO = 0  # Starts a session.
STATUS = 1  # Reports the node's health.
CHUNK = 2  # Carries a piece of a meter frame. More pieces follow, so it gets no reply.
LAST_CHUNK = 3  # Like CHUNK, but ends the burst and gets a reply.
POLL = 4  # Asks which chunks the gateway lacks.
SPARSE = 5  # Carries only those nibbles of a meter frame that the gateway cannot predict.
ANSWER = 6  # Carries the extra nibbles that the gateway requested with ASK.
# Packets from the gateway all have this bit set in their kind.
FROM_GATEWAY = 8
WELCOME = 8  # Answers HELLO.
DONE = 9  # Acknowledges a frame or STATUS, and may say which nibbles to send from now on.
ASK = 10  # Asks for more nibbles of the same frame.
MISSING = 11  # Lists the chunks to send.
MOVE = 12  # Tells the node to wait, then repeat its packet at another spreading factor.
REST = 13  # Like DONE, but also tells the node to stay silent for some seconds.

# A short packet omits the header bytes that the receiver can infer. Its version field is SHORT.
SHORT = 2
SHORT_SPARSE_OVERHEAD = 2 + MAC_SIZE
MOST_STEPS = 8  # A short header can advance the frame number by at most this much.

# A HELLO with this frame number is a probe. The gateway answers it only if it has no session with
# that node.
PROBE = 1

# Packets are spaced out, because a radio is deaf just after sending and while a packet is read out.
CHUNK_GAP_MS = 50
REPLY_AFTER_MS = 25
REPLY_WITHIN_MS = 250
REPLY_GAP_MS = 100  # After overhearing another node, wait this long for the gateway's reply.

CHUNK_PREFIX_SIZE = 2  # A chunk starts with its index and the number of chunks.


class FormatError(ValueError):
    """An authenticated body that does not follow the format."""


class Header:
    def __init__(self, kind: int, node: int, counter: int, number: int) -> None:
        self.kind = kind
        self.node = node
        self.counter = counter & 0xFF  # Only the low byte of the session's packet counter is sent.
        self.number = number  # Identifies the meter frame that the packet belongs to.

    def pack(self) -> bytes:
        return bytes([VERSION << 4 | self.kind, self.node, self.counter, self.number])


def read_header(packet: bytes) -> Header | None:
    """Returns None unless this is a packet of our version with a full header."""
    if len(packet) < OVERHEAD or packet[0] >> 4 != VERSION:
        return None
    return Header(packet[0] & 0x0F, packet[1], packet[2], packet[3])


def is_short(packet: bytes) -> bool:
    return len(packet) > MAC_SIZE and packet[0] >> 4 == SHORT


def kind_of(packet: bytes) -> int | None:
    """Returns the packet's kind, or None if it is not a p1relay packet."""
    if is_short(packet):
        return packet[0] & 0x0F if packet[0] & FROM_GATEWAY else SPARSE
    header = read_header(packet)
    return None if header is None else header.kind


def sender_of(packet: bytes) -> int | None:
    """Returns the unauthenticated number of the node that sent a packet, or None if no node did."""
    kind = kind_of(packet)
    return None if kind is None or kind & FROM_GATEWAY else packet[1]


def short_sparse(packet: bytes, steps: int) -> bytes:
    return bytes([SHORT << 4 | steps - 1, packet[1]]) + packet[HEADER_SIZE:]


def in_full(packet: bytes, header: Header) -> bytes:
    """Expands an abbreviated header to `header`. A wrong `header` fails the MAC check."""
    if not is_short(packet):
        return packet
    return header.pack() + packet[1 if header.kind & FROM_GATEWAY else 2 :]


def unpack_missing(bitmap: bytes, count: int) -> list[int]:
    """Returns the indexes of the chunks that a MISSING packet asks for.

    An empty bitmap asks for all, since a gateway without any chunk does not know their number.
    """
    bits = int.from_bytes(bitmap, "little")
    return [index for index in range(count) if not bitmap or bits >> index & 1]


METER_TALKING = 0
METER_SILENT = 1  # No bytes arrive from the meter.
METER_GARBLED = 2  # Bytes arrive, but they form no frames.

RESET_CAUSES = ("unknown", "power_on", "brownout", "software", "reset_pin", "watchdog", "exception")

HEARTBEAT_MS = 60_000  # The node reports at this interval while it has no frames to send.

# Nodes of release 0.1 send only the first six fields. The gateway uses newer protocol features
# (short headers, REST, several masks) only if a node sends more.
_STATUS_LAYOUT = ">IBBIHHHB"
STATUS_SIZE = struct.calcsize(_STATUS_LAYOUT)
BASIC_STATUS_SIZE = 14
_FOLLOWS_MOVES = 0x01


class Status:
    """A node's status report. Its counters start at boot, and wrap around."""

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
    """Parses a STATUS body. Extra bytes are ignored, so that a later node can add fields."""
    if len(body) < BASIC_STATUS_SIZE:
        raise FormatError("status is too short")
    values = struct.unpack(_STATUS_LAYOUT, (body + bytes(STATUS_SIZE))[:STATUS_SIZE])
    status = Status(values[0], values[1], values[2], values[3], values[4:7])
    status.follows_moves = bool(values[7] & _FOLLOWS_MOVES)
    return status
