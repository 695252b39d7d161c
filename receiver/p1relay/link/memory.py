"""What the link keeps of a node over a restart of the gateway. All of it is only a head start."""

from typing import NamedTuple, Self

from p1link.settings import SPREADING_FACTORS

_VERSION = 1


class LinkMemory(NamedTuple):
    spreading_factor: int | None = None
    is_fixed: bool = False
    predictor: bytes | None = None

    def pack(self) -> bytes:
        start = bytes([_VERSION, self.spreading_factor or 0, self.is_fixed])
        return start + (self.predictor or b"")

    @classmethod
    def unpack(cls, data: bytes | None) -> Self:
        """Empty if `data` is not understood."""
        if not data or len(data) < 3 or data[0] != _VERSION or data[1] not in SPREADING_FACTORS:
            return cls()
        return cls(data[1], bool(data[2]), data[3:] or None)
