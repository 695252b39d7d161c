"""Describes the position and encoding of each number in a meter's message.

Positions are counted in nibbles. Nibble 2n is the high half of byte n, and nibble 2n + 1 is its low
half.
"""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping, Sequence
from itertools import accumulate
from operator import mul
from typing import NamedTuple

from p1relay.link.sparse.priors import Prior
from p1relay.link.sparse.relations import Quantity


class Numeral(ABC):
    """The position and encoding of one number in a meter's message.

    The number's k least significant nibbles give its value modulo `moduli[k]`.
    """

    def __init__(self, nibbles: Sequence[int], radices: Sequence[int], lowest: int = 0) -> None:
        """`nibbles` holds each digit's position in the message, and `radices` holds each digit's
        base. Both start at the least significant digit.
        """
        self.nibbles = nibbles
        self.radices = radices
        self.moduli = (1, *accumulate(radices, mul))
        self.values = range(lowest, lowest + self.moduli[-1])
        self.span = slice(min(nibbles) >> 1, (max(nibbles) >> 1) + 1)

    def digits_for(self, error: float) -> int:
        """Returns how many trailing digits the node must send to identify the value, if the
        gateway's forecast is off by at most `error`.
        """
        return sum(modulus < 2 * error for modulus in self.moduli[:-1])

    def residue(self, known: Mapping[int, int]) -> tuple[int, int] | None:
        """Returns what the received trailing digits say about the value, as (modulus, remainder).

        `known` maps positions to received nibbles. For example, the decimal digits 4 and 2 at the
        end of a number give (100, 42). Returns None if one of the nibbles is not a valid digit.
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
        """Returns the number's value in the message `image`. Invalid digits give an arbitrary
        value, not an error.
        """

    @abstractmethod
    def write(self, image: bytearray, value: int) -> None: ...

    @abstractmethod
    def _value(self, nibbles: list[int]) -> int | None: ...


class Glyphs(Numeral):
    """A number written in ASCII. A character's low nibble is enough to tell which digit it is."""

    def __init__(self, places: Sequence[int], radices: Sequence[int], glyphs: bytes) -> None:
        """`places` holds each digit's byte position, and `radices` holds each digit's base. Both
        start at the least significant digit. `glyphs` lists the characters for 0, 1, 2 and so on.
        """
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
    """The seconds since midnight, written as one byte each for hour, minute and second.

    The base class wants a radix for each nibble, but only a whole byte means anything here. Each
    low nibble therefore gets radix 1, and each high nibble gets the byte's radix, 24 or 60.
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
    """A number located in a message. Its `name` is the same in every frame that contains it."""

    name: Hashable
    numeral: Numeral
    prior: Prior
    quantity: Quantity | None = None
