"""The gateway's guards against replayed handshakes."""

import random

from p1link import packets
from p1link.session import Handshake
from p1relay.link.sessions import Sessions

HANDSHAKE = Handshake(1, bytes(range(16)))
SALT, GAP_MS = b"the node", 1000


def sessions():
    return Sessions(HANDSHAKE, random.Random(1).randbytes)


def test_replays_of_a_hello_get_no_welcome_and_cannot_spoil_its_handshake():
    gateway = sessions()
    session = HANDSHAKE.read_welcome(gateway.welcome(SALT, GAP_MS, 0), SALT)
    # Each further WELCOME would offer a new key, and a few of them would push out the node's.
    assert [gateway.welcome(SALT, GAP_MS, turn * GAP_MS) for turn in range(1, 9)] == [None] * 8
    status = session.seal(packets.STATUS, 1, 0, b"health")
    assert gateway.open(packets.read_header(status), status) == (gateway.current, b"health")


def test_a_hello_that_comes_too_soon_after_another_gets_no_welcome():
    gateway = sessions()
    assert gateway.welcome(SALT, GAP_MS, 0)
    assert gateway.welcome(b"recorded", GAP_MS, GAP_MS - 1) is None
    assert gateway.welcome(b"recorded", GAP_MS, GAP_MS)
