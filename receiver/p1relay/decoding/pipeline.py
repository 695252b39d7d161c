"""Decodes a saved capture into readings. `p1relay decode` only adds the printing."""

from collections.abc import Callable, Iterator
from datetime import tzinfo
from io import BytesIO
from os import PathLike
from pathlib import Path
from typing import BinaryIO

from p1link.framing import TRUNCATED, Fault
from p1relay.decoding.capture.frames import CaptureError, read_capture, rejection_in_capture
from p1relay.decoding.reader import MeterReader
from p1relay.decoding.reading.clock import CENTRAL_EUROPE
from p1relay.decoding.reading.reading import Reading
from p1relay.decoding.rejection import RejectedError
from p1relay.decoding.transport.keys import Keys


def decode(
    capture: bytes | PathLike[str] | BinaryIO,
    keys: Keys | None = None,
    timezone: tzinfo | None = None,
    note: Callable[[str], None] = lambda message: None,
    model: str | None = None,
    ct_ratio: int = 1,
) -> Iterator[Reading | RejectedError]:
    """Yields a Reading or a RejectedError for each frame. Bad data never raises an exception.

    A capture with no frame yields one RejectedError. A partial frame at the start or end is
    reported to `note` instead of being rejected. `model` and `ct_ratio` are as for MeterReader.
    """
    if isinstance(capture, str):
        raise TypeError(
            "a capture is bytes, a Path or a binary file; use text.encode() or Path(name)"
        )
    if isinstance(capture, PathLike):
        with Path(capture).open("rb") as file:
            yield from decode(file, keys, timezone, note, model, ct_ratio)
        return
    stream = BytesIO(capture) if isinstance(capture, bytes | bytearray | memoryview) else capture
    reader = MeterReader(keys or Keys(), timezone, model, ct_ratio)
    noted: set[str] = set()
    try:
        for item in frames_in(stream, keys or Keys(), model, note):
            result = rejection_in_capture(item) if isinstance(item, Fault) else _read(reader, item)
            for remark in _remarks(result, timezone) if isinstance(result, Reading) else ():
                if remark not in noted:
                    noted.add(remark)
                    note(remark)
            yield result
    except CaptureError as error:
        yield error


def frames_in(
    stream: BinaryIO, keys: Keys, model: str | None, note: Callable[[str], None]
) -> Iterator[bytes | Fault]:
    """Yields the capture's frames and faults. Raises CaptureError if the capture is unusable."""

    def opens(frame: bytes) -> bool:
        """Tries the frame on a fresh reader, so that a wrong guess leaves no state behind."""
        return isinstance(_read(MeterReader(keys, None, model), frame), Reading)

    return _without_partial_end(read_capture(stream, note, opens), note)


def _remarks(reading: Reading, zone: tzinfo | None) -> Iterator[str]:
    if reading.advice:
        yield reading.advice
    # A text telegram marks standard time explicitly with W. For a binary message we infer it, so
    # the user is told.
    time = reading.meter_time if reading.is_binary else None
    if time and time.utcoffset() != time.astimezone(zone or CENTRAL_EUROPE).utcoffset():
        yield (
            "the meter's clock is taken to keep standard time in summer, as most Kamstrups do; "
            "the offset in each timestamp allows for that, so no setting is needed"
        )


def _read(reader: MeterReader, frame: bytes) -> Reading | RejectedError:
    try:
        return reader.read(frame)
    except RejectedError as error:
        return error


def _without_partial_end(
    items: Iterator[bytes | Fault], note: Callable[[str], None]
) -> Iterator[bytes | Fault]:
    """Turns a truncated last frame into a note, unless it is the capture's only frame."""
    cut_off: Fault | None = None
    count = 0
    for item in items:
        count += 1
        if cut_off is not None:
            yield cut_off
        cut_off = item if isinstance(item, Fault) and item.kind == TRUNCATED else None
        if cut_off is None:
            yield item
    if cut_off is not None and count == 1:
        yield cut_off
    elif cut_off is not None:
        note(f"the capture ends in a partial frame of {len(cut_off.data):,} bytes")
