"""CircuitPython's `aesio`, as strict as the original, on MicroPython's `cryptolib`."""

import cryptolib as _cryptolib

MODE_ECB, MODE_CBC, MODE_CTR = 1, 2, 6


class AES:
    def __init__(self, key, mode=MODE_ECB, IV=None):  # noqa: N803
        self._mode = mode
        self._iv = IV
        self._cipher = _cryptolib.aes(key, 2, IV) if mode == MODE_CBC else _cryptolib.aes(key, 1)

    def encrypt_into(self, src, dest):
        if len(src) != len(dest):
            raise ValueError("Source and destination buffers must be the same length")
        if self._mode == MODE_ECB and len(src) != 16:
            raise ValueError("ECB only operates on 16 bytes at a time")
        if self._mode != MODE_CTR:
            self._cipher.encrypt(src, dest)
            return
        counter = int.from_bytes(self._iv, "big")
        for start in range(0, len(src), 16):
            stream = self._cipher.encrypt((counter + start // 16).to_bytes(16, "big"))
            for offset, byte in enumerate(src[start : start + 16]):
                dest[start + offset] = byte ^ stream[offset]
