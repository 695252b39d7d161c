"""The account of airtime that guessing has saved, which bounds what an unpredictable meter loses.

In debt, frames come whole, and each earns back only a little towards the next try. The unit is the
airtime of one byte.
"""

from p1link.session import DIGEST_SIZE

_PACKET_BYTES = 24  # preamble, header and MAC take as long as this much body
_LEAST_FIRST_BYTES = 150  # a question or two, while the first frames teach
# In whole frames.
_FIRST_SAVINGS = 0.25
_MOST_SAVINGS = 3
_TRIAL_ALLOWANCE = 0.015


class Savings:
    def __init__(self) -> None:
        self._balance: float | None = None
        self._longest = 0

    @property
    def is_in_debt(self) -> bool:
        return self._balance is not None and self._balance <= 0

    def book_sparse(self, length: int, body_sizes: list[int], has_succeeded: bool) -> None:
        """A frame that started sparse, with the bodies of its packets in both directions."""
        self._book(length, has_succeeded * _cost([length]) - _cost(body_sizes))

    def book_whole(self, length: int, digits: int | None) -> None:
        """`digits` is how many have moved, if nothing else in the frame has."""
        if digits is None:
            self._book(length, 0)
        else:  # what a cautious mask would have saved, with a byte for each digit
            self._book(length, max(length - digits - DIGEST_SIZE, 0))

    def _book(self, length: int, saved: float) -> None:
        whole = _cost([length])
        self._longest = max(self._longest, whole, _LEAST_FIRST_BYTES)
        if self._balance is None:
            self._balance = max(_FIRST_SAVINGS * whole, _LEAST_FIRST_BYTES)
        self._balance += saved + _TRIAL_ALLOWANCE * whole
        self._balance = min(self._balance, _MOST_SAVINGS * self._longest)


def _cost(body_sizes: list[int]) -> int:
    return sum(body_sizes) + _PACKET_BYTES * len(body_sizes)
