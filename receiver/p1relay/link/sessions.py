"""Decides which of a node's packets are authentic and not replayed.

A node opens a session with a HELLO, but an attacker can replay a HELLO. The gateway therefore
answers with a new session key and keeps the current session too. It switches only when a packet
arrives under the new key, since only the real node can produce that packet.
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
        """Returns the WELCOME that answers a HELLO, or None if the HELLO is a repeat or comes too
        soon.

        WELCOMEs are at least `gap_ms` apart, so that replayed HELLOs cannot use up the gateway's
        airtime.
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
            # The header carries only the counter's low byte, so assume the next counter that ends
            # in that byte. A replayed packet was signed with an older counter, and fails the MAC.
            counter = newest + 1 + (header.counter - newest - 1) % 256
            body = session.open(packet, counter)
            if body is not None:
                if session is not self.current:
                    self._offers.clear()
                self.current, self.counter = session, counter
                return session, body
        return None
