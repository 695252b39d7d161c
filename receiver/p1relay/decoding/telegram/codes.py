"""Normalises the many ways in which meters spell OBIS codes in a text telegram."""

import re
from functools import lru_cache
from typing import NamedTuple

from p1relay.decoding.telegram import submeter_lines
from p1relay.decoding.telegram.lines import Continuation
from p1relay.decoding.telegram.objects import ONE_GROUP_CODES, READERS

_MEDIUM = r"(?:([0-9]{1,3})[-.]([0-9]{1,3})[:.])?"
_CODE = re.compile(_MEDIUM + r"([0-9]{1,3})[.:]([0-9]{1,3})[.:]([0-9]{1,3})(?:[.*&]([0-9]{1,3}))?")
# An OBIS code's optional sixth number is 255 for a present value. Any other number there selects a
# past billing period.
_PRESENT = "255"
# IEC 62056-61 allows these letters in place of numbers in an OBIS code.
_LETTERS = str.maketrans({"C": "96", "F": "97", "L": "98", "P": "99"})
_SYNONYMS = {
    "1-0:1.0.0": "0-0:1.0.0",
    "1-0:96.1.0": "0-0:96.1.0",
    "1-0:96.1.1": "0-0:96.1.1",
    "0-0:0.0.0": "1-0:0.0.0",  # Switzerland
    "0-0:0.9.1": "1-0:0.9.1",
    "0-0:0.9.2": "1-0:0.9.2",
    "0-0:96.50.68": "0-0:96.3.10",  # Hungary's breaker
    # Luxembourg's specification lists the voltage sag and swell counters under these codes.
    **{f"0-0:{c}.{d}.0": f"1-0:{c}.{d}.0" for c in (32, 52, 72) for d in (32, 36)},
}


class Code(NamedTuple):
    standard: str  # the OBIS code in its standard spelling, such as "1-0:1.8.0"
    channel: int = 0  # the sub-meter's M-Bus channel, or 0 if the code is not a sub-meter's
    # True if the meter wrote an alternative code for this value. If the telegram also has a line
    # with the standard code, that line is used instead.
    is_synonym: bool = False
    is_valid: bool = True

    @property
    def item(self) -> str:
        """The part of the OBIS code after the colon, such as "1.8.0"."""
        return self.standard.partition(":")[2]

    @property
    def is_billing_history(self) -> bool:
        return self.is_valid and self.item.startswith("98.")


@lru_cache(maxsize=512)
def identify(written: str) -> Code:
    match = _CODE.fullmatch(written.strip().translate(_LETTERS))
    if match is None:
        return Code(written, is_valid=False)
    if match[6] not in (None, _PRESENT):
        # The value is from a past billing period, and must not pass for the present value.
        return Code(f"past {written}")
    medium, channel = int(match[1] or 1), int(match[2] or 0)
    item = ".".join(str(int(group)) for group in match.groups()[2:5])
    code = f"{medium}-{channel}:{item}"
    if code in READERS:
        return Code(code)
    if device_channel := submeter_lines.channel_of(medium, channel, item):
        return Code(code, device_channel)
    # Swiss meters start their codes with "1-1:" where other meters write "1-0:".
    if (medium, channel) == (1, 1):
        code = f"1-0:{item}"
        return Code(_SYNONYMS.get(code, code), is_synonym=True)
    return Code(_SYNONYMS.get(code, code), is_synonym=code in _SYNONYMS)


def continuation_of(written: str) -> Continuation:
    code = identify(written)
    if code.is_billing_history:
        return Continuation.BLOCK
    is_single = (
        code.item in submeter_lines.DETAILS if code.channel else code.standard in ONE_GROUP_CODES
    )
    return Continuation.ONE_GROUP if is_single else Continuation.GROUPS
