"""Finds where an unencrypted telegram starts and ends: `/header`, lines of data, `!CRC`."""

LONGEST_HEADER = 96
HEADER_LOOKAHEAD = 3  # Bytes needed to recognise a header's end: its LF and the next two.
# What may follow a telegram's header line: an OBIS code such as 1-0:1.8.0, or a blank line and then
# an OBIS code.
_DATA_STARTS = (b"0-", b"1-", b"\n0", b"\n1")
_LONGEST_TRAILER = 8  # After "!" come a CRC, the line end and at most one stray byte.


def find_header(data: bytes, start: int, end: int) -> tuple[int, int] | None:
    """Returns the positions of the first header's "/" and line feed in `data[start:end]`.

    A "/" can also be noise or part of a value. Its line is a header if a blank line follows. A line
    without ")" also qualifies if it has the standard form or a data line follows.
    """
    while True:
        slash = data.find(b"/", start, end)
        line_feed = -1 if slash < 0 else data.find(b"\n", slash, end)
        if line_feed < 0 or line_feed + HEADER_LOOKAHEAD > end:
            return None
        first = max(slash, line_feed - LONGEST_HEADER)
        last = standard = data.rfind(b"/", first, line_feed)
        while standard >= 0 and not _is_standard(data[standard + 1 : standard + 5]):
            standard = data.rfind(b"/", first, standard)
        slash = last if standard < 0 else standard
        if slash >= 0 and data[line_feed - 1 : line_feed + 3] == b"\r\n\r\n":
            return slash, line_feed
        if slash >= 0 and data.find(b")", slash, line_feed) < 0:
            following = data[line_feed + 1 : line_feed + 3]
            if standard >= 0 or following in _DATA_STARTS:
                return slash, line_feed
        start = line_feed


def find_end(data: bytes, start: int, is_final: bool) -> int:
    """Returns the end of the telegram's closing `!CRC` line, or -1 if it has not arrived."""
    trailer = data.find(b"\n!", start) + 2
    if trailer < 2:
        return -1
    for position in range(trailer, min(trailer + _LONGEST_TRAILER, len(data))):
        if data[position] == ord("\n"):
            return position + 1
        if data[position] == ord("/"):
            return position
    if trailer + _LONGEST_TRAILER <= len(data):
        return trailer + _LONGEST_TRAILER
    return len(data) if is_final else -1


def _is_standard(start: bytes) -> bool:
    """By IEC 62056-21, a header starts with three letters for the maker and a baud rate digit."""
    return start[:3].isalpha() and start[3:].isdigit()
