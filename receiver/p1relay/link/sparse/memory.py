"""What the predictor keeps over a restart: the last frame of each list, as the meter sent it.

    version (1) | for each frame: its length (2), the frame | CRC-32 of all that (4)

An encrypted frame stays encrypted, so no key is stored, and under another key it does not open.
"""

from collections.abc import Iterable
from zlib import crc32

_VERSION = b"\x01"
_LENGTH_SIZE, _CRC_SIZE = 2, 4


def pack_memory(frames: Iterable[bytes]) -> bytes:
    content = _VERSION + b"".join(len(frame).to_bytes(_LENGTH_SIZE) + frame for frame in frames)
    return content + crc32(content).to_bytes(_CRC_SIZE)


def unpack_memory(memory: bytes) -> list[bytes]:
    """No frames if it is damaged, or of another version."""
    content, crc = memory[:-_CRC_SIZE], memory[-_CRC_SIZE:]
    if not content.startswith(_VERSION) or crc32(content) != int.from_bytes(crc):
        return []
    frames, end = [], len(_VERSION)
    while end < len(content):
        start = end + _LENGTH_SIZE
        end = start + int.from_bytes(content[end:start])
        frames.append(content[start:end])
    return frames
