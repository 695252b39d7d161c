"""Defines the error that is raised when a frame yields no reading, and the causes of that error."""

from enum import StrEnum

from p1link.framing import DAMAGED, MAX_FRAME_BYTES, OVERSIZE, Fault
from p1link.port import PARITY
from p1relay.decoding.unsupported import name_unsupported

CHECK_THE_CABLE = "if this goes on, check the P1 cable"
REPORT_THE_FRAME = (
    "the frame's checksum or tag holds, so if this goes on, please report it with a capture and "
    "the meter's make"
)


class Cause(StrEnum):
    LENGTH = "length"
    TAG = "tag"
    CRC = "crc"
    REPLAY = "replay"
    NO_KEY = "no_key"
    UNSUPPORTED = "unsupported"


class RejectedError(ValueError):
    """A frame was rejected. `cause` classifies why, and the message tells the user what to do."""

    def __init__(self, cause: Cause, message: str) -> None:
        super().__init__(message)
        self.cause = cause


def rejection_of(fault: Fault, remedy: str = CHECK_THE_CABLE) -> RejectedError:
    """Words a fault of framing. `remedy` is the advice for a frame of the wrong length."""
    if name := name_unsupported(fault.data):
        return RejectedError(Cause.UNSUPPORTED, name)
    if fault.kind == PARITY:
        return RejectedError(
            Cause.CRC,
            "a character has a parity error, so the frame is dropped; "
            f"{CHECK_THE_CABLE} and serial_format",
        )
    if fault.kind == DAMAGED:
        return RejectedError(
            Cause.CRC,
            "bad checksum: an HDLC or M-Bus segment of the frame was damaged; "
            "if this goes on, check the cable and serial_format",
        )
    if fault.kind == OVERSIZE:
        message = f"the frame's length is over the limit of {MAX_FRAME_BYTES:,} bytes"
    else:
        message = f"the frame stops short of its length, after {len(fault.data):,} bytes"
    return RejectedError(Cause.LENGTH, f"{message}; {remedy}")
