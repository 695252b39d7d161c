"""Packet helpers that only the gateway needs, kept out of `p1link.packets` to save node memory."""

import struct
from dataclasses import dataclass

from p1link import packets
from p1link.packets import HEADER_SIZE, MOST_STEPS, SHORT, FormatError

# A status report from a node of release 0.1 has only the first six fields. A longer report tells
# the gateway that the node supports the later additions to the protocol.
BASIC_STATUS_SIZE = 14
_EXTENDED_STATUS_SIZE = 17
_VERSIONED_STATUS_SIZE = 20


@dataclass
class NodeStatus:
    """A node's status report. Its counters start at boot, and wrap around."""

    uptime_s: int
    reset_cause: int
    meter: int
    skipped: int
    faults: tuple[int, ...]  # The counts of truncated, oversize and damaged meter frames.
    follows_moves: bool
    is_extended: bool
    version: str | None  # The node's release. A node before 0.4 does not report it.


def unpack_status(body: bytes) -> NodeStatus:
    """Parses a STATUS body. Extra bytes are ignored, so that a later node can add fields."""
    if len(body) < BASIC_STATUS_SIZE:
        raise FormatError("status is too short")
    fields = struct.unpack_from(packets.STATUS_LAYOUT, body + bytes(packets.STATUS_SIZE))
    uptime_s, reset_cause, meter, skipped = fields[:4]
    return NodeStatus(
        uptime_s,
        reset_cause,
        meter,
        skipped,
        faults=fields[4:7],
        follows_moves=bool(fields[7] & packets.FOLLOWS_MOVES),
        is_extended=len(body) >= _EXTENDED_STATUS_SIZE,
        version=".".join(map(str, fields[8:11])) if len(body) >= _VERSIONED_STATUS_SIZE else None,
    )


def steps_of(short_sparse: bytes) -> int:
    return short_sparse[0] % MOST_STEPS + 1


def short_reply(packet: bytes) -> bytes:
    return bytes([SHORT << 4 | packet[0] & 0x0F]) + packet[HEADER_SIZE:]


def pack_missing(indexes: list[int]) -> bytes:
    bitmap = bytearray(max(indexes) // 8 + 1)
    for index in indexes:
        bitmap[index // 8] |= 1 << index % 8
    return bytes(bitmap)
