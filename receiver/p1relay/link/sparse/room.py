"""What the link can carry for a node at present. It changes with the spreading factor."""

from collections.abc import Callable
from typing import NamedTuple


class Room(NamedTuple):
    body_limit: int  # in either direction
    airtime_us: Callable[[int], int]  # of a packet from the node with a body of this size
    takes_several_masks: bool  # the first nodes keep one standing mask
