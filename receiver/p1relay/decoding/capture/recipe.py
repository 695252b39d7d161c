"""Applies a recipe (a sequence of decoding steps) to a file of recorded frames.

Each frame in the output is classed as broken, complete or valid.
"""

from collections.abc import Callable
from enum import Enum, IntEnum, auto
from typing import NamedTuple, TypeAlias

from p1link.framing import TRUNCATED, Fault, Framer
from p1link.parity import PortFramer
from p1link.port import SerialFormat
from p1relay.decoding.capture.restore import TelegramRestorer
from p1relay.decoding.capture.undo import StepRunner, UndoStep
from p1relay.decoding.telegram.grammar import (
    VERSION_WITH_CRC,
    could_be_a_meters,
    has_objects,
    malformed_lines,
)
from p1relay.decoding.telegram.parser import has_unreadable_values
from p1relay.decoding.telegram.trailer import Trailer, find_trailer
from p1relay.decoding.unsupported import EVIDENCE_BYTES

# A function that tests whether a binary frame decodes with the meter's keys.
DecodeTest: TypeAlias = Callable[[bytes], bool]

# The `Fault.kind` of a complete telegram with other text mixed into it, such as log messages.
GARBLED = "garbled"

_MOST_ODD_LINES = 3


class OutputKind(Enum):
    """What a saved or pasted file holds once it is decoded."""

    BYTES = auto()
    TEXT = auto()  # telegrams whose line ends may have been changed
    SEVEN_BITS = auto()  # 7E1 serial data that was received as 8N1


class Recipe(NamedTuple):
    """The sequence of decoding steps that turns a saved or pasted file into the meter's bytes."""

    steps: tuple[UndoStep, ...] = ()
    output_kind: OutputKind = OutputKind.BYTES


RAW = Recipe()


class Grade(IntEnum):
    BROKEN = auto()
    # The frame is complete, but its CRC or authentication tag is wrong or cannot be checked.
    COMPLETE = auto()
    VALID = auto()


class GradedFrame(NamedTuple):
    item: bytes | Fault
    grade: Grade


class FrameFinder:
    """Finds the frames in a decoded capture, and classes each as broken, complete or valid."""

    def __init__(self, recipe: Recipe, opens: DecodeTest) -> None:
        # The most recent input bytes, kept so that an unsupported kind of meter can be recognised.
        self.evidence = b""
        self._recipe = recipe
        self.is_lossy = any(step.is_lossy for step in recipe.steps)
        self._opens = opens
        self._restorer = TelegramRestorer() if recipe.output_kind is OutputKind.TEXT else None
        is_seven_bit = recipe.output_kind is OutputKind.SEVEN_BITS
        self._framer = PortFramer(SerialFormat("9600 7E1")) if is_seven_bit else Framer()

    @property
    def skipped(self) -> int:
        return self._framer.skipped if isinstance(self._framer, Framer) else 0

    def feed(self, data: bytes, is_final: bool) -> list[GradedFrame]:
        self.evidence = (self.evidence + data)[-EVIDENCE_BYTES:]
        items = self._framer.feed(self._restorer.feed(data, is_final) if self._restorer else data)
        if is_final:
            items += self._framer.flush()
        return [self._graded(item) for item in items if not _is_title(item)]

    def _graded(self, item: bytes | Fault) -> GradedFrame:
        if isinstance(item, Fault):
            return GradedFrame(item, Grade.BROKEN)
        trailer = find_trailer(item) if item.startswith(b"/") else None
        # A binary frame that was saved as raw bytes can be taken as it is. If we converted it from
        # text such as hex, check the conversion by decoding the frame.
        if trailer is None:
            is_valid = self._recipe == RAW or self._opens(item)
            return GradedFrame(item, Grade.VALID if is_valid else Grade.COMPLETE)
        has_crlf = item.endswith(b"\r\n")
        if self._recipe == RAW and has_crlf and trailer.crc_holds:
            return GradedFrame(item, Grade.VALID)
        odd = malformed_lines(trailer.body, is_as_sent=not self._recipe.steps)
        if self._is_garbled(trailer, odd):
            return GradedFrame(Fault(GARBLED, item), Grade.BROKEN)
        if not trailer.written:
            is_exact = has_crlf and item.count(b"\r\n") == item.count(b"\n")
            is_valid = is_exact and has_objects(item) and not VERSION_WITH_CRC.search(item)
            return GradedFrame(item, Grade.VALID if is_valid else Grade.COMPLETE)
        if trailer.crc_holds and has_crlf:
            return GradedFrame(item, Grade.VALID)
        if item.endswith(trailer.written) and trailer.is_cut_short:
            return GradedFrame(Fault(TRUNCATED, item), Grade.BROKEN)
        return GradedFrame(item, Grade.BROKEN if odd else Grade.COMPLETE)

    def _is_garbled(self, trailer: Trailer, odd: list[bytes]) -> bool:
        # We trust a single conversion of the file, such as decoding hex. Two or more conversions
        # are a guess. Repairing line ends (OutputKind.TEXT) counts as a conversion.
        is_guess = len(self._recipe.steps) > (self._recipe.output_kind is not OutputKind.TEXT)
        if not trailer.written:
            return bool(odd) or self.is_lossy or (is_guess and has_unreadable_values(trailer.body))
        # Many ways of decoding the file are tried, so a wrong one may match the 16-bit CRC by
        # chance. Therefore check the syntax of the telegram's lines too.
        if is_guess or self.is_lossy:
            return len(odd) > _MOST_ODD_LINES or not all(map(could_be_a_meters, odd))
        return len(odd) > max(_MOST_ODD_LINES, trailer.body.count(b"\n") // 4)


def _is_title(item: bytes | Fault) -> bool:
    """Whether `item` is ordinary text that was mistaken for a truncated telegram.

    Telegrams start with "/", so a file path or a date in a heading can look like the start of one.
    """
    if not isinstance(item, Fault) or item.kind != TRUNCATED or not item.data.startswith(b"/"):
        return False
    is_header = item.data[1:4].isalpha() and item.data[4:5].isdigit()
    return not is_header and not has_objects(item.data)


class RecipeRunner:
    """Runs a sequence of decoding steps on a stream, and finds the frames in the decoded bytes."""

    def __init__(self, recipe: Recipe, opens: DecodeTest) -> None:
        self.recipe = recipe
        self.finder = FrameFinder(recipe, opens)
        self._stages = [StepRunner(step) for step in recipe.steps]

    def feed(self, data: bytes, is_final: bool) -> list[GradedFrame]:
        for stage in self._stages:
            data = stage.feed(data, is_final)
            self.finder.is_lossy |= stage.is_lossy
        return self.finder.feed(data, is_final) if data or is_final else []
