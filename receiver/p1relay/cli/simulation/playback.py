"""A user's capture, as the pieces that a modelled meter puts on the wire."""

from collections.abc import Iterator
from typing import BinaryIO

import click

from p1link.framing import Fault
from p1relay.cli.notes import note
from p1relay.decoding.capture.frames import CaptureError, read_capture
from p1relay.decoding.pipeline import without_partial_end


def pieces_of(capture: BinaryIO) -> Iterator[bytes]:
    """Damaged frames go on the wire too, for the node to deal with as it would at home."""
    try:
        for item in without_partial_end(read_capture(capture, note), note):
            yield item.data if isinstance(item, Fault) else item
    except CaptureError as error:
        raise click.ClickException(str(error)) from None
