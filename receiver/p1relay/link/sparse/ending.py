"""How a meter ends its telegrams, so that a guess can end the same way."""

from typing import NamedTuple

from p1relay.decoding.telegram.crc import crc16
from p1relay.decoding.telegram.trailer import find_trailer

_UNPADDED = (b"%X", b"%x")
_FORMS = (b"%04X", b"%04x", *_UNPADDED, b"%4X", b"%4x")


class Ending(NamedTuple):
    forms: tuple[bytes, ...] = ()  # of the CRC: all that fit what has been seen. None without one.
    tail: bytes = b""

    @property
    def varies_in_length(self) -> bool:
        return bool(self.forms) and self.forms[0] in _UNPADDED

    @property
    def longest(self) -> int:
        return len(self._written(0xFFFF))

    def after(self, body: bytes) -> bytes:
        return self._written(crc16(body))

    def shared_with(self, other: "Ending") -> "Ending | None":
        """The ending that explains both, if there is one."""
        forms = tuple(form for form in self.forms if form in other.forms)
        is_shared = self == other or (forms and self.tail == other.tail)
        return Ending(forms, self.tail) if is_shared else None

    def _written(self, crc: int) -> bytes:
        return self.forms[0] % crc + self.tail if self.forms else b""


def split_ending(telegram: bytes) -> tuple[bytes, Ending]:
    """A telegram without a CRC in a known form is all body."""
    trailer = find_trailer(telegram)
    if trailer is not None:
        crc = crc16(trailer.body)
        if forms := tuple(form for form in _FORMS if form % crc == trailer.written):
            return trailer.body, Ending(forms, telegram[len(trailer.body + trailer.written) :])
    return telegram, Ending()
