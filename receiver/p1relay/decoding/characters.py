"""Text from outside: how its encoding is marked, and how it is shown safely."""

import codecs

BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # first, since it starts like UTF-16's
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_MOST_QUOTED = 48


def escaped(text: str) -> str:
    """With nothing left that could start a line or steer a terminal."""
    return "".join(each if each.isprintable() else ascii(each)[1:-1] for each in text)


def quoted(line: bytes) -> str:
    """The start of a line, for a message."""
    start = escaped(line[:_MOST_QUOTED].decode("latin-1"))
    return f'"{start}..."' if len(line) > _MOST_QUOTED else f'"{start}"'
