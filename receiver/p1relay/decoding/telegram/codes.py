"""Normalises the many ways in which meters spell OBIS codes in a text telegram."""

import re
from functools import lru_cache
from typing import NamedTuple

from p1relay.decoding.telegram import submeter_lines
from p1relay.decoding.telegram.lines import Continuation
from p1relay.decoding.telegram.objects import ONE_GROUP_CODES, READERS

_MEDIUM = r"(?:([0-9]{1,3})[-.]([0-9]{1,3})[:.])?"
_CODE = re.compile(_MEDIUM + r"([0-9]{1,3})[.:]([0-9]{1,3})[.:]([0-9]{1,3})(?:[.*&]([0-9]{1,3}))?")
_PRESENT = "255"  # group F of a current value; other numbers are past billing periods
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
    standard: str  # the code as the table of fields spells it
    channel: int = 0  # the M-Bus channel of the sub-meter that it belongs to, or 0
    is_synonym: bool = False  # if the telegram also has the standard code, that one wins
    is_valid: bool = True

    @property
    def item(self) -> str:
        """The OBIS groups C to E, such as "1.8.0"."""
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
        # The prefix keeps a past billing period's value from matching a current field.
        return Code(f"past {written}")
    medium, channel = int(match[1] or 1), int(match[2] or 0)
    item = ".".join(str(int(group)) for group in match.groups()[2:5])
    code = f"{medium}-{channel}:{item}"
    if code in READERS:
        return Code(code)
    if device_channel := submeter_lines.channel_of(medium, channel, item):
        return Code(code, device_channel)
    # Swiss meters put 1 instead of 0 in the code's channel (group B).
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
