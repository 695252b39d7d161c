"""Proposes decoding steps that remove the text which logs, terminals and web pages add to data."""

import re
from collections import Counter
from collections.abc import Iterator
from itertools import pairwise

from p1relay.decoding.capture.undo import HEADER, OBJECT, UndoStep, replacing

# Log prefixes are guessed from this many lines and bytes at the start and at the end of the text.
_SAMPLE_LINES, _SAMPLE_BYTES = 24, 8192
_LONGEST_PREFIX = 200
_MOST_PREFIXES_PER_KIND = 2
# A log's line prefix of this length or more cannot be confused with meter data, so it is safe to
# remove even from the middle of a line.
_UNMISTAKABLE_PREFIX = 12
_NARROWEST_TERMINAL = 20

# Matches ANSI colour codes, byte-order marks and zero-width spaces.
_INVISIBLE = rb"(?:\x1b|\^\[|\\033|#033)\[[0-9;]*[mK]|\xef\xbb\xbf|\xe2\x80\x8b"
_NO_BREAK_SPACE = rb"\xc2?\xa0|&nbsp;"
# Matches the visible symbols with which terminals, syslog and editors show CR and LF.
_LINE_END_MARK = (
    rb"[<\[{](?:\\[rn]|(?i:cr|lf|crlf|(?:0x)?0[da]|br ?/?))[>\]}]|\^[MJ]\$?|[#\\]01[25]|&#1[03];|"
    + "␍|␊|␤|↵|⏎|¶".encode()
)
_AFTER_OBJECT = re.compile(rb"\)([^()!\n]{1,60}?)(?:$|(?=" + OBJECT + rb"))", re.MULTILINE)

_HEX_RUN = rb"(?<![\w:.-])(?i:(?:0x)?[0-9a-f]{2}([ :,.-]?)(?:(?:0x)?[0-9a-f]{2}\1 {0,2}){7})"
_BARE_NUMBERS = rb"^ *(?![DE] )(?:[0-9A-Fa-f]{1,3}[, ]+){6}"
_DATA_START = re.compile(rb"|".join([OBJECT, HEADER, rb"![0-9A-F]{4}", _HEX_RUN, _BARE_NUMBERS]))
_SHOWS_DATA = re.compile(rb"^/|\)|" + _DATA_START.pattern)
_LINE_NUMBER = re.compile(rb"^[0-9]{1,9}:")  # matches the line number that `grep -n` prints
_PREFIX_END = re.compile(rb"[ \t]+|[\]>|:,;=](?![ \t])")
_TIME = rb"[0-9]{2}:[0-9]{2}:[0-9]{2}"
# Matches the tail of a wrapped telegram line, such as "567*kWh)", which is not a log prefix.
_PART_OF_TELEGRAM = re.compile(rb"[-\w.:*()/\\!]*|\s*(?:[^(\s]*|\S*\(\S*[0-9]\S*)\)\s*")
_SURE_PREFIX = re.compile(_TIME + rb"|[A-Za-z]{3}[\w.:]*:\Z")
_ENDS_IN_DATA = re.compile(rb"[ \t](?![0-9]{2}:[0-9]{2}:|[A-Za-z]+:)[-\w.:*()]+\Z")
_DATE = (
    rb"[0-9]{4}[-/][0-9]{2}[-/][0-9]{2}|[0-9]{2}[-/.][0-9]{2}[-/.][0-9]{4}|[A-Z][a-z]{2} [ 0-9]{2}"
)
# Matches the start of a log entry: a timestamp, or a log level such as ESPHome's "[D]".
_ENTRY = (
    rb"(?:\[?(?:(?:" + _DATE + rb")[ T])?" + _TIME + rb"(?![SW]?\))"
    rb"|\[[A-Z]{1,7}\]|\([VDIWE]\) |^[VDIWE] \([0-9]+\) |^(?:DEBUG|INFO|WARN|ERROR)\b)"
)
# A telegram never contains ": ", so the last ": " on a line marks the end of the log's prefix.
_ENTRY_PREFIX = re.compile(_ENTRY + rb".{0,%d}: " % _LONGEST_PREFIX, re.MULTILINE)
_HOLDS_DATA = rb"[^\n]{0,400}?(?:[0-9]\(|[0-9]\*|\)$|!$)"
_ENDS_IN_PROSE = rb"[^\n]{0,400}[ \]][A-Za-z']{2,}:? [^:\n]*[A-Za-z0-9][^:\n]*$"
_OTHER_ENTRY = _ENTRY + rb"(?![^\n]{0,400}" + HEADER + rb")"


