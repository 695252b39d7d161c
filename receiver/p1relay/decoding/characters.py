"""Helpers for untrusted text: byte-order marks, and escaping for safe display."""

import codecs

BYTE_ORDER_MARKS = (
    # Test UTF-32 first, because its byte-order mark begins with the UTF-16 mark.
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_MOST_QUOTED = 48


def escaped(text: str) -> str:
    """Escapes unprintable characters, which could break a line or control a terminal."""
    return "".join(each if each.isprintable() else ascii(each)[1:-1] for each in text)


def quoted(line: bytes) -> str:
    """Returns the start of a line, escaped and in quotes, for use in a message."""
    start = escaped(line[:_MOST_QUOTED].decode("latin-1"))
    return f'"{start}..."' if len(line) > _MOST_QUOTED else f'"{start}"'
