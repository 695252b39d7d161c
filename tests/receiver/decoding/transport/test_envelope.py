"""Which keys open which frames."""

import pytest

from p1relay import Cause, Keys, MeterReader
from p1relay.decoding.transport.envelope import open_frame, seal
from p1sim import link_layers, meter
from tests.receiver.decoding.cosem.messages import rejection
from tests.receiver.decoding.telegrams import ENERGY, KEY, telegram

AUTH_KEY, OTHER_KEY = bytes(range(1, 17)), bytes(range(2, 18))
BINARY = next(meter.telegrams("wien"))


def frame_of(security, message=BINARY):
    envelope = meter.encrypt(message, 77, KEY, AUTH_KEY, security=security)
    return b"".join(link_layers.mbus(envelope))


@pytest.mark.parametrize("security", [0x20, 0x21, 0x30, 0x31])
def test_what_opens_is_sealed_again_as_it_was(security):
    auth_key = AUTH_KEY if security >= 0x30 else None
    opened = open_frame(frame_of(security), Keys(KEY, auth_key))
    assert (opened.telegram, opened.frame_counter) == (BINARY, 77)
    assert opened.authenticated == opened.has_tag == (auth_key is not None)
    sealed = seal(BINARY, KEY, auth_key or b"", opened.system_title, 77, security)
    assert opened.wrapping.message[opened.content_start :] == sealed


@pytest.mark.parametrize(
    ("security", "keys", "cause", "words"),
    [
        (0x20, Keys(), Cause.NO_KEY, 'auth_key = "none"'),
        (0x20, Keys(KEY), Cause.TAG, 'set auth_key = "none" (--auth-key none)'),
        (0x21, Keys(KEY, AUTH_KEY), Cause.TAG, 'set auth_key = "none"'),
        (0x20, Keys(OTHER_KEY, None), Cause.TAG, "wrong key"),
        (0x20, Keys(AUTH_KEY, KEY), Cause.TAG, "swapped"),
        (0x30, Keys(AUTH_KEY, KEY), Cause.TAG, "swapped"),
        (0x30, Keys(KEY, None), Cause.TAG, "this meter sends a tag"),
        (0x30, Keys(KEY), Cause.TAG, "wrong authentication key"),
        (0x30, Keys(OTHER_KEY, AUTH_KEY), Cause.TAG, "wrong key"),
        (0x10, Keys(KEY, AUTH_KEY), Cause.UNSUPPORTED, "security byte is 10"),
    ],
)
def test_each_refusal_says_what_to_set(security, keys, cause, words):
    found, message = rejection(frame_of(security), keys)
    assert (found, words in message) == (cause, True), message


def test_stripping_the_tag_or_the_encryption_is_no_way_in():
    tagged = meter.encrypt(BINARY, 77, KEY, AUTH_KEY)
    stripped = tagged[:10] + link_layers.with_length(b"\x20" + tagged[12:-12])
    assert open_frame(stripped, Keys(KEY, None)).telegram == BINARY
    for message in (stripped, BINARY):
        assert rejection(link_layers.hdlc(message)[0], Keys(KEY, AUTH_KEY))[0] == Cause.TAG
    assert rejection(link_layers.hdlc(BINARY)[0], Keys(KEY, None))[0] == Cause.TAG


def test_no_altered_byte_passes_the_tag_behind_a_sound_link_checksum():
    envelope = meter.encrypt(BINARY, 77, KEY, AUTH_KEY)
    for at, byte in enumerate(envelope):
        altered = envelope[:at] + bytes([byte ^ 1]) + envelope[at + 1 :]
        assert rejection(link_layers.hdlc(altered)[0], Keys(KEY, AUTH_KEY))


@pytest.mark.parametrize("wrap", [link_layers.hdlc, link_layers.blocks, link_layers.mbus])
def test_a_text_telegram_inside_segments(wrap):
    text = telegram(ENERGY)
    for message, keys in (
        (text, Keys()),
        (meter.encrypt(text, 1, KEY), Keys(KEY)),
        (meter.encrypt(text, 1, KEY, security=0x20), Keys(KEY, None)),
    ):
        assert MeterReader(keys).read(b"".join(wrap(message, size=30))).telegram == text
