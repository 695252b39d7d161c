"""Checks the syntax of a telegram's lines strictly, to detect damage where there is no CRC.

The `parser` module is more lenient. It reads whatever it can, because a telegram that passed its
CRC is known to be undamaged.
"""

import re

# Matches a line that states a protocol version whose telegrams always have a CRC: P1 version 4 or
# later, or Belgium's variant of P1 (e-MUCS).
VERSION_WITH_CRC = re.compile(rb"(?:1-3:0\.2\.8|0-0:96\.1\.4)\([4-9]")

_ITEM = rb"[0-9A-Z]{1,3}(?:[.:][0-9A-Z]{1,3}){2}"
_CODE = rb"(?:(?:[0-9][-.][0-9]{1,2}[:.])?" + _ITEM + rb"|[A-Z]\.[0-9A-Z])(?:[.*&][0-9]{1,3})? ?"
_QUANTITY = rb"[-+]?[0-9]+(?:[.,][0-9]+)?[* ]?(?:[A-Za-z%][A-Za-z/^0-9\xc2\xb3]{0,7})?"
_VALUES = (
    _QUANTITY + rb"(?:[,;] ?" + _QUANTITY + rb")?",
    rb"[-\w.]+(?: [0-9]{1,2})?",  # a word, a time, an identifier, or "TARIFF 2"
    rb"(?:[-0-9./]{6,10}[ T])?[0-9]{2}:[0-9]{2}(?::[0-9]{2})? ?[SW]?",
    _CODE,
    rb"\xff+",
)
_GROUP = rb"\( *+(?:(?:" + rb"|".join(_VALUES) + rb") *+)?\)"
_MESSAGE = rb"0-0:96\.13\.[0-9](?:\*255)?\([-\w .,!?\xff]*\)"
_LINE = re.compile(rb"(?:(?:" + _CODE + rb")?(?>" + _GROUP + rb"))*+|" + _MESSAGE)
# Matches an OBIS code with almost any text in its brackets. Sentences do not match. Nor do energy
# and power lines (such as 1-0:1.8.0), because their values must pass a stricter check.
_ANY_OBJECT = re.compile(
    rb"(?!1-0:[0-9]\.[78]\.|.* [a-z]{2,} )"
    rb"[0-9A-Z][-0-9A-Z.:*&]{2,24}(?:\([^()\[\]\x00-\x1f]*\))++\x03?|\x03"
)
_ANY_HEADER = re.compile(rb"/[A-Za-z]{3}[0-9](?:[-\w .,#+/@&*]|\\(?![\\rn])|\([\w .]*\)){0,32}")
_LOOSE_LINE = re.compile(_CODE + rb"\((?:.*\))?|[()]|/[ -~]{0,32}")
_LINE_START = re.compile(rb"[\r\n][ \t]{0,32}" + _CODE + rb"\(")
_BLANKS = b" \t\0"
# Matches a telegram's header line, such as "/ISK5\2M550T-1012". The lookaheads rule out other
# pasted text that starts with "/", such as a date, a sentence or a leftover escape sequence.
_HEADER = re.compile(
    rb"/(?!.{0,3} |.* 20[0-9]{2}-|.* [a-z]+ [a-z])(?:[-\w .+/@&*\x02]|\\(?![\\rn ]|\Z))*"
)


def has_objects(text: bytes) -> bool:
    return _LINE_START.search(text) is not None


def is_well_formed(line: bytes) -> bool:
    """Whether a data line (any line after the header) has valid syntax."""
    return _LINE.fullmatch(line.strip(_BLANKS)) is not None


def could_be_a_meters(line: bytes) -> bool:
    """Whether a meter might have sent this line. This test is looser than `is_well_formed`.

    It accepts a header line, an OBIS code with anything in its brackets, and a bracket on a line of
    its own, as a multi-line billing history has.
    """
    return _LOOSE_LINE.fullmatch(line) is not None


def malformed_lines(body: bytes, is_as_sent: bool = False) -> list[bytes]:
    """Returns the lines with invalid syntax in `body`, a telegram from its "/" to its "!".

    `is_as_sent` means that the text came straight from the meter's port, and was not recovered from
    a log. Almost any text is then allowed inside brackets, because meters send values in unforeseen
    formats. Unbalanced brackets still count as invalid.
    """
    header, *lines = body[:-1].replace(b"\r\n", b"\n").split(b"\n")
    is_header = _HEADER.fullmatch(header.lstrip(_BLANKS)) or (
        is_as_sent and _ANY_HEADER.fullmatch(header)
    )
    return ([] if is_header else [header]) + [
        line
        for line in lines
        if not (is_well_formed(line) or (is_as_sent and _ANY_OBJECT.fullmatch(line)))
    ]
