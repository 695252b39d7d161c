"""The CRC that ends a telegram."""

import fastcrc


def crc16(text: bytes) -> int:
    """Returns the CRC-16/ARC of `text`, which runs from "/" to "!" inclusive."""
    return fastcrc.crc16.arc(text)
