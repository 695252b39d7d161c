"""From a frame to a reading: opens it, and hands the message to the reader of its syntax."""

from datetime import tzinfo

from p1link.framing import MAX_FRAME_BYTES, OVERSIZE, Fault
from p1relay.decoding.reading.clock import CENTRAL_EUROPE
from p1relay.decoding.reading.fields import FIELDS
from p1relay.decoding.reading.reading import Reading
from p1relay.decoding.rejection import rejection_of
from p1relay.decoding.telegram.reader import TelegramReader
from p1relay.decoding.transport.envelope import open_frame
from p1relay.decoding.transport.keys import Keys

_NO_KEYS = Keys()
_POSITIONS = {name: position for position, name in enumerate(FIELDS)}


class MeterReader:
    """Reads one meter's frames. What it has seen of that meter helps it judge the next."""

    def __init__(self, keys: Keys = _NO_KEYS, timezone: tzinfo | None = None) -> None:
        """`timezone` is that of the meter's clock; Central European time unless given."""
        self._keys = keys
        self._telegrams = TelegramReader(timezone or CENTRAL_EUROPE)

    def read(self, frame: bytes, now: float | None = None) -> Reading:
        """Raises RejectedError for a frame that cannot be trusted.

        `now` is when it came, in seconds on any steady clock.
        """
        if len(frame) > MAX_FRAME_BYTES:
            raise rejection_of(Fault(OVERSIZE, frame))
        opened = open_frame(frame, self._keys)
        fields = self._telegrams.read(opened, frame, now)
        if opened.system_title is not None:
            fields.setdefault("meter_id", opened.system_title.hex().upper())
            fields["frame_counter"] = opened.frame_counter
        in_order = {name: fields[name] for name in sorted(fields, key=_POSITIONS.__getitem__)}
        return Reading(
            in_order,
            opened.telegram,
            opened.system_title,
            opened.frame_counter,
            opened.authenticated,
        )
