"""Rebuilds one frame from the few nibbles that the node sent, asking for more where needed.

The gateway guesses the rest, and verifies each guess against the meter's authentication tag or the
node's digest of the frame.

An attacker with a stolen node can send any nibbles and watch what the gateway asks for next. To
reveal no plaintext, the gateway chooses its requests without looking at the received values. It
uses only their positions, and earlier verified frames.
"""

import math
from collections.abc import Callable, Iterator
from hmac import compare_digest
from itertools import islice

from p1link.mask import MAY_BE_SHORTER, WANTS_DIGEST, Mask, nibble_at
from p1link.session import DIGEST_SIZE
from p1relay.link.sparse.masks import fitting_mask, pack_mask, place_sample
from p1relay.link.sparse.template import Template
from p1relay.link.sparse.tracks import Track, TrackedNumber

GUESSES_PER_ROUND = 128
MOST_QUESTIONS = 7


class Rebuild:
    def __init__(
        self, template: Template, steps: int | None, digest: Callable[[bytes], bytes]
    ) -> None:
        """`steps` is 1 plus the number of frames that the node says it skipped, or None."""
        self.body_sizes: list[int] = []  # the size of each packet sent or received for this frame
        self.has_succeeded = False
        self._template = template
        self._steps = steps
        self._digest = digest
        self._node_digest = b""
        self._known: dict[int, int] = {}
        self._witnessed = b""
        self._wanted: list[int] = []  # the positions of the nibbles to request from the node next
        self._asked: Mask | None = None
        self._round = 0

    def start(self, mask: Mask, body: bytes) -> bytes | None:
        """Returns the whole frame if it can be guessed from the digits in `body` and verified."""
        self.body_sizes.append(len(body))
        if mask.wants_digest:
            body, self._node_digest = body[:-DIGEST_SIZE], body[-DIGEST_SIZE:]
        known = self._known = place_sample(mask, body)
        places = self._template.sealer.witnesses
        if any(2 * place not in known for place in places):
            return None
        self._witnessed = bytes(known[2 * place] << 4 | known[2 * place + 1] for place in places)
        return self._guess()

    def question(self, body_limit: int) -> bytes | None:
        """Returns a request for more nibbles, or None if the node must send the whole frame."""
        asked = self._asked
        if asked is None or max(asked.sample_size, len(pack_mask(asked))) >= body_limit:
            if not self._wanted or self._round == MOST_QUESTIONS:
                return None
            sealer = self._template.sealer
            flags = sealer.mask_flags & MAY_BE_SHORTER
            asked = self._asked = fitting_mask(sealer.length, self._wanted, body_limit - 1, flags)
            self._round += 1
        return bytes([self._round]) + pack_mask(asked)

    def answer(self, body: bytes) -> bytes | None:
        """Guesses again with the extra digits in `body`. Returns the frame if it is verified."""
        if self._asked is None or body[:1] != bytes([self._round]):
            return None  # the node missed the latest request, and answered an earlier one again
        self._known |= place_sample(self._asked, body[1:])
        self.body_sizes += [1 + len(pack_mask(self._asked)), len(body)]
        self._asked = None
        return self._guess()

    def _guess(self) -> bytes | None:
        guesses = self._template.guesses(self._known, self._steps or 1, self._witnessed)
        for frame in islice(guesses, GUESSES_PER_ROUND):
            if self._is_confirmed(frame):
                self.has_succeeded, self._wanted = True, []
                return frame
        self._wanted = next(filter(None, self._questions()), [])
        return None

    def _is_confirmed(self, frame: bytes) -> bool:
        sealer = self._template.sealer
        if sealer.witnesses and len(frame) != sealer.length:
            return False
        if not compare_digest(bytes([frame[place] for place in sealer.witnesses]), self._witnessed):
            return False
        wants_digest = sealer.mask_flags & WANTS_DIGEST
        if wants_digest and not compare_digest(self._digest(frame), self._node_digest):
            return False
        # Every received nibble must match, even one that decrypts to no valid digit. Otherwise an
        # attacker could alter nibbles, see which frames are accepted, and so learn the plaintext.
        return all(nibble_at(frame, nibble) == value for nibble, value in self._known.items())

    def _questions(self) -> Iterator[list[int]]:
        """Yields ever larger sets of nibble positions to request from the node.

        The first set covers the digits that may change when an appliance switches. The second
        covers those that may change during hours without a frame. The last set covers all digits.
        """
        numbers = self._template.numbers
        if self._steps is not None:
            yield self._unknown(numbers, lambda track: track.reach)
        yield self._unknown(numbers, lambda track: max(track.reach, track.prior.after_a_gap))
        every = self._unknown(numbers, lambda track: math.inf)
        # If too many nibbles are missing, it is cheaper for the node to send the whole frame.
        if len(every) <= self._template.sealer.length // 2:
            yield every

    def _unknown(self, numbers: list[TrackedNumber], error: Callable[[Track], float]) -> list[int]:
        """Returns the positions of the nibbles that are still needed to determine `numbers`, if
        each forecast is off by at most `error(track)`.
        """
        nibbles = []
        for number in numbers:
            digits = number.numeral.digits_for(error(number.track))
            nibbles += self._template.last_digits(number, digits)
        return [nibble for nibble in nibbles if nibble not in self._known]