def propose(text: bytes) -> Iterator[UndoStep]:
    sample = text if len(text) < 2 * _SAMPLE_BYTES else text[:_SAMPLE_BYTES] + text[-_SAMPLE_BYTES:]
    lines = [line for line in sample.split(b"\n") if line.strip()]
    if len(lines) > 2 * _SAMPLE_LINES:
        lines = lines[:_SAMPLE_LINES] + lines[-_SAMPLE_LINES:]
    yield replacing(_INVISIBLE)
    yield replacing(_NO_BREAK_SPACE, b" ")
    yield replacing(_LINE_END_MARK, b"\n")
    prefixes = _prefixes(lines)
    for prefix in prefixes:
        yield replacing(_pattern_of(prefix), is_lossy=not _surely_leads_data(prefix, lines))
    if len(lines) > 2 and all(map(_LINE_NUMBER.match, lines[1:-1])):
        yield replacing(_LINE_NUMBER.pattern)
    yield from _line_end_marks(b"\n".join(lines))
    yield from _wrapping(lines)
    yield from _other_entries(text)
    # Strip every prefix of the form "12:00:00 source: ", for a log that mixes several sources.
    yield replacing(_ENTRY_PREFIX.pattern, is_lossy=True)
    # Keep only the lines that have a given prefix, and strip the prefix from them.
    for prefix in prefixes:
        yield replacing(rb"^" + _at_line_start(prefix) + rb"|^.+", is_lossy=True)


def _prefixes(lines: list[bytes]) -> list[bytes]:
    """Guesses which prefixes a log added to the lines, and returns one example of each.

    The candidates are text that directly precedes meter data, and text that starts several lines.
    """
    examples: dict[bytes, bytes] = {}
    counts: Counter[bytes] = Counter()
    before_data: Counter[bytes] = Counter()
    extensions: set[tuple[bytes, bytes]] = set()
    for line in lines:
        data = _DATA_START.search(line, 0, _LONGEST_PREFIX)
        head = line[: data.start() if data else _LONGEST_PREFIX]
        ends = {match.end() for match in _PREFIX_END.finditer(head)}
        starts = [head[:end] for end in sorted(ends | {len(head)} if data else ends)]
        shapes = {_shape(start): start for start in starts if _may_be_prefix(start)}
        examples = shapes | examples
        counts.update(shapes.keys())
        extensions.update(pairwise(shapes))
        if (entry := _ENTRY_PREFIX.search(line)) and _SHOWS_DATA.search(line[entry.end() :]):
            examples.setdefault(_shape(entry[0]), entry[0])
            before_data[_shape(entry[0])] += 1
        if data and _may_be_prefix(head) and not (entry and entry[0] == head):
            before_data[_shape(head)] += 1
    too_short = {shape for shape, longer in extensions if counts[longer] == counts[shape]}
    shared = Counter({shape: n for shape, n in counts.items() if n > 1 and shape not in too_short})
    likely = dict(
        before_data.most_common(_MOST_PREFIXES_PER_KIND)
        + shared.most_common(_MOST_PREFIXES_PER_KIND)
    )
    return [examples[shape] for shape in sorted(likely, key=lambda s: -counts[s])]


def _surely_leads_data(prefix: bytes, lines: list[bytes]) -> bool:
    """Whether `prefix` is certainly a log prefix, and meter data follows it on some line."""
    pattern = re.compile(_pattern_of(prefix))
    rests = [line[match.end() :] for line in lines if (match := pattern.search(line))]
    is_pattern = len(rests) > 1 or _ENTRY_PREFIX.fullmatch(prefix) is not None
    return is_pattern and any(map(_SHOWS_DATA.search, rests))


