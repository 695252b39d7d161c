"""Turns a frame into a reading: decrypts it, then parses it as a telegram or a binary message."""

from datetime import tzinfo

from p1link.framing import MAX_FRAME_BYTES, OVERSIZE, Fault
from p1relay.decoding.cosem.reader import ListReader
from p1relay.decoding.reading.averages import name_average_currents
from p1relay.decoding.reading.clock import CENTRAL_EUROPE
from p1relay.decoding.reading.fields import FIELDS
from p1relay.decoding.reading.reading import Reading
from p1relay.decoding.reading.transformers import apply_ct_ratio, checked_ct_ratio
from p1relay.decoding.rejection import Cause, RejectedError, rejection_of
from p1relay.decoding.telegram.reader import TelegramReader
from p1relay.decoding.transport.envelope import open_frame
from p1relay.decoding.transport.keys import Keys

_NO_KEYS = Keys()
_POSITIONS = {name: position for position, name in enumerate(FIELDS)}


class MeterReader:
    """Decodes the frames of one meter into readings.

    Use a separate MeterReader for each meter, because some checks compare a frame with the same
    meter's earlier frames.
    """

    def __init__(
        self,
        keys: Keys = _NO_KEYS,
        timezone: tzinfo | None = None,
        model: str | None = None,
        ct_ratio: int = 1,
    ) -> None:
        """`timezone` is the zone of the meter's clock, by default Central European time.

        `model` names the meter's model, for meters that send binary values without scale factors.
        `ct_ratio` is the ratio of the meter's external current transformers. Raises ValueError for
        an unknown model or an impossible ratio.
        """
        self._keys = keys
        self._ct_ratio = checked_ct_ratio(ct_ratio)
        self._telegrams = TelegramReader(timezone or CENTRAL_EUROPE)
        self._lists = ListReader(timezone or CENTRAL_EUROPE, model, self._ct_ratio > 1)

    def read(self, frame: bytes, now: float | None = None) -> Reading:
        """Returns the frame's reading. Raises RejectedError if the frame cannot be trusted.

        `now` is the frame's arrival time, in seconds on any monotonic clock.
        """
        if len(frame) > MAX_FRAME_BYTES:
            raise rejection_of(Fault(OVERSIZE, frame))
        opened = open_frame(frame, self._keys)
        if opened.is_binary:
            fields, advice = self._lists.read(opened, now)
        elif opened.wrapping.segments and b"/" not in opened.telegram[:4]:
            raise RejectedError(
                Cause.UNSUPPORTED,
                f"the message starts with {opened.telegram[:4].hex(' ').upper()}, so it is neither "
                "a text telegram nor a DLMS data-notification, and is not supported",
            )
        else:
            fields, advice = self._telegrams.read(opened, now), None
        name_average_currents(fields)
        # The parsers' plausibility checks need the meter's own values, so the ratio is applied
        # last.
        if self._ct_ratio != 1:
            apply_ct_ratio(fields, self._ct_ratio)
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
            advice,
        )
