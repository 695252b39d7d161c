"""docs/develop/packet-format.md, followed with nothing but `cryptography`."""

import re

import pytest
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes
from cryptography.hazmat.primitives.ciphers.aead import AESCCM

from p1link import packets
from p1link.session import Handshake
from p1relay.link.wire import BASIC_STATUS_SIZE, short_reply
from tests.support.environment import ROOT

LINK_KEY = bytes(range(16))
NODE = 7
NODE_SALT, GATEWAY_SALT = bytes(range(0xA0, 0xA8)), bytes(range(0xB0, 0xB8))
STATUS = packets.pack_status(12, 1, packets.METER_TALKING, 0, (0, 0, 0), 0)[:BASIC_STATUS_SIZE]


def aes(key, block):
    return Cipher(algorithms.AES(key), modes.ECB()).encryptor().update(block)


def root(purpose):
    return aes(LINK_KEY, bytes([purpose, NODE]) + bytes(14))


def nonce(purpose, counter):
    return bytes([purpose]) + counter.to_bytes(12)


@pytest.fixture
def exchange():
    handshake = Handshake(NODE, LINK_KEY)
    session, welcome = handshake.welcome(NODE_SALT, GATEWAY_SALT)
    return {
        "HELLO": handshake.hello(NODE_SALT),
        "WELCOME": welcome,
        "STATUS": session.seal(packets.STATUS, 1, 0, STATUS),
        "DONE": session.seal(packets.DONE, 1, 0, b""),
        "digest": session.digest(b"/ABC5\r\n\r\n!\r\n", 2),
        "SPARSE": packets.short_sparse(session.seal(packets.SPARSE, 3, 2, b"\x12\x34"), 1),
        "MOVE": short_reply(session.seal(packets.MOVE, 3, 2, bytes([9, 4]))),
    }


def test_packets_are_what_the_specification_says(exchange):
    salts = NODE_SALT + GATEWAY_SALT
    session, digests = AESCCM(aes(root(2), salts), 4), AESCCM(aes(root(3), salts), 8)
    hello, welcome = b"\x10\x07\0\0" + NODE_SALT, b"\x18\x07\0\0" + GATEWAY_SALT
    status, done = b"\x11\x07\x01\0", b"\x19\x07\x01\0"
    assert exchange == {
        "HELLO": hello + AESCCM(root(1), 4).encrypt(bytes(5) + NODE_SALT, b"", hello),
        "WELCOME": welcome + session.encrypt(nonce(1, 0), b"", welcome),
        "STATUS": status + session.encrypt(nonce(0, 1), b"\0\0\0\x0c\x01" + bytes(9), status),
        "DONE": done + session.encrypt(nonce(1, 1), b"", done),
        "digest": digests.encrypt(nonce(2, 2), b"", b"/ABC5\r\n\r\n!\r\n"),
        "SPARSE": b"\x20\x07" + session.encrypt(nonce(0, 3), b"\x12\x34", b"\x15\x07\x03\x02"),
        "MOVE": b"\x2c" + session.encrypt(nonce(1, 3), b"\x09\x04", b"\x1c\x07\x03\x02"),
    }


def test_the_example_in_the_specification_is_true(exchange):
    """It also pins version 1: nodes in cupboards speak it for ever."""
    example = (ROOT / "docs/develop/packet-format.md").read_text().partition("## Example")[2]
    shown = dict(re.findall(r"^(\w+) +([0-9a-f ]+)$", example, re.MULTILINE))
    assert {name: bytes.fromhex(text) for name, text in shown.items()} == exchange


def test_any_flipped_bit_is_refused(exchange):
    handshake = Handshake(NODE, LINK_KEY)
    session = handshake.read_welcome(exchange["WELCOME"], NODE_SALT)
    readers = {
        "HELLO": handshake.read_hello,
        "WELCOME": lambda packet: handshake.read_welcome(packet, NODE_SALT),
        "STATUS": lambda packet: session.open(packet, 1),
        "DONE": lambda packet: session.open(packet, 1),
    }
    for name, read in readers.items():
        packet = exchange[name]
        assert read(packet) is not None
        for bit in range(8 * len(packet)):
            assert read((int.from_bytes(packet) ^ 1 << bit).to_bytes(len(packet))) is None


def test_either_ends_salt_makes_a_new_key(exchange):
    handshake = Handshake(NODE, LINK_KEY)
    for salts in ((bytes(8), GATEWAY_SALT), (NODE_SALT, bytes(8))):
        assert handshake.welcome(*salts)[0].open(exchange["STATUS"], 1) is None
