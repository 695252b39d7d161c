"""What the lines of a telegram look like. Without a CRC, nothing else tells one from debris.

This is stricter than the parser, which makes what it can of any line that a CRC vouches for.
"""

import re

_CODE = (
    rb"(?:[0-9][-.][0-9]{1,3}[:.])?[0-9A-Z]{1,3}(?:[.:][0-9A-Z]{1,3}){1,2}(?:[.*&][0-9]{1,3})? ?"
)
_QUANTITY = rb"[-+]?[0-9]+(?:[.,][0-9]+)?[* ]?(?:[A-Za-z%][A-Za-z/^0-9\xc2\xb3]{0,7})?"
_VALUES = (
    _QUANTITY + rb"(?:[,;] ?" + _QUANTITY + rb")?",
    rb"[-\w.]+(?: [0-9]{1,2})?",  # a word, a time or an identifier; "TARIFF 2"
    rb"(?:[-0-9./]{6,10}[ T])?[0-9]{2}:[0-9]{2}(?::[0-9]{2})? ?[SW]?",
    _CODE,
    rb"\xff+",
)
_GROUP = rb"\( *+(?:(?:" + rb"|".join(_VALUES) + rb") *+)?\)"
_MESSAGE = rb"0-0:96\.13\.[0-9](?:\*255)?\([ -'*-~\xff]*\)"
_LINE = re.compile(rb"(?:(?:" + _CODE + rb")?(?>" + _GROUP + rb"))*+|" + _MESSAGE)
_BLANKS = b" \t\0"
_HEADER = re.compile(rb"/(?:[^\0-\x1f\x7f-\xff\\()\"<>\[\]]|\\(?![\\rn]))*")


def malformed_lines(body: bytes) -> list[bytes]:
    """`body` runs from "/" to "!"."""
    header, *lines = body[:-1].replace(b"\r\n", b"\n").split(b"\n")
    malformed = [] if _HEADER.fullmatch(header.lstrip(_BLANKS)) else [header]
    return malformed + [line for line in lines if not _LINE.fullmatch(line.strip(_BLANKS))]
