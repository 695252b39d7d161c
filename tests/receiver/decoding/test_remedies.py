"""A checksum or tag that holds shows that the cable works, whatever else is wrong."""

import pytest

from p1relay import Keys
from p1sim import link_layers
from p1sim.axdr import notification, structure, u32
from p1sim.meter import encrypt
from tests.receiver.decoding.cosem.messages import rejection
from tests.receiver.decoding.telegrams import ENERGY, KEY, telegram

LIST = notification(structure(u32(1), u32(2)))
SEALED = encrypt(telegram(ENERGY), 1, KEY)
TELEGRAMS = {
    "bad CRC": telegram(ENERGY).replace(b"4711", b"4712"),
    "no CRC": telegram("1-3:0.2.8(50)", ENERGY, crc=False),
    "no end": telegram(ENERGY)[:-12],
}
MESSAGES = {
    **{name: (text, None) for name, text in TELEGRAMS.items()},
    "malformed line": (telegram(ENERGY, "1-0:1.7.0(0", crc=False), None),
    "a list and more": (LIST + LIST, None),
    "half a list": (LIST[:-2], None),
    "two envelopes": (SEALED + b"\xe6\xe7\x00" + SEALED, KEY),
    "a changed envelope": (SEALED[:50] + bytes([SEALED[50] ^ 1]) + SEALED[51:], KEY),
    "a shifted envelope": (SEALED[:40] + SEALED[41:] + b"\0", KEY),
}


@pytest.mark.parametrize("name", MESSAGES)
def test_the_cable_is_blamed_only_without_a_link_layer(name):
    message, key = MESSAGES[name]
    assert "cable" in rejection(message, Keys(key))[1]
    for segments in (link_layers.hdlc(message), link_layers.mbus(message)):
        _, text = rejection(b"".join(segments), Keys(key))
        assert ("cable" in text, "please report" in text) == (False, True), text


@pytest.mark.parametrize("name", ["bad CRC", "no CRC", "no end"])
def test_nor_is_it_when_the_tag_holds(name):
    _, text = rejection(encrypt(TELEGRAMS[name], 1, KEY), Keys(KEY))
    assert ("cable" in text, "please report" in text) == (False, True), text
