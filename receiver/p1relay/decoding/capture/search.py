"""Searches breadth-first for the recipe (sequence of decoding steps) that yields valid frames."""

import re
from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

from p1relay.decoding.capture import logs, numbers, strings
from p1relay.decoding.capture.recipe import (
    DecodeTest,
    FrameFinder,
    Grade,
    GradedFrame,
    OutputKind,
    Recipe,
)
from p1relay.decoding.capture.undo import StepRunner, UndoStep, with_line_feeds
from p1relay.decoding.unsupported import name_unsupported

_PROPOSERS = (strings.propose, numbers.propose, logs.propose)
_MOST_STEPS = 6
_LAST_TRIES = 20
# Text is decoded in slices of this size, because a decoding step needs many times as much memory as
# its input.
_SLICE_BYTES = 8192
# A search has a budget in bytes. Each attempt to decode a text uses up at least this many.
_LEAST_COST = 3000

# ")", CR and LF with even parity in the top bit, as in 7E1 data that was received as 8N1.
_LINE_END_WITH_PARITY = b"\xa9\x8d\x0a"
# Text that matches none of these patterns cannot hold a frame in any supported encoding.
_SIGN_OF_DATA = re.compile(
    rb"[0-9]\.[0-9]{1,3}\.[0-9]{1,3}(?:\\?\*255)? ?\\?\(|%0[AD]|\\(?:x|u00)[0-9A-Fa-f]{2}|"
    + numbers.HEX_SIGN
    + rb"|"
    + numbers.BASE64_SIGN
)


class Score(NamedTuple):
    """Rates a sequence of decoding steps by the frames that it recovered.

    Scores compare as tuples, and the greater score is better.
    """

    valid: int
    complete: int
    is_unsupported: bool  # the decoded bytes come from a known but unsupported kind of meter
    has_any: bool

    @classmethod
    def of(cls, found: list[GradedFrame], evidence: bytes) -> "Score":
        grades = [each.grade for each in found]
        valid, complete = grades.count(Grade.VALID), grades.count(Grade.COMPLETE)
        is_unsupported = not valid and not complete and name_unsupported(evidence) is not None
        return cls(valid, complete, is_unsupported, bool(found))


class SearchResult(NamedTuple):
    recipe: Recipe
    score: Score
    cost: int  # the number of bytes examined
    # False if nothing in the text resembled meter data, in which case no decoding step was tried.
    has_sign_of_data: bool


def search(text: bytes, is_final: bool, opens: DecodeTest, most_cost: int) -> SearchResult:
    best, best_rank = Recipe(), (Score(0, 0, False, False), 0)
    cost = 0
    has_sign_of_data = _SIGN_OF_DATA.search(text) is not None
    for steps, undone in _stacks(text, is_final) if has_sign_of_data else [((), text)]:
        cost += max(len(undone), _LEAST_COST)
        is_flawless = False
        for output_kind in _output_kinds(undone):
            finder = FrameFinder(Recipe(steps, output_kind), opens)
            found = [each for part in _slices(undone, is_final) for each in finder.feed(*part)]
            # Telegrams without a closing "!" are reported as coming from an unsupported meter. If
            # our own decoding steps removed the "!", pass b"" to avoid that false report.
            score = Score.of(found, undone if b"!" in undone or b"!" not in text else b"")
            # Break a tie in favour of the decoding that leaves fewer bytes outside the frames.
            rank = score, -finder.skipped if score.complete else 0
            if rank > best_rank:
                best, best_rank = Recipe(steps, output_kind), rank
                is_flawless = 0 < score.valid == len(found)
                if score.complete == len(found) > 0 and not finder.skipped:
                    # The frames are complete, but their CRC or authentication tag fails. The likely
                    # cause is a wrong key or an edited telegram, which no other decoding steps
                    # would fix. So allow only a few more tries.
                    most_cost = min(most_cost, cost + _LAST_TRIES * max(len(undone), _LEAST_COST))
        if is_flawless or cost > most_cost:
            break
    return SearchResult(best, best_rank[0], cost, has_sign_of_data)


def _stacks(text: bytes, is_final: bool) -> Iterator[tuple[tuple[UndoStep, ...], bytes]]:
    """Yields sequences of decoding steps, each with the text that it produces from `text`.

    Shorter sequences come first. A sequence is skipped if an earlier one produced the same text.
    """
    queue: deque[tuple[tuple[UndoStep, ...], bytes]] = deque([((), text)])
    yield queue[0]
    seen = {(hash(text), False)}
    while queue:
        steps, text = queue.popleft()
        if len(steps) == _MOST_STEPS or not _SIGN_OF_DATA.search(text):
            continue
        lines = with_line_feeds(text)
        unchanged = lines if is_final else lines[: lines.rfind(b"\n") + 1]
        for step in (step for propose in _PROPOSERS for step in propose(lines)):
            stage = StepRunner(step)
            undone = b"".join([stage.feed(*part) for part in _slices(text, is_final)])
            stack = (*steps, step._replace(is_lossy=stage.is_lossy))
            mark = hash(undone), any(each.is_lossy for each in stack)
            if undone and undone != unchanged and not {mark, (mark[0], False)} & seen:
                seen.add(mark)
                queue.append((stack, undone))
                yield queue[-1]


def _slices(text: bytes, is_final: bool) -> Iterator[tuple[bytes, bool]]:
    for start in range(0, len(text), _SLICE_BYTES):
        yield text[start : start + _SLICE_BYTES], False
    if is_final:
        yield b"", True


def _output_kinds(text: bytes) -> Iterator[OutputKind]:
    yield OutputKind.BYTES
    if _LINE_END_WITH_PARITY in text:
        yield OutputKind.SEVEN_BITS
    if b"!" in text or b"(" in text:
        yield OutputKind.TEXT
