"""Extracts the frames from a file of recorded meter data, reading the file as a stream.

One recipe (a sequence of decoding steps) is applied for as long as it yields valid frames. When it
stops doing so, other recipes are tried on the input since the last valid frame. That input is
buffered up to a fixed size, so memory use is constant. The work of trying recipes is limited in
proportion to the input read, so the running time is linear.
"""

import re
from collections.abc import Callable, Iterator
from functools import partial
from typing import BinaryIO

from p1link.framing import Fault
from p1relay.decoding.capture.encodings import as_utf8
from p1relay.decoding.capture.numbers import first_mistyped_line
from p1relay.decoding.capture.recipe import (
    GARBLED,
    RAW,
    DecodeTest,
    Grade,
    GradedFrame,
    RecipeRunner,
)
from p1relay.decoding.capture.search import Score, search
from p1relay.decoding.capture.undo import OBJECT
from p1relay.decoding.characters import quoted
from p1relay.decoding.rejection import Cause, RejectedError, rejection_of
from p1relay.decoding.telegram.grammar import malformed_lines
from p1relay.decoding.unsupported import name_unsupported

_CHUNK_BYTES = 16384
# The most input that is buffered while looking for a frame. It is enough for the largest frame,
# even if that is written out as a C array.
_WINDOW_BYTES = 65536
_FIRST_SEARCH_BYTES = 64
_PARTIAL_FRAME_BYTES = 8192
# A telegram's header line starts at most this many bytes before its first OBIS code, even in a log.
_HEADER_BYTES = 2048
# We find a file's format (hex, a log, and so on) by trial. One such search may process this many
# bytes. The smaller limit applies while the frame is probably still incomplete.
_QUICK_SEARCH, _FULL_SEARCH = 30_000, 600_000
_BURST_BYTES = 1_500_000
# Searching for a file's format is slow. When searches keep failing, the next one waits for more
# input: this many bytes for each byte that was searched without success.
_BACK_OFF = 8
# The back-off starts only after this many bytes have been searched without finding a valid frame.
_GRACE_BYTES = 4 * _WINDOW_BYTES
_SKIPPED_BYTES_WORTH_A_NOTE = 8

_LAST_LINE = re.compile(rb"![^\n]{0,200}\n")  # the "!" line that ends a telegram
# Two ways to count the telegrams in a text: by their closing "!" and CRC (plain or in hex), and by
# the OBIS code for import power, which nearly every meter sends.
_ONCE_IN_A_TELEGRAM = (
    re.compile(rb"![0-9A-F]{4}|(?i:0A ?21 ?[34][0-9])"),
    re.compile(rb"1-0:1\.7\.0\("),
)
_OBJECT = re.compile(OBJECT)
_LONGEST_OBJECT_START = 32
_LINE_END = re.compile(rb"\r*\n|\r")
_ADVICE = "save the capture unchanged, or make one with `p1relay record --serial PORT FILE`"


class CaptureError(RejectedError):
    """A whole file of recorded data is unusable: it has no frame, or its meter is unsupported."""


def read_capture(
    stream: BinaryIO,
    note: Callable[[str], None] = lambda message: None,
    opens: DecodeTest = lambda frame: False,
) -> Iterator[bytes | Fault]:
    """Yields each frame in a file of recorded meter data, or a Fault in place of a broken frame.

    Raises CaptureError if the file has no frames. `note` receives remarks on skipped input. `opens`
    should try to decode a binary frame with the meter's keys. Its success confirms that a frame
    pasted as text (hex, for example) was recovered correctly.
    """
    # On a live pipe, `read1` returns the bytes that are available, while `read` waits for more.
    chunks = iter(partial(getattr(stream, "read1", stream.read), _CHUNK_BYTES), b"")
    reader = _CaptureReader(note, opens)
    for chunk in as_utf8(chunks):
        start = 0
        while start < len(chunk):
            end = reader.end_of_piece(chunk, start)
            yield from reader.feed(chunk[start:end], is_final=False)
            start = end
    yield from reader.feed(b"", is_final=True)


def rejection_in_capture(fault: Fault) -> RejectedError:
    if fault.kind != GARBLED:
        return rejection_of(fault)
    if name := name_unsupported(fault.data):
        return RejectedError(Cause.UNSUPPORTED, name)
    odd = malformed_lines(fault.data[: fault.data.rfind(b"!") + 1])
    what = f"the line {quoted(odd[0])} is not well formed" if odd else "other text lies within it"
    return RejectedError(
        Cause.CRC,
        f"no CRC confirms the telegram, and {what}, so it was damaged or edited; {_ADVICE}",
    )


