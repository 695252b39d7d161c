"""Decides which of a node's packets are authentic and not replayed.

A HELLO may be a replay, so the gateway only offers a new session in return. The current session is
replaced when a packet arrives under the offered key, which only the real node can produce.
"""

from collections import deque
from collections.abc import Callable

from p1link.packets import Header
from p1link.session import SALT_SIZE, Handshake, Session

_OPEN_OFFERS = 4
_REMEMBERED_HELLOS = 256


class Sessions:
    def __init__(self, handshake: Handshake, random_bytes: Callable[[int], bytes]) -> None:
        self.handshake = handshake
        self.current: Session | None = None
        self.counter = 0  # the packet counter last accepted in the current session
        self._random_bytes = random_bytes
        self._offers: deque[Session] = deque(maxlen=_OPEN_OFFERS)
        self._salts: deque[bytes] = deque(maxlen=_REMEMBERED_HELLOS)
        self._next_welcome_at: int | None = None

    def welcome(self, node_salt: bytes, gap_ms: int, now: int) -> bytes | None:
        """Returns a WELCOME, at a limited rate, so that replayed HELLOs cannot use up the airtime
        that other nodes need.
        """
        is_early = self._next_welcome_at is not None and now < self._next_welcome_at
        if is_early or node_salt in self._salts:
            return None
        self._next_welcome_at = now + gap_ms
        self._salts.append(node_salt)
        session, packet = self.handshake.welcome(node_salt, self._random_bytes(SALT_SIZE))
        self._offers.append(session)
        return packet

    def open(self, header: Header, packet: bytes) -> tuple[Session, bytes] | None:
        """Returns the packet's session and body. Returns None, and changes no state, if the packet
        is forged or replayed.
        """
        candidates = [(offer, 0) for offer in self._offers]
        if self.current is not None:
            candidates.insert(0, (self.current, self.counter))
        for session, newest in candidates:
            # The header has only the counter's low byte. Taking the next counter that ends in it
            # makes a replayed packet fail its MAC.
            counter = newest + 1 + (header.counter - newest - 1) % 256
            body = session.open(packet, counter)
            if body is not None:
                if session is not self.current:
                    self._offers.clear()
                self.current, self.counter = session, counter
                return session, body
        return None
