"""Where a number stands in a message, and how it is written there.

Nibble 2n is the high half of byte n, and 2n + 1 the low half.
"""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping, Sequence
from itertools import accumulate
from operator import mul
from typing import NamedTuple

from p1relay.link.sparse.priors import Prior
from p1relay.link.sparse.relations import Quantity


class Numeral(ABC):
    """The position and encoding of one number. Its last k nibbles give its value modulo
    `moduli[k]`.
    """

    def __init__(self, nibbles: Sequence[int], radices: Sequence[int], lowest: int = 0) -> None:
        """`nibbles` and `radices` both start at the least significant digit."""
        self.nibbles = nibbles
        self.radices = radices
        self.moduli = (1, *accumulate(radices, mul))
        self.values = range(lowest, lowest + self.moduli[-1])
        self.span = slice(min(nibbles) >> 1, (max(nibbles) >> 1) + 1)

    def digits_for(self, error: float) -> int:
        """Returns how many trailing digits determine a value whose forecast is within `error`."""
        return sum(modulus < 2 * error for modulus in self.moduli[:-1])

    def residue(self, known: Mapping[int, int]) -> tuple[int, int] | None:
        """Returns a modulus and the value modulo that, from the trailing digits found in `known`.

        Returns None if one of those nibbles is not a valid digit.
        """
        digits = []
        for nibble in self.nibbles:
            if nibble not in known:
                break
            digits.append(known[nibble])
        residue = self._value(digits)
        return None if residue is None else (self.moduli[len(digits)], residue)

    @abstractmethod
    def read(self, image: bytes) -> int:
        """Returns the number's value. If the bytes are not a valid number, the result is arbitrary,
        and passing it to `write` does not reproduce them.
        """

    @abstractmethod
    def write(self, image: bytearray, value: int) -> None: ...

    @abstractmethod
    def _value(self, nibbles: list[int]) -> int | None: ...


class Glyphs(Numeral):
    """A number in text, with one character per digit. The low nibble identifies the character."""

    def __init__(self, places: Sequence[int], radices: Sequence[int], glyphs: bytes) -> None:
        """`places` and `radices` both start at the least significant digit."""
        super().__init__([2 * place + 1 for place in places], radices)
        self._places = places
        self._glyphs = glyphs
        self._digits = {glyph & 0x0F: digit for digit, glyph in enumerate(glyphs)}

    def read(self, image: bytes) -> int:
        return self._value([image[place] & 0x0F for place in self._places]) or 0

    def write(self, image: bytearray, value: int) -> None:
        for place, radix in zip(self._places, self.radices, strict=True):
            image[place] = self._glyphs[value % radix]
            value //= radix

    def _value(self, nibbles: list[int]) -> int | None:
        value = 0
        for nibble, radix, weight in zip(nibbles, self.radices, self.moduli, strict=False):
            digit = self._digits.get(nibble, radix)
            if digit >= radix:
                return None
            value += digit * weight
        return value


class Integer(Numeral):
    """A big-endian binary integer."""

    def __init__(self, start: int, end: int, is_signed: bool = False) -> None:
        lowest = -(1 << 8 * (end - start) - 1) if is_signed else 0
        super().__init__(range(2 * end - 1, 2 * start - 1, -1), (16,) * 2 * (end - start), lowest)
        self._size = end - start

    def read(self, image: bytes) -> int:
        return int.from_bytes(image[self.span], signed=self.values.start < 0)

    def write(self, image: bytearray, value: int) -> None:
        image[self.span] = (value % self.moduli[-1]).to_bytes(self._size)

    def _value(self, nibbles: list[int]) -> int:
        return sum(map(mul, nibbles, self.moduli))


class TimeOfDay(Numeral):
    """Seconds since midnight, stored as one byte each for hour, minute and second.

    Half a byte determines no digit, so the radices alternate between 1 and that of the whole byte.
    """

    def __init__(self, start: int) -> None:
        super().__init__(range(2 * start + 5, 2 * start - 1, -1), (1, 60, 1, 60, 1, 24))

    def read(self, image: bytes) -> int:
        hour, minute, second = image[self.span]
        return (hour * 60 + minute) * 60 + second

    def write(self, image: bytearray, value: int) -> None:
        image[self.span] = value // 3600 % 24, value // 60 % 60, value % 60

    def _value(self, nibbles: list[int]) -> int | None:
        parts = [low | high << 4 for low, high in zip(nibbles[::2], nibbles[1::2], strict=False)]
        return sum(map(mul, parts, self.moduli[::2])) if max(parts, default=0) < 60 else None


class FoundNumber(NamedTuple):
    """A number that the `finders` module has located in a message."""

    name: Hashable  # the same in every list that has this number
    numeral: Numeral
    prior: Prior
    quantity: Quantity | None = None
