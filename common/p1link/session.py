"""Link security: AES-CCM under a session key derived from both ends' random salts.

Each session has a fresh key, so its packet counter can start at 0 and live in RAM. A reply uses the
counter of its request, so an old reply cannot be replayed.
"""

import sys

from p1link import packets
from p1link.packets import HEADER_SIZE, MAC_SIZE, Header

if sys.implementation.name == "cpython":
    from p1link.aes_host import Ccm, encrypt_block
else:
    from p1link.aes_board import Ccm, encrypt_block  # type: ignore[assignment]

KEY_SIZE = 16
SALT_SIZE = 8
# The node may send only part of a frame, plus a digest. The gateway guesses the rest and tests each
# guess against the digest. At one frame a second, 32 bits would probably let a wrong guess through
# within ten years, so the digest has 64.
DIGEST_SIZE = 8

# For domain separation, each key derivation and each nonce starts with a byte for its purpose.
_HELLO_KEY, _SESSION_ROOT, _DIGEST_ROOT = 1, 2, 3
_UPLINK, _DOWNLINK, _DIGEST = 0, 1, 2


def _derive(key: bytes, purpose: int, node: int) -> bytes:
    return encrypt_block(key, bytes([purpose, node]) + bytes(14))


def _nonce(purpose: int, counter: int) -> bytes:
    return bytes([purpose]) + bytes(4) + counter.to_bytes(8, "big")


def _direction(kind: int) -> int:
    return _DOWNLINK if kind & packets.FROM_GATEWAY else _UPLINK


class Session:
    def __init__(self, node: int, packet_key: bytes, digest_key: bytes) -> None:
        self._node = node
        self._packets = Ccm(packet_key, MAC_SIZE)
        self._digests = Ccm(digest_key, DIGEST_SIZE)

    def seal(self, kind: int, counter: int, number: int, body: bytes, clear: bytes = b"") -> bytes:
        """Returns the packet. `clear` follows the header, authenticated but not encrypted."""
        start = Header(kind, self._node, counter, number).pack() + clear
        return start + self._packets.seal(_nonce(_direction(kind), counter), body, start)

    def open(self, packet: bytes, counter: int, clear_size: int = 0) -> bytes | None:
        """Returns the body, or None unless it was sealed in this session with this counter."""
        start = HEADER_SIZE + clear_size
        nonce = _nonce(_direction(packet[0]), counter)
        return self._packets.open(nonce, packet[start:], packet[:start])

    def digest(self, frame: bytes, counter: int) -> bytes:
        """Returns a keyed digest, for a frame whose GCM tag the gateway cannot check."""
        return self._digests.seal(_nonce(_DIGEST, counter), b"", frame)


class Handshake:
    """The node's and the gateway's steps of the handshake, under one node's link key."""

    def __init__(self, node: int, link_key: bytes) -> None:
        self.node = node
        self._hellos = Ccm(_derive(link_key, _HELLO_KEY, node), MAC_SIZE)
        self._session_root = _derive(link_key, _SESSION_ROOT, node)
        self._digest_root = _derive(link_key, _DIGEST_ROOT, node)

    def hello(self, node_salt: bytes, is_probe: bool = False) -> bytes:
        start = Header(packets.HELLO, self.node, 0, packets.PROBE * is_probe).pack() + node_salt
        return start + self._hellos.seal(bytes(5) + node_salt, b"", start)

    def read_hello(self, packet: bytes) -> bytes | None:
        """Returns the node's salt, or None unless the packet was made with this link key."""
        if len(packet) != packets.OVERHEAD + SALT_SIZE:
            return None
        start, salt = packet[:-MAC_SIZE], packet[HEADER_SIZE:-MAC_SIZE]
        opened = self._hellos.open(bytes(5) + salt, packet[-MAC_SIZE:], start)
        return None if opened is None else salt

    def welcome(self, node_salt: bytes, gateway_salt: bytes) -> tuple[Session, bytes]:
        session = self._session(node_salt + gateway_salt)
        return session, session.seal(packets.WELCOME, 0, 0, b"", gateway_salt)

    def read_welcome(self, packet: bytes, node_salt: bytes) -> Session | None:
        """Returns the new session, or None unless the packet answers the HELLO with `node_salt`."""
        if len(packet) != packets.OVERHEAD + SALT_SIZE:
            return None
        session = self._session(node_salt + packet[HEADER_SIZE:-MAC_SIZE])
        return None if session.open(packet, 0, SALT_SIZE) is None else session

    def _session(self, salts: bytes) -> Session:
        packet_key = encrypt_block(self._session_root, salts)
        return Session(self.node, packet_key, encrypt_block(self._digest_root, salts))
