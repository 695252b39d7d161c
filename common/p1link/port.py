"""A P1 port's serial format."""

USUAL_FORMAT = "115200 8N1"
BAUD_RATES = (2400, 4800, 9600, 19200, 38400, 57600, 115200)
CHARACTER_FORMATS = ("8N1", "8E1", "7E1")

PARITY = "parity"  # The `Fault.kind` of a frame with a parity error.

_BITS_PER_CHARACTER = 10  # The minimum, including start and stop bits.
# The node cannot read its UART while it sends, for up to 4 s. This buffers 4 kB/s for that long.
_LARGEST_BUFFER_BYTES = 16_384


class SerialFormat:
    """A baud rate and character format, parsed from text such as "9600 7E1".

    Other text raises a ValueError that lists the valid formats.
    """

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
        # The UART always reads eight data bits, so 7E1's parity bit arrives as data.
        self.has_parity_in_bit_7 = character == "7E1"
        self.has_parity_after_bit_7 = character == "8E1"

    def buffer_bytes(self, unread_ms: int) -> int:
        """Returns the size of a UART buffer that does not overflow if left unread this long."""
        return min(self.baud_rate // _BITS_PER_CHARACTER * unread_ms // 1000, _LARGEST_BUFFER_BYTES)
