"""AES-CCM (RFC 3610, 13-byte nonce) from the CBC and CTR modes of CircuitPython's `aesio`."""

import aesio
from micropython import const

_BLOCK = const(16)
# The MAC is computed in slices, so that a whole frame needs little scratch memory.
_SLICE = const(256)
_LENGTH_FLAGS = const(1)  # This value in CCM's flags byte selects a two-byte length field.
_HAS_ASSOCIATED_DATA = const(0x40)


def encrypt_block(key: bytes, block: bytes) -> bytes:
    result = bytearray(_BLOCK)
    aesio.AES(key, aesio.MODE_ECB).encrypt_into(block, result)
    return bytes(result)


class Ccm:
    def __init__(self, key: bytes, tag_size: int) -> None:
        self._key = key
        self._tag_size = tag_size

    def seal(self, nonce: bytes, text: bytes, associated: bytes) -> bytes:
        sealed = self._apply_keystream(nonce, self._cbc_mac(nonce, text, associated) + text)
        return sealed[_BLOCK:] + sealed[: self._tag_size]

    def open(self, nonce: bytes, sealed: bytes, associated: bytes) -> bytes | None:
        """Returns the plaintext, or None if the authentication tag is wrong."""
        size = len(sealed) - self._tag_size
        if size < 0:
            return None
        opened = self._apply_keystream(nonce, _padded(sealed[size:]) + sealed[:size])
        text = opened[_BLOCK:]
        expected = self._cbc_mac(nonce, text, associated)
        difference = 0
        # The comparison takes constant time, so that timing reveals nothing about the tag.
        for index in range(self._tag_size):
            difference |= expected[index] ^ opened[index]
        return None if difference else text

    def _apply_keystream(self, nonce: bytes, data: bytes) -> bytes:
        """Applies CCM's CTR keystream to `data`: a block for the tag, then the text."""
        first_counter = bytes([_LENGTH_FLAGS]) + nonce + b"\0\0"
        result = bytearray(len(data))
        aesio.AES(self._key, aesio.MODE_CTR, first_counter).encrypt_into(data, result)
        return bytes(result)

    def _cbc_mac(self, nonce: bytes, text: bytes, associated: bytes) -> bytes:
        flags = _LENGTH_FLAGS | (self._tag_size - 2) // 2 << 3
        if associated:
            flags |= _HAS_ASSOCIATED_DATA
            associated = len(associated).to_bytes(2, "big") + associated
        mac = bytes(_BLOCK)
        for part in (bytes([flags]) + nonce + len(text).to_bytes(2, "big"), associated, text):
            for start in range(0, len(part), _SLICE):
                blocks = _padded(part[start : start + _SLICE])
                chained = bytearray(len(blocks))
                aesio.AES(self._key, aesio.MODE_CBC, mac).encrypt_into(blocks, chained)
                mac = bytes(chained[-_BLOCK:])
        return mac


def _padded(data: bytes) -> bytes:
    return data + bytes(-len(data) % _BLOCK)
