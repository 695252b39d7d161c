"""Recognises unsupported kinds of meter, so that users are not told to check a working cable.

Each kind is recognised by a byte pattern that is too long or too regular to come from line noise or
a loose wire.
"""

import re
from collections.abc import Callable
from itertools import pairwise

# How much recent input is examined to recognise a kind of meter: enough for two whole telegrams.
EVIDENCE_BYTES = 16384

_HEADER = re.compile(rb"/[A-Za-z]{3}[ -~]{0,93}\r?\n(?:\r?\n)?")
_LAST_LINE = re.compile(rb"\n([-0-9.:*]*)\([ -~]*\)\s*\Z")
# Matches the start of encrypted DLMS data that lacks the usual system title (the sender's
# identifier): a length, a security byte and a frame counter.
_CIPHER_START = re.compile(rb"\x00?(?:\x82..|\x81.)[\x20\x30].{4}", re.DOTALL)
_CRC_AT_END = re.compile(rb"![0-9A-F]{4}\s*\Z")
# The bytes that a text telegram may contain. Some meters pad an empty text message with FF.
_TEXT = bytes(range(0x20, 0x7F)) + b"\r\n\xff"
_SHORTEST_CIPHERTEXT = 48

# Matches the start of one value in a Czech meter's binary list. The value's COSEM class, OBIS code
# and attribute number lack the type bytes that standard DLMS encoding (A-XDR) puts before them.
_UNTAGGED_OBJECT = re.compile(rb"\x02\x02\x00.[\x00\x01][\x00-\x08]...\xff[\x02\x03]", re.DOTALL)
_FEWEST_OBJECTS = 4
# An Open Metering System (OMS) meter sends two M-Bus frames that give it away: its data records
# (SND_UD with CI field 5B), and its search for a reading device (SND_NKE to address 240).
_OMS_RECORDS = re.compile(rb"\x68(.)\1\x68[\x53\x73].\x5b", re.DOTALL)
_OMS_SEARCH_CALL = b"\x10\x40\xf0\x30\x16"
# Each Smart Message Language (SML) message starts with this escape sequence and version number.
_SML_START = b"\x1b\x1b\x1b\x1b\x01\x01\x01\x01"
# French meters use the TIC protocol, in which each frame has a line with the meter's address. That
# line is labelled ADCO in the protocol's "historic" mode, and ADSC in its "standard" mode.
_TIC_ADDRESS = re.compile(rb"AD(?:CO|SC)[ \t]+[0-9]{12}\s")
# A `bytes.translate` table that clears each byte's top bit, the parity bit of 7E1 serial data.
WITHOUT_BIT_7 = bytes(range(128)) * 2


def _has_ciphertext_under_header(data: bytes) -> bool:
    for body in _HEADER.split(data)[1:]:
        is_framed = _CIPHER_START.match(body) or _CRC_AT_END.search(body)
        start = body[:_SHORTEST_CIPHERTEXT]
        # About 60% of random bytes are unprintable. A damaged telegram can look random too, but it
        # usually still has some readable OBIS line.
        is_random = len(start.translate(None, _TEXT)) > _SHORTEST_CIPHERTEXT // 3
        if is_framed and is_random and b")\r\n1-" not in body:
            return True
    return False


def _has_no_end_mark(data: bytes) -> bool:
    """Whether the meter never sends the "!" that should end a telegram.

    A loose cable also cuts telegrams short, but at random places. So we require two telegrams in a
    row that end on the same OBIS code.
    """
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
