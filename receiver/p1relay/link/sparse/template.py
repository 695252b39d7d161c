"""Keeps the meter's latest frame of one layout, decrypted, as the basis for guessing the next."""

from collections.abc import Iterator, Mapping

from p1link.dlms import COUNTER_SIZE
from p1link.mask import Mask
from p1relay.decoding.transport.envelope import OpenedFrame
from p1relay.link.sparse import priors
from p1relay.link.sparse.finders import find_in_notification, find_in_text
from p1relay.link.sparse.numerals import FoundNumber, Integer
from p1relay.link.sparse.order import steps_between
from p1relay.link.sparse.sealer import Sealer
from p1relay.link.sparse.search import NO_CLUE, candidates, nearest
from p1relay.link.sparse.tracks import TrackedNumber, Tracks

_MOST_STRAY_BYTES = 12
# Guessing a frame takes longer the more numbers it holds. Real meters send fewer than 150.
_MOST_NUMBERS = 300


class Template:
    def __init__(self, opened: OpenedFrame, sealer: Sealer, image: bytes, tracks: Tracks) -> None:
        """Finds the numbers in `image`, which holds the frame's headers and plaintext.

        Raises MalformedError for an invalid binary message.
        """
        self.sealer = sealer
        self.frame = opened.wrapping.frame
        self.seen_at = tracks.now
        self.moved_digits = 0  # how many digits changed between the last two frames
        self._image = image
        self._tracks = tracks
        self._stray_bytes = 0
        self._is_authenticated = opened.authenticated
        content = sealer.content
        find = find_in_notification if opened.is_binary else find_in_text
        found_numbers = list(find(image, content.start, content.stop))[:_MOST_NUMBERS]
        if opened.system_title:
            counter = Integer(content.start - COUNTER_SIZE, content.start)
            found_numbers.insert(0, FoundNumber("frame counter", counter, priors.FRAME_COUNTER))
        self.numbers = tracks.numbers(found_numbers, image)
        self._values = [number.track.value for number in self.numbers]
        self.counter = self.numbers[0] if opened.system_title else None

    @property
    def stray_values(self) -> list[int]:
        """The latest values of the changing bytes outside any number, such as status flags."""
        return self._values[len(self._values) - self._stray_bytes :]

    def fits(self, frame: bytes) -> bool:
        return Mask(self.sealer.length, [], self.sealer.mask_flags).fits(frame)

    def follow(self, opened: OpenedFrame, is_next: bool) -> bool:
        """Learns from a later frame. Returns False if that frame has a different layout."""
        image = self.sealer.image_of(opened)
        if image is None:
            return False
        explained = bytearray(self._image)
        values, moved_digits = self._values.copy(), 0
        for index, (numeral, _, _) in enumerate(self.numbers):
            if image[numeral.span] != explained[numeral.span]:
                values[index] = numeral.read(image)
                numeral.write(explained, values[index])
                moved_digits += numeral.digits_for(abs(values[index] - self._values[index]))
        strays = [] if explained == image else self._strays(explained, image)
        if strays is None:
            return False
        self._tracks.learn(self.numbers, values, is_next)
        added = self._tracks.numbers(strays, image)
        self.numbers += added
        self._values = values + [number.track.value for number in added]
        self._stray_bytes += len(strays)
        self.moved_digits = moved_digits
        self._image, self.frame, self.seen_at = image, opened.wrapping.frame, self._tracks.now
        return True

    def last_digits(self, number: TrackedNumber, count: int) -> list[int]:
        """Returns the frame's nibble positions for the last `count` digits of the number."""
        return [self.sealer.in_frame(nibble) for nibble in number.numeral.nibbles[:count]]

    def guesses(self, known: Mapping[int, int], steps: int, witnessed: bytes) -> Iterator[bytes]:
        """Yields guesses at the frame, the likeliest first. `known` holds the received nibbles, and
        `steps` is how far the node's frame number has risen.

        Guessing goes on even if a nibble decrypts to something other than a digit. Stopping early
        would make the reply faster, which would tell an attacker about the plaintext.
        """
        sealer, numbers = self.sealer, self.numbers
        nibbles, counter = sealer.in_image(known), None
        # Decryption needs the meter's frame counter, so it is guessed first, and only once.
        if self.counter:
            numeral, track, _ = self.counter
            expected = track.expect(self._tracks.now_by_node + steps, {})
            counter = nearest(expected, numeral.residue(nibbles) or NO_CLUE, numeral.values)
            if self._is_authenticated:  # See `order`.
                if counter < track.value:
                    return
                steps = steps_between(track.value, counter) or 1
            nibbles = sealer.decrypted(nibbles, counter)
        clues = [
            (numeral.nibbles[0] in nibbles and numeral.residue(nibbles)) or NO_CLUE
            for numeral, _, _ in numbers
        ]
        if counter is not None:
            clues[0] = numbers[0].numeral.moduli[-1], counter
        likeliest = None
        for values in candidates(numbers, clues, self._tracks.now + steps, self._tracks.values):
            image = bytearray(likeliest or self._image)
            for index, value in values.items():
                if likeliest or value != self._values[index]:
                    numbers[index].numeral.write(image, value)
            guess = bytes(image)
            likeliest = likeliest or guess
            yield sealer.frame_of(guess, witnessed)

    def _strays(self, explained: bytearray, image: bytes) -> list[FoundNumber] | None:
        """Finds bytes that changed outside the known numbers, such as status flags, and returns
        each as a new one-byte number.

        `image` is the new frame, and `explained` is the old frame with the new numbers written in.
        Returns None if the two differ in too many bytes, or within a known number.
        """
        places = [place for place, byte in enumerate(image) if byte != explained[place]]
        taken = {nibble >> 1 for number in self.numbers for nibble in number.numeral.nibbles}
        if self._stray_bytes + len(places) > _MOST_STRAY_BYTES or not taken.isdisjoint(places):
            return None
        return [
            FoundNumber((len(image), place), Integer(place, place + 1), priors.STRAY_BYTE)
            for place in places
        ]
