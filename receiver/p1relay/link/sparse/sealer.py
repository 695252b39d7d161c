"""The meter's encryption, done over again by the gateway."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from p1link.dlms import TAG_SIZE
from p1link.mask import nibble_at
from p1relay.decoding.transport.envelope import keystream, seal


@dataclass(frozen=True)
class Sealer:
    key: bytes = field(repr=False)
    auth_key: bytes | None = field(repr=False)
    system_title: bytes
    text_start: int

    def decrypt(self, nibbles: Mapping[int, int], counter: int, length: int) -> dict[int, int]:
        """Nibbles of a frame of `length` bytes."""
        stream, first = keystream(self.key, self.system_title, counter, length), 2 * self.text_start
        return {
            nibble: value ^ nibble_at(stream, nibble - first)
            for nibble, value in nibbles.items()
            if nibble >= first
        }

    def encrypt(self, clear: bytes, counter: int, tag: bytes) -> bytes:
        """With the tag that this text would have. Without a key to make one, it takes `tag`."""
        header, text = clear[: self.text_start], clear[self.text_start :]
        sealed = seal(text, self.key, self.auth_key or b"", self.system_title, counter)
        return header + (sealed if self.auth_key else sealed[:-TAG_SIZE] + tag)
