"""Recognises the link layers that other meter interfaces put around DLMS. A P1 port has none.

Each sign is about 30 bits strong, so that the ciphertext of a partial frame does not show it.
"""

import re

from p1relay.decoding.rejection import Cause, RejectedError

# A flag, frame type 3 with the length, addresses, control and check, and then DLMS's LLC bytes.
_HDLC_START = re.compile(rb"\x7e[\xa0-\xaf].{4,12}\xe6[\xe6\xe7]\x00", re.DOTALL)
_HDLC_FLAG = b"\x7e"
_HDLC_FORMATS = range(0xA007, 0xB000)
_HDLC_LENGTH_BITS = 0x07FF
# A long frame: its length twice between start bytes, then a control byte that sends user data.
_MBUS_START = re.compile(rb"\x68(.)\1\x68[\x08\x18\x28\x38\x43\x53\x73]", re.DOTALL)
SIGN_BYTES = 17  # the longest of these


def wrapper_rejection(data: bytes, start: int, end: int) -> RejectedError | None:
    """Why the data cannot be read, if an HDLC or M-Bus frame starts in `data[start:end]`."""
    if _MBUS_START.search(data, start, end):
        wrapper = "M-Bus"
    elif _HDLC_START.search(data, start, end) or (end and _starts_with_hdlc_frame(data)):
        wrapper = "HDLC"
    else:
        return None
    return RejectedError(
        Cause.UNSUPPORTED,
        f"the data is wrapped in {wrapper} frames, which is not supported: "
        "this is another kind of meter interface than a P1 port with text telegrams",
    )


def _starts_with_hdlc_frame(data: bytes) -> bool:
    """For a frame without LLC bytes. Its two flags are too weak a sign to look for elsewhere."""
    frame_format = int.from_bytes(data[1:3])
    closing = 1 + (frame_format & _HDLC_LENGTH_BITS)
    return frame_format in _HDLC_FORMATS and data[:1] == data[closing : closing + 1] == _HDLC_FLAG
