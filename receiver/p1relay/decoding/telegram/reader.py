"""Checks a decrypted telegram's CRC, and parses the telegram into fields.

A telegram with neither a CRC nor an authentication tag must pass two other checks. Its syntax must
be valid, and its cumulative registers must have risen plausibly since the previous telegram.
"""

from collections import deque
from datetime import tzinfo

from p1link.framing import TRUNCATED, Fault
from p1relay.decoding.characters import quoted
from p1relay.decoding.reading.reading import Fields
from p1relay.decoding.reading.steps import StepCheck
from p1relay.decoding.reading.submeters import LiveDevices
from p1relay.decoding.rejection import Cause, RejectedError, rejection_of
from p1relay.decoding.telegram.crc import crc16
from p1relay.decoding.telegram.grammar import malformed_lines
from p1relay.decoding.telegram.parser import LastObjects, parse
from p1relay.decoding.telegram.trailer import find_trailer
from p1relay.decoding.transport.envelope import OpenedFrame

_VERSIONS_WITHOUT_CRC = ("2", "3")
_MOST_REMEMBERED = 64
_DIGITS_TO_ZERO = bytes.maketrans(b"123456789", b"0" * 9)


class TelegramReader:
    """Reads one meter's telegrams, and remembers whether that meter sends a CRC."""

    def __init__(self, zone: tzinfo) -> None:
        self._zone = zone
        # The identifiers and header lines of meters that have sent a CRC, and so must always send
        # one. This is kept per meter, because a replacement meter may be a model without a CRC.
        self._seen_with_crc: deque[object] = deque(maxlen=_MOST_REMEMBERED)
        self._memory: LastObjects = {}
        self._devices = LiveDevices()
        self._steps = StepCheck()
        self._last_shapes: list[bytes] = []

    def read(self, opened: OpenedFrame, now: float | None = None) -> Fields:
        """Returns the telegram's fields. Raises RejectedError if the telegram cannot be trusted."""
        trailer = find_trailer(opened.telegram)
        if trailer is None or b"/" not in trailer.body[:4]:
            raise rejection_of(Fault(TRUNCATED, opened.wrapping.frame), opened.remedy)
        # Some meters compute no CRC and always write 0000 or FFFF. If we have ever seen a valid
        # CRC, this meter is not one of them, and the next check reports a bad CRC instead.
        if trailer.is_placeholder and not self._seen_with_crc:
            raise RejectedError(
                Cause.CRC,
                f"the telegram has {trailer.written.decode()} in place of its CRC; if all have, "
                "the meter or its adapter computes none, which is not supported; "
                "ask your grid operator whether it can be switched on",
            )
        if trailer.written and not trailer.crc_holds:
            raise RejectedError(
                Cause.CRC,
                f"bad CRC: the telegram's text gives {crc16(trailer.body):04X}, but it ends in "
                f"another CRC, so it was damaged or edited; {opened.remedy}",
            )
        fields = parse(trailer.body, self._zone, self._memory)
        if trailer.written:
            self._remember(fields)
        elif need := self._need_for_crc(opened, fields):
            raise RejectedError(
                Cause.CRC,
                f"the telegram's CRC is missing, though {need}; {opened.remedy}",
            )
        elif not opened.authenticated:
            self._check_form(trailer.body, opened.remedy)
            self._check_steps(fields, now)
        self._devices.repeat_values(fields)
        return fields

    def _check_form(self, body: bytes, remedy: str) -> None:
        malformed = malformed_lines(body, is_as_sent=True)
        # If the previous telegram had the same malformed lines, apart from their digits, they are
        # not random damage. The meter really writes its lines that way, so accept the telegram.
        shapes = [line.translate(_DIGITS_TO_ZERO) for line in malformed]
        is_recurring, self._last_shapes = shapes == self._last_shapes, shapes
        if malformed and not is_recurring:
            raise RejectedError(
                Cause.CRC,
                f"the telegram has no CRC, and the line {quoted(malformed[0])} is not well "
                f"formed; {remedy}",
            )

    def _check_steps(self, fields: Fields, now: float | None) -> None:
        if step := self._steps.doubt(fields, now):
            raise RejectedError(
                Cause.CRC,
                f"the telegram has no CRC, and makes an impossible step: {step}; it may be "
                "damaged, but the next telegram is accepted if it continues from the new value",
            )

    def _remember(self, fields: Fields) -> None:
        # Record that this meter sends a CRC, so that a later telegram without one is rejected.
        # Different models can share a header line, so the header is recorded only as a fallback.
        is_recognisable = "meter_id" in fields and _version_has_crc(fields)
        for name in ("meter_id",) if is_recognisable else ("meter_id", "header"):
            if name in fields and fields[name] not in self._seen_with_crc:
                self._seen_with_crc.append(fields[name])

    def _need_for_crc(self, opened: OpenedFrame, fields: Fields) -> str | None:
        if _version_has_crc(fields):
            return "its P1 version always has one"
        if fields["header"] in self._seen_with_crc or fields.get("meter_id") in self._seen_with_crc:
            return "this meter's earlier telegrams had one"
        if opened.system_title is not None and not opened.authenticated:
            return "without an authentication key only a CRC can reveal damage"
        if not opened.authenticated and fields.keys() <= {"header", "unknown"}:
            return "it has no known field and so could be noise"
        return None


def _version_has_crc(fields: Fields) -> bool:
    version = fields.get("p1_version", fields.get("emucs_version"))
    return isinstance(version, str) and not version.startswith(_VERSIONS_WITHOUT_CRC)
