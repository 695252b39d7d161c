"""A mask names the nibbles of a frame that the gateway wants to see.

Nibble 2n is the high half of byte n, and 2n + 1 the low half. On the air a mask is the length of
the frames it is for, then steps of one byte, `aaaaaccc`, that walk through the frame:

    c = 0 to 5   skip a bytes, then pick the low nibbles of c bytes
    c = 6        skip 32 times a bytes
    c = 7        pick a whole bytes

A packet can carry several masks, for frames of different lengths, separated by zero bytes.
"""

from p1link.packets import FormatError
from p1link.session import DIGEST_SIZE

# These flags travel in the top bits of the mask's length field.
WANTS_DIGEST, MAY_BE_SHORTER = 0x8000, 0x4000
# A text telegram can be this much shorter than usual, because some meters omit the leading zeros of
# its CRC.
_UNPADDED_CRC_BYTES = 3
FAR_SKIP, WHOLE_BYTES = 6, 7
FAR_SKIP_UNIT = 32
MOST_NIBBLES = 512  # Bounds the node's memory use. No packet holds this many nibbles.
MOST_MASKS = 6
BETWEEN_MASKS = b"\0"  # No encoded mask contains a zero byte after its length field.


class Mask:
    def __init__(self, frame_length: int, nibbles: list[int], flags: int = 0) -> None:
        """`nibbles` are ascending indexes. A high nibble never comes without its low one."""
        self.frame_length = frame_length
        self.nibbles = nibbles
        self.flags = flags
        self.wants_digest = bool(flags & WANTS_DIGEST)
        self.sample_size = (len(nibbles) + 1) // 2
        self.sparse_size = self.sample_size + DIGEST_SIZE * self.wants_digest

    def fits(self, frame: bytes) -> bool:
        return _shortest(self.frame_length, self.flags) <= len(frame) <= self.frame_length

    def pick(self, frame: bytes) -> bytes:
        sample = bytearray(self.sample_size)
        for slot, nibble in enumerate(self.nibbles):
            value = nibble_at(frame, nibble)
            sample[slot >> 1] |= value if slot & 1 else value << 4
        return bytes(sample)


def nibble_at(data: bytes, nibble: int) -> int:
    byte = data[nibble >> 1]
    return byte & 0x0F if nibble & 1 else byte >> 4


def _shortest(frame_length: int, flags: int) -> int:
    return frame_length - (_UNPADDED_CRC_BYTES if flags & MAY_BE_SHORTER else 0)


def unpack_mask(data: bytes) -> Mask:
    if len(data) < 2:
        raise FormatError("mask is too short")
    start = int.from_bytes(data[:2], "big")
    flags = start & (WANTS_DIGEST | MAY_BE_SHORTER)
    frame_length = start - flags
    nibbles: list[int] = []
    position = 0
    for step in data[2:]:
        argument, code = step >> 3, step & 7
        if code == FAR_SKIP:
            position += argument * FAR_SKIP_UNIT
        elif code == WHOLE_BYTES:
            nibbles.extend(range(2 * position, 2 * (position + argument)))
            position += argument
        else:
            position += argument + code
            nibbles.extend(range(2 * (position - code) + 1, 2 * position, 2))
        if position > _shortest(frame_length, flags) or len(nibbles) > MOST_NIBBLES:
            raise FormatError("mask reaches past its frame, or past any packet")
    return Mask(frame_length, nibbles, flags)


class StandingMasks:
    """The masks that choose which nibbles of each new frame the node sends."""

    def __init__(self) -> None:
        self._masks: list[Mask] = []

    def replace(self, body: bytes) -> None:
        """Replaces all masks with those in the body of a DONE packet."""
        masks: list[Mask] = []
        start = 0
        while start < len(body):
            end = body.find(BETWEEN_MASKS, start + 2)
            end = len(body) if end < 0 else end
            masks.append(unpack_mask(body[start:end]))
            start = end + 1
            if len(masks) > MOST_MASKS or sum([len(m.nibbles) for m in masks]) > MOST_NIBBLES:
                raise FormatError("too many masks, or too large ones")
        self._masks = masks

    def for_frame(self, frame: bytes, body_limit: int) -> Mask | None:
        """Returns the mask for this frame, or None if the frame must be sent whole."""
        for mask in self._masks:
            if mask.fits(frame):
                return mask if mask.sparse_size <= body_limit else None
        return None
