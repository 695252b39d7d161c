"""A P1 port's serial format, and the check of its parity.

Neither pyserial nor CircuitPython's UART reports a parity error. But 7E1 and 8N1 are both ten bits
long, so a 7E1 line is read as 8N1, and the parity bit arrives as bit 7 of each byte.
"""

from p1link.framing import OVERSIZE, Fault, Framer

USUAL_FORMAT = "115200 8N1"
BAUD_RATES = (2400, 4800, 9600, 19200, 38400, 57600, 115200)
CHARACTER_FORMATS = ("8N1", "8E1", "7E1")

PARITY = "parity"  # a kind of Fault

_BITS_PER_CHARACTER = 10  # at least, with the start and stop bits
_LARGEST_BUFFER_BYTES = 16_384  # the longest packet's worth of a meter that sends 4 kB a second
_NOISE_BYTES = 32  # more than this after a parity error was a frame that lost its header
_CR, _CR_WITH_PARITY, _SLASH_WITH_PARITY = 0x0D, 0x8D, 0xAF


class SerialFormat:
    """From text such as "9600 7E1". Raises ValueError with the fix."""

    def __init__(self, text: str = USUAL_FORMAT) -> None:
        for separator in ",-_/":
            text = text.replace(separator, " ")
        joined = "".join(text.upper().split())
        rate, character = joined[:-3], joined[-3:]
        rates = [str(known) for known in BAUD_RATES]
        if rate not in rates or character not in CHARACTER_FORMATS:
            raise ValueError(
                f"give a rate ({', '.join(rates)}) and one of {', '.join(CHARACTER_FORMATS)}, "
                f'such as "{USUAL_FORMAT}", "9600 7E1" or "2400 8E1"'
            )
        self.name = f"{rate} {character}"
        self.baud_rate = int(rate)
        # The UART is always set to eight data bits. These say where the parity bit goes.
        self.has_parity_in_bit_7 = character == "7E1"
        self.has_parity_after_bit_7 = character == "8E1"

    def buffer_bytes(self, unread_ms: int) -> int:
        """The UART buffer that loses nothing while nobody reads it for this long."""
        return min(self.baud_rate // _BITS_PER_CHARACTER * unread_ms // 1000, _LARGEST_BUFFER_BYTES)


class PortFramer:
    """A Framer for the bytes of a UART. A frame with a parity error becomes a Fault."""

    def __init__(self, serial_format: SerialFormat) -> None:
        self._framer = Framer()
        self._is_seven_bit = serial_format.has_parity_in_bit_7
        self._gets_parity_bit = False
        self._skipped_at_error: int | None = None  # for an error outside any frame
        self._has_reported = False  # since the last whole frame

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
        """In place of a damaged byte. It ends the frame under way."""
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
        try:
            return self._note(self._framer.feed(data))
        except MemoryError:  # on a node, a restart would also lose the frame that is on the air
            self._framer = Framer()
            return self._note([Fault(OVERSIZE, b"")])

    def _is_sound(self, byte: int) -> bool:
        """A network adapter that is itself set to 7E1 strips the parity bit.

        A telegram's first byte and each line's end show whether the bit is there.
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
