"""Names the kinds of meter that cannot be read, so that nobody is sent to check a sound cable.

Each sign is too long, or has to repeat too exactly, for noise or a loose wire to show it.
"""

import re
from collections.abc import Callable
from itertools import pairwise

# Holds two of the longest telegrams, which is what the slowest sign needs.
EVIDENCE_BYTES = 16384

_HEADER = re.compile(rb"/[A-Za-z]{3}[ -~]{0,93}\r?\n(?:\r?\n)?")
_LAST_LINE = re.compile(rb"\n([-0-9.:*]*)\([ -~]*\)\s*\Z")
# DLMS's length and security byte, with no system title before them.
_CIPHER_START = re.compile(rb"\x00?(?:\x82..|\x81.)[\x20\x30].{4}", re.DOTALL)
_CRC_AT_END = re.compile(rb"![0-9A-F]{4}\s*\Z")
_TEXT = bytes(range(0x20, 0x7F)) + b"\r\n\xff"  # FF pads an empty message
_SHORTEST_CIPHERTEXT = 48

# A structure of two: class, OBIS code and attribute without their type tags, and then the value.
_UNTAGGED_OBJECT = re.compile(rb"\x02\x02\x00.[\x00\x01][\x00-\x08]...\xff[\x02\x03]", re.DOTALL)
_FEWEST_OBJECTS = 4
# M-Bus: SND_UD with CI 5B (records under a long header), and SND_NKE to address 240.
_OMS_RECORDS = re.compile(rb"\x68(.)\1\x68[\x53\x73].\x5b", re.DOTALL)
_OMS_SEARCH_CALL = b"\x10\x40\xf0\x30\x16"
# SML's transport layer starts each message with an escape sequence and its version.
_SML_START = b"\x1b\x1b\x1b\x1b\x01\x01\x01\x01"
# Each TIC frame has the meter's address: ADCO in historic mode, and ADSC in standard mode.
_TIC_ADDRESS = re.compile(rb"AD(?:CO|SC)[ \t]+[0-9]{12}\s")
WITHOUT_BIT_7 = bytes(range(128)) * 2  # for `translate`; a 7E1 line has its parity there


def _has_ciphertext_under_header(data: bytes) -> bool:
    for body in _HEADER.split(data)[1:]:
        is_framed = _CIPHER_START.match(body) or _CRC_AT_END.search(body)
        start = body[:_SHORTEST_CIPHERTEXT]
        # Three in five random bytes are not text. A damaged telegram still has its units or codes.
        is_random = len(start.translate(None, _TEXT)) > _SHORTEST_CIPHERTEXT // 3
        if is_framed and is_random and b")\r\n1-" not in body:
            return True
    return False


def _has_no_end_mark(data: bytes) -> bool:
    """Two telegrams in a row stop after the same whole line, and none has an end."""
    if b"!" in data:
        return False
    ends = [_LAST_LINE.search(body[-256:]) for body in _HEADER.split(data)[1:]]
    return any(first and second and first[1] == second[1] for first, second in pairwise(ends))


def _has_bare_list(data: bytes) -> bool:
    return len(_UNTAGGED_OBJECT.findall(data)) >= _FEWEST_OBJECTS


def _has_oms(data: bytes) -> bool:
    return _OMS_SEARCH_CALL in data or _OMS_RECORDS.search(data) is not None


def _has_sml(data: bytes) -> bool:
    return _SML_START in data


def _has_tic(data: bytes) -> bool:
    return _TIC_ADDRESS.search(data.translate(WITHOUT_BIT_7)) is not None


_KINDS: dict[str, Callable[[bytes], bool]] = {
    "a text header and then encrypted data, as Stoen's in Poland do": _has_ciphertext_under_header,
    'telegrams with no end mark ("!") and no CRC, so nothing shows that one is whole': (
        _has_no_end_mark
    ),
    "a bare binary DLMS list with no framing or checksum, as Czech meters do": _has_bare_list,
    "OMS records over M-Bus and waits for answers, as Netz OÖ's AMIS meters do": _has_oms,
    "SML (Smart Message Language), as most German meters do": _has_sml,
    "TIC (télé-information client) frames, as France's Linky does": _has_tic,
}


def name_unsupported(data: bytes) -> str | None:
    """What to tell the user, if these bytes are from such a meter.

    `data` is what the port sent since its last readable frame. The last EVIDENCE_BYTES count.
    """
    data = data[-EVIDENCE_BYTES:]
    for kind, shows_in in _KINDS.items():
        if shows_in(data):
            return f"this kind of meter is not supported: it sends {kind}"
    return None
