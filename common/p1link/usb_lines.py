"""The lines between the gateway and a USB radio. docs/usb-radio.md lists them.

They share the board's console with CircuitPython's own messages. So they are printable ASCII, which
no terminal translates; they are found by a mark that tells an echo from an answer; and they end in
a CRC. The mark starts with "#", which makes a line a comment if it reaches the REPL.
"""

from binascii import a2b_base64, b2a_base64, crc32

# The form of a line, HELLO and its answer never change, so that any two versions can tell theirs.
VERSION = 1
BAUD_RATE = 115_200  # of a console that is a UART

TO_RADIO, FROM_RADIO = b"#p1> ", b"#p1< "
HELLO, TUNE, SENSE, LOAD, SEND = "hello", "tune", "sense", "load", "send"
OK, UNTUNED, LATE, FAULT, HEARD = "ok", "untuned", "late", "fault", "heard"
UNASKED = 0  # in place of a request's number

# A request must fit the console's buffer of 128 bytes, so a longer packet goes in parts.
PART_BYTES = 48
HOST_GONE_MS = 10_000


def pack(mark: bytes, *words: object) -> bytes:
    """Without a line end."""
    body = mark + " ".join([str(word) for word in words]).encode()
    return body + _check(body)


def unpack(mark: bytes, line: bytes) -> list[str] | None:
    """None for noise, an echo, and whatever else the console carries."""
    start = line.rfind(mark)
    body, check = line[start:-9], line[-9:]
    if start < 0 or check != _check(body):
        return None
    return body[len(mark) :].decode().split(" ")


def to_word(data: bytes) -> str:
    return b2a_base64(data).decode().strip()


def from_word(word: str) -> bytes:
    return a2b_base64(word)


def _check(body: bytes) -> bytes:
    return f" {crc32(body):08x}".encode()
