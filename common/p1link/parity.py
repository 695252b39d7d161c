"""Checks the parity of a P1 port's bytes on their way to the framer.

Neither pyserial nor CircuitPython's UART reports a parity error. But 7E1 and 8N1 are both ten bits
long, so a 7E1 line is read as 8N1, and the parity bit arrives as bit 7 of each byte.
"""

from p1link.framing import Fault, Framer
from p1link.port import PARITY, SerialFormat

# A parity error between frames may be line noise, or may have hit a frame's header. It counts as a
# lost frame only if more than this many unusable bytes follow.
_NOISE_BYTES = 32
_CR, _CR_WITH_PARITY, _SLASH_WITH_PARITY = 0x0D, 0x8D, 0xAF


class PortFramer:
    """A Framer for the bytes of a UART. A frame with a parity error becomes a Fault."""

    def __init__(self, serial_format: SerialFormat) -> None:
        self._framer = Framer()
        self._is_seven_bit = serial_format.has_parity_in_bit_7
        self._gets_parity_bit = False
        # The value of `_framer.skipped` when a parity error occurred between frames.
        self._skipped_at_error: int | None = None
        # Whether an error has been reported since the last whole frame.
        self._has_reported = False

    @property
    def silence_ms(self) -> int:
        return self._framer.silence_ms

    def feed(self, data: bytes) -> list[bytes | Fault]:
        if not self._is_seven_bit:
            return self._frame(data)
        found: list[bytes | Fault] = []
        sound = bytearray()
        for byte in data:
            if self._is_sound(byte):
                sound.append(byte & 0x7F)
            else:
                found += self._frame(bytes(sound))
                found += self.feed_parity_error()
                sound = bytearray()
        return found + self._frame(bytes(sound))

    def feed_parity_error(self) -> list[bytes | Fault]:
        """Call this in place of `feed` for a damaged byte. It ends the frame being read."""
        begun = self._framer.flush()
        if begun:
            last = begun[-1]
            return self._report(last.data if isinstance(last, Fault) else last)
        if self._skipped_at_error is None and not self._has_reported:
            self._skipped_at_error = self._framer.skipped
        return self._note([])

    def flush(self) -> list[bytes | Fault]:
        return self._note(self._framer.flush())

    def _frame(self, data: bytes) -> list[bytes | Fault]:
        return self._note(self._framer.feed(data))

    def _is_sound(self, byte: int) -> bool:
        """Whether the byte has even parity, or comes from an adapter that strips parity bits.

        In 7E1, "/" and CR have a parity bit of 1, so they reveal such an adapter.
        """
        if byte in (_SLASH_WITH_PARITY, _CR_WITH_PARITY):
            self._gets_parity_bit = True
        if not self._gets_parity_bit:
            return byte < 0x80
        self._gets_parity_bit = byte != _CR
        byte ^= byte >> 4
        byte ^= byte >> 2
        return not (byte ^ byte >> 1) & 1

    def _note(self, found: list[bytes | Fault]) -> list[bytes | Fault]:
        skipped = self._skipped_at_error
        lost = skipped is not None and self._framer.skipped - skipped > _NOISE_BYTES
        faults = self._report(b"") if lost else []
        if found:
            self._skipped_at_error, self._has_reported = None, False
        return faults + found

    def _report(self, data: bytes) -> list[bytes | Fault]:
        self._skipped_at_error, self._has_reported = None, True
        return [Fault(PARITY, data)]
