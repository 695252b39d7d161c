"""Packet helpers that only the gateway needs, kept out of `p1link.packets` to save node memory."""

from p1link.packets import HEADER_SIZE, MOST_STEPS, SHORT


def steps_of(short_sparse: bytes) -> int:
    return short_sparse[0] % MOST_STEPS + 1


def short_reply(packet: bytes) -> bytes:
    return bytes([SHORT << 4 | packet[0] & 0x0F]) + packet[HEADER_SIZE:]


def pack_missing(indexes: list[int]) -> bytes:
    bitmap = bytearray(max(indexes) // 8 + 1)
    for index in indexes:
        bitmap[index // 8] |= 1 << index % 8
    return bytes(bitmap)
