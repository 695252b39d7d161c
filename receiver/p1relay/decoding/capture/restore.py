"""Undoes what saving as text does to a telegram. Only the telegram's own CRC says what that was."""

import re
from collections.abc import Iterator

from p1link.framing import MAX_FRAME_BYTES, OVERSIZE, TRUNCATED, Fault
from p1relay.decoding.telegram.crc import crc16
from p1relay.decoding.telegram.trailer import find_trailer

_LINE_END = re.compile(rb"\r?\n")
_CRLF = b"\r\n"


def restore(telegram: bytes) -> bytes | Fault:
    """The telegram as the meter wrote it. If no form of it fits its CRC, the one with CRLF."""
    trailer = find_trailer(telegram)
    if trailer is None or (telegram.endswith(_CRLF) and trailer.crc_holds):
        return telegram
    forms = list(_forms(_LINE_END.split(trailer.body)))
    body = next((form for form in forms if trailer._replace(body=form).crc_holds), None)
    if body is None and _stops_in_crc(telegram, trailer.written, forms):
        return Fault(TRUNCATED, telegram)
    restored = (body or forms[0]) + trailer.written + _CRLF
    return restored if len(restored) <= MAX_FRAME_BYTES else Fault(OVERSIZE, restored)


def _forms(lines: list[bytes]) -> Iterator[bytes]:
    yield _CRLF.join(lines)
    data = [line for padded in lines[1:] if (line := padded.strip(b" \t\r"))]
    header = lines[0].rstrip(b" \t\r")
    for first in (header, lines[0]):  # the header may have had spaces of its own
        form = _CRLF.join([first, b"", *data])
        yield form
        if not form.isascii():  # an editor took the meter's bytes for Latin-1, and saved UTF-8
            yield form.decode(errors="replace").encode("latin-1", errors="replace")


def _stops_in_crc(telegram: bytes, written: bytes, forms: list[bytes]) -> bool:
    if not written or not telegram.endswith(written):
        return False
    return any((b"%04X" % crc16(form)).startswith(written.upper()) for form in forms)
