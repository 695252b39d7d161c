"""The link state that the gateway stores for each node.

If the state is lost, the link only takes longer to settle after the gateway's next start. The
stored fields are these, with their sizes in bytes:

    version (1) | spreading factor (1) | flags (1) | noise at the node, dB (1) | predictor state

Version 1, which release 0.2 wrote, lacks the noise field.
"""

from typing import NamedTuple, Self

from p1link.settings import SPREADING_FACTORS

_VERSION, _HEADER_SIZE = 2, 4
_IS_FIXED, _IS_BEYOND_REACH = 1, 2


class LinkMemory(NamedTuple):
    spreading_factor: int | None = None
    is_fixed: bool = False
    is_beyond_reach: bool = False
    node_noise_db: int = 0
    predictor: bytes | None = None

    def pack(self) -> bytes:
        flags = _IS_FIXED * self.is_fixed | _IS_BEYOND_REACH * self.is_beyond_reach
        header = bytes([_VERSION, self.spreading_factor or 0, flags, self.node_noise_db])
        return header + (self.predictor or b"")

    @classmethod
    def unpack(cls, data: bytes | None) -> Self:
        """Returns the stored state, or the defaults if `data` is missing or not understood."""
        if data and data[0] == 1:
            data = bytes([_VERSION]) + data[1:3] + bytes(1) + data[3:]
        if not data or len(data) < _HEADER_SIZE:
            return cls()
        version, factor, flags, noise_db = data[:_HEADER_SIZE]
        if version != _VERSION or factor not in SPREADING_FACTORS:
            return cls()
        is_fixed, is_beyond_reach = bool(flags & _IS_FIXED), bool(flags & _IS_BEYOND_REACH)
        return cls(factor, is_fixed, is_beyond_reach, noise_db, data[_HEADER_SIZE:] or None)
