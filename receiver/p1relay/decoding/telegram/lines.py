"""Splits a telegram into objects, each an OBIS code and the bracketed values (groups) after it.

An object usually takes one line. However, an object can span several lines, and a line can hold
several objects. Text that is not an object is returned too, so that nothing is dropped silently.
"""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from enum import Enum, auto
from functools import lru_cache
from typing import cast

_SIMPLE_LINE = re.compile(r"([-0-9.:*]+)\(([^()\n]*(?:\)\([^()\n]*)*)\)")
_STARTS_OBJECT = re.compile(r"[0-9A-Z]{1,3}[-.][-0-9A-Z.:*& ]{1,24}\(")
_BRACKET = re.compile(r"[()]")
_BLANKS = " \t\r\0"


@dataclass(slots=True)
class Line:
    code: str  # the OBIS code as the meter wrote it, or the whole line if it has no such code
    groups: list[str]


class Continuation(Enum):
    """Whether an OBIS code may have more bracketed values on the next line."""

    ONE_GROUP = auto()
    GROUPS = auto()  # further bracketed values may follow on the next line
    # One pair of brackets may span several lines, which can have OBIS codes of their own.
    BLOCK = auto()


def split_objects(data: str, continuation_of: Callable[[str], Continuation]) -> list[Line]:
    """Splits a telegram's data into objects, each an OBIS code with its bracketed values.

    `data` is the text between the telegram's header line and its closing "!".
    """
    if data.startswith("\r\n") and data.endswith("\r\n"):
        simple = list(map(_simple_line, data[2:-2].split("\r\n")))
        # Most telegrams have exactly one OBIS code on each line, and need no further work.
        if all(simple):
            return cast(list[Line], simple)
    texts = [text for line in data.split("\n") if (text := line.strip(_BLANKS))]
    return [line for text in _unfold(texts, continuation_of) for line in _objects_in(text)]


@lru_cache(maxsize=256)  # most lines repeat unchanged from one telegram to the next
def _simple_line(text: str) -> Line | None:
    match = _SIMPLE_LINE.fullmatch(text)
    return None if match is None else Line(match[1], match[2].split(")("))


def _unfold(texts: list[str], continuation_of: Callable[[str], Continuation]) -> Iterator[str]:
    """Joins continuation lines, so that each OBIS code and all its values form one string."""
    start = 0
    # If a multi-line bracket is never closed, the search for its end scans all remaining lines.
    # After one such search fails, we try no more, to avoid quadratic time.
    blocks_close = True
    while start < len(texts):
        code, bracket, _ = texts[start].partition("(")
        continuation = continuation_of(code) if bracket else Continuation.GROUPS
        if continuation is Continuation.BLOCK and blocks_close:
            blocks_close = _end(texts, start, continuation)[1]
        if continuation is Continuation.BLOCK and not blocks_close:
            continuation = Continuation.GROUPS
        end = _end(texts, start, continuation)[0]
        yield "".join(texts[start:end])
        start = end


def _end(texts: list[str], start: int, continuation: Continuation) -> tuple[int, bool]:
    """Finds the last of the lines that belong to the OBIS code on line `start`.

    Returns the index after that last line, and whether all brackets were closed by then.
    """
    depth = 0
    for index in range(start, len(texts)):
        text = texts[index]
        if index > start:
            if depth <= 0 and (continuation is Continuation.ONE_GROUP or not text.startswith("(")):
                return index, True
            if depth > 0 and continuation is not Continuation.BLOCK and _STARTS_OBJECT.match(text):
                return index, False
        depth += text.count("(") - text.count(")")
    return len(texts), depth <= 0


def _objects_in(text: str) -> list[Line]:
    objects: list[Line] = []
    depth = position = 0
    for bracket in _BRACKET.finditer(text):
        depth += 1 if bracket[0] == "(" else -1
        between = text[position : bracket.start()]
        if depth < 0:
            break
        if bracket[0] == "(" and depth == 1:
            if between.strip() or not objects:
                objects.append(Line(between.strip(), []))
            position = bracket.end()
        elif depth == 0:
            objects[-1].groups.append(between)
            position = bracket.end()
    # If the brackets are unbalanced or text follows the last one, trust no value on this line.
    is_whole = depth == 0 and position == len(text)
    if is_whole and objects[0].code:
        return objects
    code, opened, rest = text.partition("(")
    return [Line(code.strip(), [opened + rest]) if code and opened else Line(text, [])]
