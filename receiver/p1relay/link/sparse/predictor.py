"""Learns from one meter's frames, so that later frames can be predicted.

A meter may send several kinds of frame, each with its own list of values. The latest frame of each
kind is kept as a `Template`.
"""

from collections import Counter

from p1link.mask import MOST_MASKS
from p1relay.decoding.cosem.axdr import MalformedError
from p1relay.decoding.rejection import RejectedError
from p1relay.decoding.telegram.trailer import find_trailer
from p1relay.decoding.transport.envelope import OpenedFrame, open_frame
from p1relay.decoding.transport.keys import Keys
from p1relay.link.sparse.order import FrameOrder, steps_between
from p1relay.link.sparse.sealer import Sealer
from p1relay.link.sparse.template import Template
from p1relay.link.sparse.tracks import Tracks

# A kind of frame may be forgotten once it has been absent for this many frames. Some meters send a
# frame every second and a different kind once an hour, so the limit must exceed 3,600.
_FORGOTTEN_AFTER_FRAMES = 4000


class Predictor:
    def __init__(self, keys: Keys) -> None:
        self.templates: list[Template] = []  # the most recently seen comes first
        self._keys = keys
        # By system title, since a new meter has a counter of its own.
        self._orders: dict[bytes | None, FrameOrder] = {}
        self._tracks = Tracks()
        self._successors: dict[Template, Counter[Template]] = {}

    @property
    def expected_first(self) -> list[Template]:
        """The meter's frame layouts, starting with the one most likely to come next."""
        successors = self._successors[self.templates[0]] if self.templates else Counter()
        return sorted(self.templates, key=lambda template: -successors[template])

    def learn(self, frame: bytes, steps: int | None) -> Template | None:
        """Learns from a frame. Returns its `Template` if its layout was already known.

        `steps` is 1 plus the number of frames that the node says it skipped, or None if unknown.
        """
        opened, steps_by_node = self._opened(frame), steps
        if opened and opened.authenticated:
            order = self._orders.setdefault(opened.system_title, FrameOrder(self._keys))
            earlier = order.counter
            if not order.admit(opened):
                return None
            steps = None if earlier is None else steps_between(earlier, opened.frame_counter or 0)
        self._tracks.now += steps or 1
        self._tracks.now_by_node += steps_by_node or steps or 1
        if opened is None:
            return None
        for template in self.templates:
            if template.fits(frame) and template.follow(opened, bool(steps)):
                self._successors[self.templates[0]][template] += 1
                self.templates.sort(key=lambda each: each is not template)
                return template
        self._add(opened)
        return None

    def _opened(self, frame: bytes) -> OpenedFrame | None:
        try:
            opened = open_frame(frame, self._keys)
        except RejectedError:
            # The gateway reports the error later, when it decodes the frame for publishing.
            return None
        return opened if _is_intact(opened) else None

    def _add(self, opened: OpenedFrame) -> None:
        sealer = Sealer(opened, self._keys, self.templates[0].sealer if self.templates else None)
        try:
            new = Template(opened, sealer, sealer.image_of(opened) or b"", self._tracks)
        except MalformedError:
            return
        others = [
            each
            for each in self.templates
            if self._tracks.now - each.seen_at < _FORGOTTEN_AFTER_FRAMES
            and not (each.fits(new.frame) or new.fits(each.frame))
        ]
        self.templates = [new, *others[: MOST_MASKS - 1]]
        self._successors = {each: Counter() for each in self.templates}
        self._tracks.keep_only(number for each in self.templates for number in each.numbers)


def _is_intact(opened: OpenedFrame) -> bool:
    """Checks a text telegram's ending and CRC, so that a damaged one is not used for prediction."""
    if opened.is_binary:
        return True
    trailer = find_trailer(opened.telegram)
    return trailer is not None and (trailer.crc_holds or not trailer.written)
