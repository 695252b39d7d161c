"""AES-CCM for CPython: the interface of `aes_board`, built on the `cryptography` package."""

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes
from cryptography.hazmat.primitives.ciphers.aead import AESCCM


def encrypt_block(key: bytes, block: bytes) -> bytes:
    return Cipher(algorithms.AES(key), modes.ECB()).encryptor().update(block)


class Ccm:
    def __init__(self, key: bytes, tag_size: int) -> None:
        self._cipher = AESCCM(key, tag_size)

    def seal(self, nonce: bytes, text: bytes, associated: bytes) -> bytes:
        return self._cipher.encrypt(nonce, text, associated)

    def open(self, nonce: bytes, sealed: bytes, associated: bytes) -> bytes | None:
        """Returns the plaintext, or None if the authentication tag is wrong."""
        try:
            return self._cipher.decrypt(nonce, sealed, associated)
        except InvalidTag:
            return None