class _SearchBudget:
    """A token bucket that limits the time spent on searching for a file's format.

    For each byte of input that is read, searches may process one more byte. Repeated failures add a
    further delay.
    """

    def __init__(self) -> None:
        # The next search is allowed once this many bytes of input have been read.
        self.free_from = -_BURST_BYTES
        self._searched_in_vain = 0

    def spend(self, cost: int, input_size: int) -> None:
        self.free_from = max(self.free_from, input_size - _BURST_BYTES) + cost

    def back_off(self, text_size: int) -> None:
        self._searched_in_vain += text_size
        self.free_from += _BACK_OFF * max(self._searched_in_vain - _GRACE_BYTES, 0)

    def end_back_off(self, input_size: int) -> None:
        if self._searched_in_vain:
            self._searched_in_vain, self.free_from = 0, min(self.free_from, input_size)


class _CaptureReader:
    def __init__(self, note: Callable[[str], None], opens: DecodeTest) -> None:
        self._note = note
        self._opens = opens
        self._runner = RecipeRunner(RAW, opens)
        self._window = bytearray()  # the input since the last frame was returned
        self._held: list[GradedFrame] = []  # frames found in `_window`, but not yet returned
        # This many bytes at the end of `_window` have yet to be scanned for OBIS codes.
        self._unscanned = 0
        self._search_at = _FIRST_SEARCH_BYTES
        # Searching for the file's format is slow, so searches have a budget. Unrelated log entries
        # could use it all up, so text that looks like a telegram gets a second budget.
        self._budget, self._telegram_budget = _SearchBudget(), _SearchBudget()
        self._size = 0
        self._size_at_valid_frame = 0
        self._has_yielded = False
        # Set once a binary frame is found in the undecoded input. The file then holds the meter's
        # raw bytes, so no other way of decoding it needs to be tried.
        self._is_binary = False

    def end_of_piece(self, chunk: bytes, start: int) -> int:
        """Returns the offset in `chunk` at which the next line or telegram ends.

        Feeding the input in small pieces lets us empty the buffer right after each valid frame.
        """
        ends = _LAST_LINE if self._runner.recipe == RAW else _LINE_END
        cut = None if self._is_binary else ends.search(chunk, start)
        return cut.end() if cut else len(chunk)

    def feed(self, piece: bytes, is_final: bool) -> list[bytes | Fault]:
        if self._is_binary:
            return [each.item for each in self._runner.feed(piece, is_final)]
        self._size += len(piece)
        self._window += piece
        self._unscanned += len(piece)
        found = self._runner.feed(piece, is_final)
        self._held += found
        if found and all(each.grade is Grade.VALID for each in self._held):
            return self._release_held(piece)
        has_end_mark = _LAST_LINE.search(self._window[-len(piece) - 8 :])
        if has_end_mark and (first := self._first_object()):
            if not self._held and first.start() > _CHUNK_BYTES:
                # Drop the unrelated log entries that precede the telegram.
                del self._window[: first.start() - _HEADER_BYTES]
            self._search(is_final, _FULL_SEARCH, self._telegram_budget)
        elif found or has_end_mark or is_final or len(self._window) >= self._search_at:
            is_early = (
                not (found or has_end_mark or is_final) and len(self._window) < _PARTIAL_FRAME_BYTES
            )
            self._search(is_final, _QUICK_SEARCH if is_early else _FULL_SEARCH, self._budget)
        is_full = len(self._window) >= _WINDOW_BYTES
        if self._held and (is_full or is_final or self._is_settled()):
            return self._release_held(piece)
        if is_final and not self._has_yielded:
            raise CaptureError(Cause.LENGTH, self._why_no_frame())
        if is_full:
            del self._window[: -_WINDOW_BYTES // 2]
            self._search_at = _WINDOW_BYTES
        return []

    def _first_object(self) -> re.Match[bytes] | None:
        """Finds the first OBIS code in the buffered input, without rescanning old bytes."""
        first = _OBJECT.search(self._window, max(len(self._window) - self._unscanned, 0))
        if first is None:
            self._unscanned = _LONGEST_OBJECT_START
        return first

    def _is_settled(self) -> bool:
        """Whether the frames found so far can be returned without waiting for more input.

        A single invalid frame is held back, because more input may show that we misjudged the
        file's format.
        """
        grades = [each.grade for each in self._held]
        if Grade.VALID in grades:
            return True
        # A wrong guess at the file's format can break one frame into several pieces, so broken
        # frames do not count while we are still guessing.
        return (grades.count(Grade.COMPLETE) if self._is_guessing else len(grades)) > 1

    @property
    def _is_guessing(self) -> bool:
        return not self._has_yielded and self._runner.recipe != RAW

    def _search(self, is_final: bool, most_cost: int, budget: _SearchBudget) -> None:
        text = bytes(self._window)
        self._search_at = min(len(text) + max(len(text) // 2, _FIRST_SEARCH_BYTES), _WINDOW_BYTES)
        is_long_without_frame = self._size - self._size_at_valid_frame >= _WINDOW_BYTES
        # A telegram ends in "!". If the text has readable OBIS codes but no "!", further decoding
        # will not produce one, so do not search.
        is_endless = (
            is_long_without_frame and b"!" not in text and _OBJECT.search(text, 0, _HEADER_BYTES)
        )
        if not is_final and (is_endless or budget.free_from > self._size):
            return
        outcome = search(text, is_final, self._opens, most_cost)
        # Failures delay later searches. Text without any meter data does not count as a failure,
        # because a log may have much unrelated text before its first frame.
        has_failed = not outcome.score.valid and (bool(self._held) or outcome.has_sign_of_data)
        budget.spend(outcome.cost, self._size)
        if is_long_without_frame and has_failed:
            budget.back_off(len(text))
        score = Score.of(self._held, self._runner.finder.evidence)
        # A log may split a telegram's CRC across two lines. If the current recipe has produced
        # frames before, wait for more input before replacing it.
        is_waiting = self._has_yielded and not self._held and not is_final
        if is_waiting and not outcome.score.valid and len(text) < _PARTIAL_FRAME_BYTES // 2:
            return
        # Switch to the new recipe if it scores better. Also switch on a tie if the current recipe
        # is only a guess, because the new one was chosen from more input.
        if outcome.score > score or (outcome.score == score and self._is_guessing):
            self._runner, score = RecipeRunner(outcome.recipe, self._opens), outcome.score
            self._held = self._runner.feed(text, is_final)
        name = score.is_unsupported and name_unsupported(self._runner.finder.evidence)
        if name and not self._has_yielded:
            raise CaptureError(Cause.UNSUPPORTED, name)

    def _release_held(self, last_piece: bytes) -> list[bytes | Fault]:
        held, self._held = self._held, []
        if not self._has_yielded:
            self._note_start(held)
        elif self._shows_more_telegrams_than(held):
            self._note("may have skipped a telegram that is incomplete, or in another form")
        self._has_yielded = True
        if any(each.grade is Grade.VALID for each in held):
            self._size_at_valid_frame = self._size
            self._budget.end_back_off(self._size)
            self._telegram_budget.end_back_off(self._size)
        self._search_at = min(2 * len(self._window), _WINDOW_BYTES)
        frame = last if isinstance(last := held[-1].item, bytes) else b""
        self._is_binary = self._runner.recipe == RAW and frame[:1] not in (b"", b"/")
        # The next frame may start in `last_piece`, so keep that piece in the buffer. But drop it if
        # it may hold this frame or its closing "!", or we could return the same frame twice.
        is_kept = len(last_piece) < len(frame) and b"!" not in last_piece
        self._window = bytearray(last_piece if is_kept else b"")
        return [each.item for each in held]

    def _shows_more_telegrams_than(self, held: list[GradedFrame]) -> bool:
        # Fast path: the buffer holds one frame and nothing else.
        if bytes(self._window) == held[-1].item:
            return False
        return any(len(sign.findall(self._window)) > len(held) for sign in _ONCE_IN_A_TELEGRAM)

    def _note_start(self, held: list[GradedFrame]) -> None:
        if held[0].grade < Grade.VALID and self._runner.recipe.steps:
            self._note_mistyped_line()
        if (skipped := self._runner.finder.skipped) >= _SKIPPED_BYTES_WORTH_A_NOTE:
            self._note(
                f"skipped {skipped:,} bytes before the first frame: a title, or a partial frame"
            )

    def _note_mistyped_line(self) -> None:
        text = bytes(self._window)
        if not _OBJECT.search(text) and (line := first_mistyped_line(text)):
            number = text.splitlines().index(line) + 1
            where = f"line {number:,}" if len(text) == self._size else "a line"
            self._note(f"skipped {where}, which is not hex: {quoted(line)}")

    def _why_no_frame(self) -> str:
        if not self._size:
            return "no frame found: the capture is empty"
        if _OBJECT.search(self._window):
            return (
                "no frame found: the capture has lines of a telegram, but none that is whole from "
                f'its "/" to its "!"; {_ADVICE}'
            )
        return (
            f'no frame found in {self._size:,} bytes: a frame starts with "/", or with the byte '
            "DB, 7E or 68; check the serial format (115200 8N1, 9600 7E1 for old meters, or "
            "2400 8E1 for M-Bus) and the inverter"
        )
