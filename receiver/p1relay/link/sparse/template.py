"""The last frame, opened: the starting point of every guess at the next.

Its image is the frame up to the CRC with the telegram in the clear, so that a position means the
same in both.
"""

from collections.abc import Iterator, Mapping

from p1link.dlms import TAG_SIZE
from p1link.mask import MAY_BE_SHORTER, WANTS_DIGEST
from p1relay.decoding.transport.envelope import Opened
from p1relay.decoding.transport.keys import Keys
from p1relay.link.sparse.ending import Ending, split_ending
from p1relay.link.sparse.sealer import Sealer
from p1relay.link.sparse.search import combinations
from p1relay.link.sparse.text_numbers import CounterField, Field, FieldKey, find_fields
from p1relay.link.sparse.track import Choice


class Template:
    def __init__(
        self, frame: bytes, opened: Opened, keys: Keys, earlier: "Template | None"
    ) -> None:
        self._image, self._text_start, ending = _image(frame, opened)
        self._ending: Ending = (earlier and earlier._ending.shared_with(ending)) or ending
        self._fields: dict[FieldKey, Field] = find_fields(
            self._image, self._text_start, earlier._fields if earlier else {}
        )
        self.fields = list(self._fields.values())
        self.mask_flags = 0 if opened.authenticated else WANTS_DIGEST
        self._sealer = None
        if keys.key and opened.system_title:
            self._sealer = Sealer(keys.key, keys.auth_key, opened.system_title, self._text_start)
            self.fields.insert(0, CounterField(self._image, self._text_start))
            self.length = len(frame)
            self.tag_nibbles = range(2 * (self.length - TAG_SIZE), 2 * self.length)
        else:
            self.length = len(self._image) + self._ending.longest
            self.tag_nibbles = range(0)
            self.mask_flags |= MAY_BE_SHORTER * self._ending.varies_in_length
        for field in self.fields:  # a track taken over from `earlier` is a frame behind
            field.track.value = field.read(self._image)

    def follow(self, frame: bytes, opened: Opened, steps: int) -> bool:
        """Learn from the next frame. False if it differs in more than its fields."""
        image, _, its_ending = _image(frame, opened)
        ending = self._ending.shared_with(its_ending)
        is_as_long = len(frame) == self.length or self.mask_flags & MAY_BE_SHORTER
        if ending is None or not is_as_long or len(image) != len(self._image):
            return False
        values = []
        expected = bytearray(self._image)
        for field in self.fields:
            value = field.track.value
            if image[field.span] != self._image[field.span]:
                value = field.read(image)
                field.write(expected, value)
            values.append(value)
        if expected != image:
            return False
        self._image, self._ending = image, ending
        for field, value in zip(self.fields, values, strict=True):
            field.track.learn(value, steps)
        return True

    def choices(self, known: Mapping[int, int], steps: int) -> list[list[Choice]] | None:
        """Each field's likely values, given nibbles of the frame. None if they fit no digits."""
        choices = []
        for field in self.fields:
            digits = field.residue(known)
            if digits is None:
                return None
            choices.append(field.track.choices(*digits, steps))
            if self._sealer and len(choices) == 1:  # the counter, from which the keystream follows
                del choices[0][1:]
                known = self._sealer.decrypt(known, choices[0][0][1], self.length)
        return choices

    def guesses(self, choices: list[list[Choice]], tag: bytes) -> Iterator[bytes]:
        """Whole frames, the likeliest first."""
        likeliest = bytearray(self._image)
        for field, options in zip(self.fields, choices, strict=True):
            if options[0][1] != field.track.value:
                field.write(likeliest, options[0][1])
        for changes in combinations(choices):
            image = likeliest.copy()
            for index, value in changes.items():
                self.fields[index].write(image, value)
            guess = bytes(image)
            guess += self._ending.after(guess[self._text_start :])
            yield self._sealer.encrypt(guess, choices[0][0][1], tag) if self._sealer else guess


def _image(frame: bytes, opened: Opened) -> tuple[bytes, int, Ending]:
    """The image, where its text starts, and what follows it."""
    start = len(frame) - len(opened.telegram) - (TAG_SIZE if opened.system_title else 0)
    body, ending = split_ending(opened.telegram)
    return frame[:start] + body, start, ending
