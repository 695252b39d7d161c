"""The HDLC and M-Bus link layers, which split one DLMS message into segments for the wire."""

import struct

LLC = b"\xe6\xe7\x00"

_UNNUMBERED_INFORMATION = 0x13


def _crc_table() -> list[int]:
    table = [0]
    # Each pass doubles the table, using the rule crc(a ^ b) == crc(a) ^ crc(b).
    for bit in range(8):
        remainder = 1 << bit
        for _ in range(8):
            remainder = (remainder >> 1) ^ (remainder & 1) * 0x8408
        table += [entry ^ remainder for entry in table]
    return table


_CRC_TABLE = _crc_table()


def with_length(content: bytes) -> bytes:
    """Prefixes `content` with its length in the shortest A-XDR form: `xx`, `81 xx` or `82 xxxx`."""
    length = len(content)
    if length < 0x80:
        return bytes([length]) + content
    size = (length.bit_length() + 7) // 8
    return bytes([0x80 | size]) + length.to_bytes(size) + content


def hdlc_segment(
    payload: bytes,
    addresses: bytes = b"\xcf\x02\x23",
    control: int = _UNNUMBERED_INFORMATION,
    has_more: bool = False,
) -> bytes:
    size = len(addresses) + len(payload) + 7
    header = struct.pack(">H", (0xA800 if has_more else 0xA000) + size) + addresses
    return b"~%s~" % _with_crc(_with_crc(header + bytes([control])) + payload)


def hdlc(
    message: bytes,
    addresses: bytes = b"\xcf\x02\x23",
    size: int = 2030,
    control: int = _UNNUMBERED_INFORMATION,
) -> list[bytes]:
    """Splits a message into HDLC segments of `size` payload bytes, without sequence numbers."""
    *leading, last = _cut(LLC + message, size)
    return [
        *(hdlc_segment(piece, addresses, 0x03, has_more=True) for piece in leading),
        hdlc_segment(last, addresses, control),
    ]


def blocks(message: bytes, addresses: bytes = b"\xce\xff\x03", size: int = 119) -> list[bytes]:
    """Splits a message by DLMS general block transfer, with one block in each HDLC segment."""
    pieces, segments = _cut(message, size), []
    for number, piece in enumerate(pieces, 1):
        start = b"\xe0\xc0" if number == len(pieces) else b"\xe0\x40"
        block = start + number.to_bytes(2) + bytes(2) + with_length(piece)
        segments.append(hdlc_segment(LLC + block if number == 1 else block, addresses))
    return segments


def mbus(message: bytes, size: int = 245) -> list[bytes]:
    """Splits a message into M-Bus long frames that each carry up to `size` bytes of it.

    The one-byte length field wraps around if `size` is over 250, as on a real Sagemcom T210-D.
    """
    pieces, segments = _cut(message, size), []
    for number, piece in enumerate(pieces):
        is_last = number == len(pieces) - 1
        content = b"\x53\xff%c\x01\x67%s" % (number + 16 * is_last, piece)
        length = len(content) % 256
        segments.append(b"h%c%ch%s%c\x16" % (length, length, content, sum(content) % 256))
    return segments


def _with_crc(data: bytes) -> bytes:
    crc = 0xFFFF
    for byte in data:
        crc = (crc >> 8) ^ _CRC_TABLE[(crc ^ byte) & 0xFF]
    return data + struct.pack("<H", crc ^ 0xFFFF)


def _cut(data: bytes, size: int) -> list[bytes]:
    return [data[start : start + size] for start in range(0, len(data), size)]
