"""From a frame to a reading: opens it, checks its CRC, and parses it."""

from collections import deque
from datetime import tzinfo

from p1link import dlms
from p1link.framing import MAX_FRAME_BYTES, OVERSIZE, TRUNCATED, Fault
from p1relay.decoding.reading.clock import CENTRAL_EUROPE
from p1relay.decoding.reading.fields import FIELDS
from p1relay.decoding.reading.reading import Fields, Reading
from p1relay.decoding.rejection import Cause, RejectedError, rejection_of
from p1relay.decoding.telegram.crc import crc16
from p1relay.decoding.telegram.parser import parse
from p1relay.decoding.telegram.trailer import find_trailer
from p1relay.decoding.transport.envelope import Opened, open_frame
from p1relay.decoding.transport.keys import Keys
from p1relay.decoding.transport.link_layers import wrapper_rejection

_NO_KEYS = Keys()
_POSITIONS = {name: position for position, name in enumerate(FIELDS)}
_VERSIONS_WITHOUT_CRC = ("2", "3")
_MOST_MARKS = 64


class MeterReader:
    """Reads one meter's frames, and remembers whether that meter sends a CRC."""

    def __init__(self, keys: Keys = _NO_KEYS, timezone: tzinfo | None = None) -> None:
        """`timezone` is that of the meter's clock; Central European time unless given."""
        self._keys = keys
        self._zone = timezone or CENTRAL_EUROPE
        # Identifiers and headers that came with a CRC. The meter can be replaced by an older one.
        self._marks: deque[object] = deque(maxlen=_MOST_MARKS)

    def read(self, frame: bytes) -> Reading:
        """Raises RejectedError for a frame that cannot be trusted."""
        if len(frame) > MAX_FRAME_BYTES:
            raise rejection_of(Fault(OVERSIZE, frame))
        if not frame.startswith((b"/", dlms.START)) and (
            wrapped := wrapper_rejection(frame, 0, len(frame))
        ):
            raise wrapped
        opened = open_frame(frame, self._keys)
        trailer = find_trailer(opened.telegram)
        if trailer is None or b"/" not in trailer.body[:4]:
            raise rejection_of(Fault(TRUNCATED, frame))
        if trailer.written and not trailer.crc_holds:
            raise RejectedError(
                Cause.CRC,
                f"bad CRC: the telegram's text gives {crc16(trailer.body):04X}, which is not what "
                "it ends in, so it was damaged or edited; if this goes on, check the P1 cable",
            )
        fields = parse(trailer.body, self._zone)
        if trailer.written:
            self._remember(fields)
        elif need := self._need_for_crc(opened, fields):
            raise RejectedError(
                Cause.CRC,
                f"the telegram's CRC is missing, though {need}; "
                "if this goes on, check the P1 cable",
            )
        if opened.system_title is not None:
            fields.setdefault("meter_id", opened.system_title.hex().upper())
            fields["frame_counter"] = opened.frame_counter
        in_order = {name: fields[name] for name in sorted(fields, key=_POSITIONS.__getitem__)}
        return Reading(in_order, *opened)

    def _remember(self, fields: Fields) -> None:
        # Meters old and new share headers, so a header counts only where nothing better does.
        is_recognisable = "meter_id" in fields and _version_has_crc(fields)
        for name in ("meter_id",) if is_recognisable else ("meter_id", "header"):
            if name in fields and fields[name] not in self._marks:
                self._marks.append(fields[name])

    def _need_for_crc(self, opened: Opened, fields: Fields) -> str | None:
        if _version_has_crc(fields):
            return "its P1 version always has one"
        if fields["header"] in self._marks or fields.get("meter_id") in self._marks:
            return "this meter's earlier telegrams had one"
        if opened.system_title is not None and not opened.authenticated:
            return "nothing else can vouch for it without an authentication key"
        if not opened.authenticated and fields.keys() <= {"header", "unknown"}:
            return "nothing else tells it from noise"
        return None


def _version_has_crc(fields: Fields) -> bool:
    version = fields.get("p1_version", fields.get("emucs_version"))
    return isinstance(version, str) and not version.startswith(_VERSIONS_WITHOUT_CRC)
