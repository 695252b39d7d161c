"""Splits the data of a telegram into objects: a code, and the groups in brackets after it.

An object is mostly one line, but it can go on over several, and a line can hold several objects.
Whatever has no such form is still handed on, so that nothing is dropped unseen.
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
    code: str  # as the meter wrote it; the whole text of what is no object
    groups: list[str]


class Shape(Enum):
    """What may follow on an object's next line. Within an open bracket, a value always may."""

    ONE_GROUP = auto()
    GROUPS = auto()  # further groups
    BLOCK = auto()  # those, or whole objects within its brackets


def split_objects(data: str, shape_of: Callable[[str], Shape]) -> list[Line]:
    """`data` is all between the header's line and the "!", so it ends in a line feed."""
    if data.startswith("\r\n") and data.endswith("\r\n"):
        simple = list(map(_simple_line, data[2:-2].split("\r\n")))
        if all(simple):  # most telegrams
            return cast(list[Line], simple)
    texts = [text for line in data.split("\n") if (text := line.strip(_BLANKS))]
    return [line for text in _unfold(texts, shape_of) for line in _objects_in(text)]


@lru_cache(maxsize=256)  # most lines are as in the last telegram
def _simple_line(text: str) -> Line | None:
    match = _SIMPLE_LINE.fullmatch(text)
    return None if match is None else Line(match[1], match[2].split(")("))


def _unfold(texts: list[str], shape_of: Callable[[str], Shape]) -> Iterator[str]:
    """Joins each object's lines."""
    start = 0
    blocks_close = True  # once one does not, looking again would take quadratic time
    while start < len(texts):
        code, bracket, _ = texts[start].partition("(")
        shape = shape_of(code) if bracket else Shape.GROUPS
        if shape is Shape.BLOCK and blocks_close:
            blocks_close = _end(texts, start, shape)[1]
        if shape is Shape.BLOCK and not blocks_close:
            shape = Shape.GROUPS
        end = _end(texts, start, shape)[0]
        yield "".join(texts[start:end])
        start = end


def _end(texts: list[str], start: int, shape: Shape) -> tuple[int, bool]:
    """Where the object that starts here ends, and whether its brackets are closed by then."""
    depth = 0
    for index in range(start, len(texts)):
        text = texts[index]
        if index > start:
            if depth <= 0 and (shape is Shape.ONE_GROUP or not text.startswith("(")):
                return index, True
            if depth > 0 and shape is not Shape.BLOCK and _STARTS_OBJECT.match(text):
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
    # With text left over, even the groups before it may not be what they seem.
    is_whole = depth == 0 and position == len(text)
    if is_whole and objects[0].code:
        return objects
    code, opened, rest = text.partition("(")
    return [Line(code.strip(), [opened + rest]) if code and opened else Line(text, [])]
