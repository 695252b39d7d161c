"""The packet format, version 1. docs/develop/packet-format.md is its specification.

The node always starts an exchange. The gateway sends at most one reply to the packet just heard.
"""

import struct

from p1link import release

VERSION = 1
HEADER_SIZE = 4  # The radio driver always sends a four-byte header, so ours takes its place.
MAC_SIZE = 4
OVERHEAD = HEADER_SIZE + MAC_SIZE
FIRST_NODE, LAST_NODE = 1, 254

# The kinds of packet that the node sends.
HELLO = 0  # Starts a session.
STATUS = 1  # Reports the node's health.
CHUNK = 2  # Carries a piece of a meter frame. More pieces follow, so it gets no reply.
LAST_CHUNK = 3  # Like CHUNK, but the node then stops and waits for a reply.
POLL = 4  # Asks which chunks the gateway lacks.
SPARSE = 5  # Carries only those nibbles of a meter frame that the gateway cannot predict.
ANSWER = 6  # Carries the extra nibbles that the gateway requested with ASK.
# Packets from the gateway all have this bit set in their kind.
FROM_GATEWAY = 8
WELCOME = 8  # Answers HELLO.
DONE = 9  # Acknowledges a meter frame or STATUS. It may say which parts of later frames to send.
ASK = 10  # Asks for more nibbles of a meter frame that the gateway could not yet rebuild.
MISSING = 11  # Lists the chunks of a meter frame that the gateway still lacks.
MOVE = 12  # Tells the node to wait, then repeat its packet at another spreading factor.
REST = 13  # Like DONE, but also tells the node to stay silent for some seconds.

# To save airtime, a packet may omit the header bytes that the receiver can infer. Such a packet has
# this value in place of the format version.
SHORT = 2
SHORT_SPARSE_OVERHEAD = 2 + MAC_SIZE
# A short header gives the frame number as a step from the previous one, of at most this much.
MOST_STEPS = 8

# A node that gets no replies checks whether the gateway has lost its session. It sends a HELLO with
# this value as the frame number, which the gateway answers only if the session is gone.
PROBE = 1

# These gaps give a radio time to listen again after it has sent or received a packet.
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
    """Replaces a short header with the full `header`. The MAC check will verify it."""
    if not is_short(packet):
        return packet
    return header.pack() + packet[1 if header.kind & FROM_GATEWAY else 2 :]


def unpack_missing(bitmap: bytes, count: int) -> list[int]:
    """Returns the indexes of the chunks that a MISSING packet asks for.

    An empty bitmap asks for all: the gateway has no chunk yet, so it cannot know the count.
    """
    bits = int.from_bytes(bitmap, "little")
    return [index for index in range(count) if not bitmap or bits >> index & 1]


METER_TALKING = 0
METER_SILENT = 1  # No bytes arrive from the meter.
METER_GARBLED = 2  # Bytes arrive, but they form no frames.

RESET_CAUSES = (
    "unknown",
    "power_on",
    "brownout",
    "software",
    "reset_pin",
    "watchdog",
    "exception",
    "reload",
)

HEARTBEAT_MS = 60_000  # The node reports at this interval while it has no frames to send.

STATUS_LAYOUT = ">IBBIHHHB3B"
STATUS_SIZE = struct.calcsize(STATUS_LAYOUT)
FOLLOWS_MOVES = 0x01  # A flag in a status report.


def pack_status(
    uptime_s: int, reset_cause: int, meter: int, skipped: int, faults: tuple[int, ...], flags: int
) -> bytes:
    """`faults` holds three counts: truncated, oversize and damaged meter frames."""
    values = [uptime_s & 0xFFFFFFFF, reset_cause, meter, skipped & 0xFFFFFFFF]
    values += [count & 0xFFFF for count in faults]
    values.append(flags)
    values += [int(part) for part in release.VERSION.split(".")]
    return struct.pack(STATUS_LAYOUT, *values)
