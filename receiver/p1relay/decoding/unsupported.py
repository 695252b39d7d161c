"""Recognises unsupported kinds of meter, so that users are not told to check a working cable.

Each signature is too long or too regular for noise or a loose wire to produce it.
"""

import re
from collections.abc import Callable
from itertools import pairwise

# This is enough for two of the longest telegrams, which `_has_no_end_mark` needs to compare.
EVIDENCE_BYTES = 16384

_HEADER = re.compile(rb"/[A-Za-z]{3}[ -~]{0,93}\r?\n(?:\r?\n)?")
_LAST_LINE = re.compile(rb"\n([-0-9.:*]*)\([ -~]*\)\s*\Z")
# Matches a DLMS length, security byte and frame counter that have no system title before them.
_CIPHER_START = re.compile(rb"\x00?(?:\x82..|\x81.)[\x20\x30].{4}", re.DOTALL)
_CRC_AT_END = re.compile(rb"![0-9A-F]{4}\s*\Z")
# The bytes that a text telegram may contain. Some meters pad an empty text message with FF.
_TEXT = bytes(range(0x20, 0x7F)) + b"\r\n\xff"
_SHORTEST_CIPHERTEXT = 48

# Matches an object as Czech meters send it: a structure whose class, OBIS code and attribute have
# no A-XDR type tags.
_UNTAGGED_OBJECT = re.compile(rb"\x02\x02\x00.[\x00\x01][\x00-\x08]...\xff[\x02\x03]", re.DOTALL)
_FEWEST_OBJECTS = 4
# OMS meters are recognised by two M-Bus frames: SND_UD with CI 5B (data records under a long
# header), and SND_NKE to address 240 (the search for a reader).
_OMS_RECORDS = re.compile(rb"\x68(.)\1\x68[\x53\x73].\x5b", re.DOTALL)
_OMS_SEARCH_CALL = b"\x10\x40\xf0\x30\x16"
# SML's transport layer starts each message with an escape sequence and its version.
_SML_START = b"\x1b\x1b\x1b\x1b\x01\x01\x01\x01"
# Each TIC frame has the meter's address: ADCO in historic mode, and ADSC in standard mode.
_TIC_ADDRESS = re.compile(rb"AD(?:CO|SC)[ \t]+[0-9]{12}\s")
WITHOUT_BIT_7 = bytes(range(128)) * 2  # a table for `bytes.translate` that clears 7E1's parity bit


def _has_ciphertext_under_header(data: bytes) -> bool:
    for body in _HEADER.split(data)[1:]:
        is_framed = _CIPHER_START.match(body) or _CRC_AT_END.search(body)
        start = body[:_SHORTEST_CIPHERTEXT]
        # About 60% of random bytes are unprintable, so ciphertext easily exceeds a third. A merely
        # damaged telegram is ruled out below by its remaining OBIS codes.
        is_random = len(start.translate(None, _TEXT)) > _SHORTEST_CIPHERTEXT // 3
        if is_framed and is_random and b")\r\n1-" not in body:
            return True
    return False


def _has_no_end_mark(data: bytes) -> bool:
    """Whether there is no "!" at all, and two consecutive telegrams end with the same OBIS code."""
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
    """Returns a message for the user if `data` comes from an unsupported kind of meter, or None.

    `data` is what the port sent since its last readable frame. Only the last EVIDENCE_BYTES are
    examined.
    """
    data = data[-EVIDENCE_BYTES:]
    for kind, shows_in in _KINDS.items():
        if shows_in(data):
            return f"this kind of meter is not supported: it sends {kind}"
    return None
