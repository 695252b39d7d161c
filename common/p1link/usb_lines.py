"""The text protocol between the gateway and a USB radio, specified in
docs/develop/usb-radio-protocol.md.

Its lines share the board's console with CircuitPython's own messages. So each line is printable
ASCII, which no terminal alters, and ends in a CRC. A prefix gives its direction, which tells an
answer from an echo. The prefix starts with "#", so the REPL would take the line for a comment.
"""

from binascii import a2b_base64, b2a_base64, crc32

# The form of a line, HELLO and its answer must never change, so that a gateway and a board can
# always tell each other's version.
VERSION = 1
BAUD_RATE = 115_200  # This matters only where the console is a UART, as on a TTGO.

TO_RADIO, FROM_RADIO = b"#p1> ", b"#p1< "
HELLO, TUNE, SENSE, LOAD, SEND = "hello", "tune", "sense", "load", "send"
OK, UNTUNED, LATE, FAULT, HEARD = "ok", "untuned", "late", "fault", "heard"
UNASKED = 0  # A line that answers no request has this in place of a request's number.

# A request must fit the console's buffer of 128 bytes, so a longer packet goes in parts.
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
