"""The CRC that ends a telegram."""

import fastcrc


def crc16(text: bytes) -> int:
    """CRC-16/ARC. `text` runs from "/" to "!"."""
    return fastcrc.crc16.arc(text)
