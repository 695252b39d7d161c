"""Encodes masks and unpacks samples. `p1link.mask` holds the node's side of both formats.

A mask tells the node which nibbles of a frame to send. A sample holds the values of those nibbles.
"""

from collections.abc import Iterator

from p1link.mask import FAR_SKIP, FAR_SKIP_UNIT, WANTS_DIGEST, WHOLE_BYTES, Mask, nibble_at
from p1link.packets import FormatError
from p1link.session import DIGEST_SIZE

# A mask applies only to frames of the given length. Length 0 matches no frame, so the node sends
# every frame in full.
NO_MASK = Mask(0, [])

_LARGEST_ARGUMENT = 31
_LONGEST_RUN = FAR_SKIP - 1


def fitting_mask(frame_length: int, nibbles: list[int], body_limit: int, flags: int = 0) -> Mask:
    """Returns a mask that tells the node to send as many of `nibbles` as possible.

    `nibbles` are positions in the frame, and earlier entries take priority. Both the encoded mask
    and the data that the node sends for it must fit in a packet body of `body_limit` bytes.
    """
    sample_limit = body_limit - DIGEST_SIZE * bool(flags & WANTS_DIGEST)
    count = min(len(nibbles), 2 * sample_limit)
    while True:
        picked = {*nibbles[:count], *(nibble | 1 for nibble in nibbles[:count])}
        mask = Mask(frame_length, sorted(picked), flags)
        excess = max(mask.sample_size - sample_limit, len(pack_mask(mask)) - body_limit)
        if excess <= 0:
            return mask
        count -= min(excess, (count + 1) // 2)


def pack_mask(mask: Mask) -> bytes:
    start = mask.frame_length | mask.flags
    steps: list[tuple[int, int]] = []
    position = 0
    for first, count, is_whole in _runs(mask.nibbles):
        far, near = divmod(first - position, FAR_SKIP_UNIT)
        steps += [
            (min(rest, _LARGEST_ARGUMENT), FAR_SKIP) for rest in range(far, 0, -_LARGEST_ARGUMENT)
        ]
        if not is_whole:
            steps.append((near, count))
        else:
            steps += [(near, 0), (count, WHOLE_BYTES)] if near else [(count, WHOLE_BYTES)]
        position = first + count
    return start.to_bytes(2, "big") + bytes(argument << 3 | code for argument, code in steps)


def place_sample(mask: Mask, sample: bytes) -> dict[int, int]:
    """Unpacks the nibbles that a node sent, as a dict from position in the frame to value."""
    if len(sample) != mask.sample_size:
        raise FormatError("sample does not fit its mask")
    return {nibble: nibble_at(sample, slot) for slot, nibble in enumerate(mask.nibbles)}


def _runs(nibbles: list[int]) -> Iterator[tuple[int, int, bool]]:
    """Groups nibble positions into runs of consecutive bytes, as (first byte, count, is_whole).

    `is_whole` is False if the run holds only the low nibble of each byte.
    """
    picked = set(nibbles)
    first, count, is_whole = 0, 0, False
    for position in (nibble >> 1 for nibble in nibbles if nibble & 1):
        this_whole = 2 * position in picked
        longest = _LARGEST_ARGUMENT if is_whole else _LONGEST_RUN
        if count and (position != first + count or this_whole != is_whole or count == longest):
            yield first, count, is_whole
            count = 0
        if not count:
            first, is_whole = position, this_whole
        count += 1
    if count:
        yield first, count, is_whole