def _shape(prefix: bytes) -> bytes:
    """Normalises numbers and spaces, so that prefixes that differ only in those compare equal."""
    return b" ".join(re.sub(rb"[0-9]+", b"0", prefix + b"$").split())


def _may_be_prefix(text: bytes) -> bool:
    if _PART_OF_TELEGRAM.fullmatch(text) and not _SURE_PREFIX.search(text):
        return False
    return bool(text.strip()) and not _ENDS_IN_DATA.search(text)


def _at_line_start(prefix: bytes) -> bytes:
    return rb"[ \t]*+" + _with_any_numbers(prefix.lstrip())


def _with_any_numbers(prefix: bytes) -> bytes:
    words = [re.sub(rb"[0-9]+", b"[0-9]{1,20}", re.escape(word)) for word in prefix.split()]
    spaces = len(prefix) - len(prefix.rstrip())
    # A log may trim the spaces after its prefix when the rest of the line is empty. So the spaces
    # are optional there, unless the prefix is a bare number, which could be meter data.
    ending = rb"[ \t]{1,%d}" if prefix.strip().isdigit() else rb"(?:[ \t]{1,%d}|$)"
    return rb"[ \t]+".join(words) + (ending % spaces if spaces else b"")


def _pattern_of(prefix: bytes) -> bytes:
    pattern = rb"^" + _at_line_start(prefix)
    if len(prefix := prefix.lstrip()) < _UNMISTAKABLE_PREFIX:
        return pattern
    # A log may insert its prefix in mid-line, right after the meter's digits: "001234" and
    # "12:00:00" become "00123412:00:00". Match only as many leading digits as `prefix` has.
    rest = prefix.lstrip(b"0123456789")
    return pattern + rb"|[0-9]{%d}" % (len(prefix) - len(rest)) + _space_first(rest)


def _space_first(text: bytes) -> bytes:
    return rb"[ \t]+" * text[:1].isspace() + _with_any_numbers(text.lstrip())


def _line_end_marks(text: bytes) -> Iterator[UndoStep]:
    """Proposes a decoding step for a log that shows line ends as other text, such as "|" or "..".

    A telegram's lines end in ")", so the text that most often follows ")" is taken for a line end.
    """
    marks = Counter(re.sub(rb"[0-9]", b"0", mark.strip()) for mark in _AFTER_OBJECT.findall(text))
    for mark, count in marks.most_common(1):
        if count > 1 and (mark == b".." or not re.fullmatch(rb"[-\w.:]*", mark)):
            pattern = re.escape(mark).replace(b"0", b"[0-9]")
            follows = rb"(?=[ \t]*+(?:$|[!(/]|" + OBJECT + rb"))"
            yield replacing(rb"(?:" + pattern + rb"[ \t]*+){1,4}" + follows, b"\n")


def _wrapping(lines: list[bytes]) -> Iterator[UndoStep]:
    """Proposes a decoding step that rejoins lines which a terminal wrapped at its full width."""
    width = max(map(len, lines), default=0)
    full = [line for line in lines if len(line) == width]
    # A telegram's lines end in ")". If all the longest lines do, they are whole and not wrapped.
    if (
        width >= _NARROWEST_TERMINAL
        and len(full) > 1
        and not all(each[-1:] == b")" for each in full)
    ):
        yield replacing(rb"^(.{%d})\n" % width, rb"\1")


def _other_entries(text: bytes) -> Iterator[UndoStep]:
    """Proposes decoding steps that remove unrelated log entries from among a telegram's lines."""
    if not re.search(_ENTRY, text, re.MULTILINE):
        return
    # Removing log entries is safe if the telegram's OBIS codes are readable and no entry holds
    # meter data. Otherwise it may remove data too, so the last step is marked as lossy.
    if re.search(OBJECT, text) and not re.search(_OTHER_ENTRY + _HOLDS_DATA, text, re.MULTILINE):
        yield replacing(_OTHER_ENTRY + rb"(?!" + _HOLDS_DATA + rb")" + _ENDS_IN_PROSE + rb"\n?")
    yield replacing(_OTHER_ENTRY + rb".*\n?", is_lossy=True)
