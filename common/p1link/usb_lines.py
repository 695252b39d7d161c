"""The text protocol between gateway and USB radio. See docs/develop/usb-radio-protocol.md.

It shares the board's console with CircuitPython's messages, so each line is printable ASCII and
ends in a CRC. A prefix gives the direction, because the console may echo requests. The prefix
starts with "#", so the REPL ignores the line as a comment.
"""

from binascii import a2b_base64, b2a_base64, crc32

# Never change the line format or the HELLO exchange: any gateway must be able to ask any board for
# its version.
VERSION = 1
BAUD_RATE = 115_200  # This matters only where the console is a UART, as on a TTGO.

TO_RADIO, FROM_RADIO = b"#p1> ", b"#p1< "
HELLO, TUNE, SENSE, LOAD, SEND = "hello", "tune", "sense", "load", "send"
OK, UNTUNED, LATE, FAULT, HEARD = "ok", "untuned", "late", "fault", "heard"
UNASKED = 0  # The request number on a line that the board sends unprompted.

# The board's console buffers only 128 bytes, so the gateway sends it a long LoRa packet in parts.
PART_BYTES = 48
HOST_GONE_MS = 10_000


def pack(prefix: bytes, *words: object) -> bytes:
    """Returns one line with its CRC, but without a line end."""
    body = prefix + " ".join([str(word) for word in words]).encode()
    return body + _check(body)


def unpack(prefix: bytes, line: bytes) -> list[str] | None:
    """Returns a line's words, or None for noise, an echo or any other console output."""
    start = line.rfind(prefix)
    body, check = line[start:-9], line[-9:]
    if start < 0 or check != _check(body):
        return None
    return body[len(prefix) :].decode().split(" ")


def to_word(data: bytes) -> str:
    return b2a_base64(data).decode().strip()


def from_word(word: str) -> bytes:
    return a2b_base64(word)


def _check(body: bytes) -> bytes:
    return f" {crc32(body):08x}".encode()
