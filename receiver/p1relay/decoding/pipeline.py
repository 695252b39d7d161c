"""Decodes a file of recorded frames into readings, which the `p1relay decode` command prints."""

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

    A capture with no frame yields one RejectedError. A partial frame at the start or end of the
    capture is not rejected; the `note` callback receives a remark about it instead. `model` names
    the meter's model, for meters that send binary values without scale factors. `ct_ratio` is the
    ratio of the meter's external current transformers.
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
    """Yields each frame in a file of recorded frames, or a Fault in place of a broken frame.

    Raises CaptureError if the file has no frame, or comes from an unsupported kind of meter.
    """

    def opens(frame: bytes) -> bool:
        """Whether the frame decodes. Readers keep state, so each trial uses a new one."""
        return isinstance(_read(MeterReader(keys, None, model), frame), Reading)

    return _without_partial_end(read_capture(stream, note, opens), note)


def _remarks(reading: Reading, zone: tzinfo | None) -> Iterator[str]:
    if reading.advice:
        yield reading.advice
    # Some meters keep standard (winter) time in summer. A text telegram says so with a "W" after
    # its time. For a binary message we can only infer it, so we tell the user what we assumed.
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
    """Yields the frames and faults, except a truncated last frame, which is reported to `note`.

    If the file holds nothing else, the truncated frame is yielded so that the user sees an error.
    """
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
