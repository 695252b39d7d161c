"""Finds and checks the end of a telegram: a "!" and a CRC of the text up to and including it.

Old meters send the "!" without a CRC.
"""

import re
from typing import NamedTuple

from p1relay.decoding.telegram.crc import crc16

# Matches a CRC of four hex digits. Some meters omit its leading zeros, or write them as spaces.
_CRC = re.compile(rb"[0-9A-Fa-f]{4}| *[0-9A-Fa-f]{1,3}\Z")
_BLANK = b" \t\r\0"


class Trailer(NamedTuple):
    body: bytes  # the telegram from its opening "/" to its closing "!", which the CRC covers
    written: bytes  # the text after the "!" on its line; empty if there is no CRC

    @property
    def crc_holds(self) -> bool:
        match = _CRC.match(self.written)
        return match is not None and int(match[0], 16) == crc16(self.body)

    @property
    def is_placeholder(self) -> bool:
        """Whether the meter wrote 0000 or FFFF instead of computing a CRC."""
        return self.written.upper() in (b"0000", b"FFFF") and not self.crc_holds

    @property
    def is_cut_short(self) -> bool:
        """Whether the digits after the "!" are the start of the correct CRC, but not all of it."""
        return (b"%04X" % crc16(self.body)).startswith(self.written.upper()) and not self.crc_holds


def find_trailer(telegram: bytes) -> Trailer | None:
    end = telegram.find(b"\n!") + 2
    if end < 2:
        return None
    return Trailer(telegram[:end], telegram[end:].partition(b"\n")[0].rstrip(_BLANK))
