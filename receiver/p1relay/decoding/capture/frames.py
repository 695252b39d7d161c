"""The frames of a saved capture, streamed."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import chain
from typing import BinaryIO, TypeAlias

from p1link.framing import MAX_FRAME_BYTES, TRUNCATED, Fault, Framer
from p1relay.decoding.capture.formats import TELEGRAM_LINE, port_bytes
from p1relay.decoding.capture.restore import restore
from p1relay.decoding.rejection import Cause, RejectedError

_CHUNK_BYTES = 16384
_LEAD_BYTES = 2 * MAX_FRAME_BYTES  # reaches back to before any frame now ending
_WORTH_A_NOTE = 8  # fewer bytes are stray line ends, not part of a frame

_Found: TypeAlias = list[bytes | Fault]


class CaptureError(RejectedError):
    """The capture as a whole is of no use: it has no frame, or is not from a P1 port."""


def read_capture(
    stream: BinaryIO, note: Callable[[str], None] = lambda message: None
) -> Iterator[bytes | Fault]:
    """Each frame as the meter sent it, and a Fault for each that is cut off or too long.

    Raises CaptureError instead of yielding nothing, and before yielding what is wrapped in HDLC or
    M-Bus. `note` is told of what was skipped.
    """
    # `read1` returns what a live pipe has, where `read` would wait for more.
    chunks = iter(partial(getattr(stream, "read1", stream.read), _CHUNK_BYTES), b"")
    steps = _find_frames(port_bytes(chunks, note))
    for found in chain([_first_frames(steps, note)], (found for _, found in steps)):
        for item in found:
            yield restore(item) if isinstance(item, bytes) and item.startswith(b"/") else item


def _find_frames(pieces: Iterator[bytes]) -> Iterator[tuple[bytes, _Found]]:
    """Each piece, with the frames that it completes."""
    framer = Framer()
    for piece in pieces:
        yield piece, [item for item in framer.feed(piece) if not _is_title(item)]
    yield b"", [item for item in framer.flush() if not _is_title(item)]


def _is_title(item: bytes | Fault) -> bool:
    """A path or a date above a blank line looks like the start of a telegram."""
    if not isinstance(item, Fault) or item.kind != TRUNCATED:
        return False
    return item.data.startswith(b"/") and not TELEGRAM_LINE.search(b"\n" + item.data)


def _first_frames(steps: Iterator[tuple[bytes, _Found]], note: Callable[[str], None]) -> _Found:
    """Reads up to the first frame, and looks at what leads up to it."""
    lead, dropped, end = b"", 0, 0
    found: _Found = []
    for piece, found in steps:
        if len(lead) > 2 * _LEAD_BYTES:
            lead, dropped = lead[-_LEAD_BYTES:], dropped + len(lead) - _LEAD_BYTES
        lead += piece
        end = lead.find(_bytes_of(found[0])) if found else len(lead)
        if found:
            break
    skipped = dropped + end
    if not found:
        raise CaptureError(Cause.LENGTH, _why_no_frame(skipped))
    if skipped >= _WORTH_A_NOTE:
        note(f"skipped {skipped:,} bytes before the first frame: a title, or a partial frame")
    return found


def _why_no_frame(size: int) -> str:
    if not size:
        return "no frame found: the capture is empty"
    return (
        f'no frame found in {size:,} bytes: a frame starts with "/" or with the bytes DB 08; '
        "check the baud rate (115200 8N1, or 9600 7E1 for old meters) and the inverter"
    )


def _bytes_of(item: bytes | Fault) -> bytes:
    return item.data if isinstance(item, Fault) else item
