"""No guess passes unconfirmed, and a meter that cannot be guessed loses little."""

import random

import pytest
from hypothesis import strategies as st

from p1link.mask import unpack_mask
from p1relay.link.sparse import rebuild, template
from p1sim import axdr, link_layers, meter
from tests.receiver.link.sparse.exchange import (
    BUDGET,
    KEYS,
    Exchange,
    pushes,
    relayed,
    sealed,
    telegrams,
)
from tests.support.properties import given_slow

any_protection = pytest.mark.parametrize("protection", KEYS)


def flipped(data, place, bit=0):
    changed = bytearray(data)
    changed[place] ^= 1 << bit
    return bytes(changed)


def mutated(data, rng):
    return flipped(data, rng.randrange(len(data)), rng.randrange(8))


@given_slow(st.sampled_from(list(KEYS)), st.booleans(), st.randoms(), quick=6, long=25)
def test_a_change_outside_the_mask_never_yields_another_frame(protection, keeps_crc, rng):
    """Whatever is changed, before or after sealing, no third frame comes of it."""
    texts = telegrams(14, "dsmr5")
    for place in (6, 11):
        texts[place] = (
            meter.with_crc(mutated(texts[place][:-6], rng))
            if keeps_crc
            else mutated(texts[place], rng)
        )
    frames = sealed(protection, texts)
    read = [*frames[:9], mutated(frames[9], rng), *frames[10:]]
    exchange = Exchange(KEYS[protection]).relay(read)
    # The meter's tag can vouch for its own frame even where the cable damaged the ciphertext.
    assert exchange.delivered == read or (protection == "tag" and exchange.delivered == frames)
    assert len(exchange.whole) <= 11


@given_slow(
    st.sampled_from([("plain", 0), ("tag", 0x30), ("no auth key", 0x20)]),
    st.sampled_from([link_layers.hdlc, link_layers.blocks, link_layers.mbus]),
    st.sampled_from(["netznoe", "kaernten", "e450", "kaifa"]),
    st.randoms(),
    quick=4,
    long=25,
)
def test_a_binary_message_arrives_as_it_was_whatever_changes(sealing, wrap, layout, rng):
    protection, security = sealing
    messages = [mutated(m, rng) if rng.random() < 0.3 else m for m in telegrams(14, layout)]
    relayed(
        protection, [b"".join(wrap(m)) for m in sealed(protection, messages, security=security)]
    )


@any_protection
def test_a_change_that_the_crc_cannot_see(protection):
    texts = telegrams(10, "dsmr5")
    start = texts[8].index(b"96.1.1(") + 8
    disguise = int.from_bytes(b"\x01\xc1\xc0") << 8 * (len(texts[8]) - start - 3)  # its CRC is 0
    texts[8] = (int.from_bytes(texts[8]) ^ disguise).to_bytes(len(texts[8]))
    assert meter.with_crc(texts[8][:-6]) == texts[8]
    relayed(protection, sealed(protection, texts))


@pytest.mark.parametrize("place", range(-8, 0))
def test_each_of_eight_bytes_of_the_tag_must_hold(place):
    frames = sealed("tag", telegrams(4, "t210dr"))
    frames[3] = flipped(frames[3], place)
    assert relayed("tag", frames).whole == [frames[0], frames[3]]


@pytest.mark.parametrize("body_limit", [56, 247])
@pytest.mark.parametrize("layout", ["burgenland", "wien"])
def test_a_mask_takes_the_tag_if_there_is_one_and_else_a_digest(layout, body_limit):
    frames, keys = pushes(1, layout)
    mask = unpack_mask(
        relayed(keys, frames, budget=BUDGET._replace(body_limit=body_limit)).bodies[-1]
    )
    tag_end = 2 * (len(frames[0]) - len(b"CS~"))
    has_tag = set(range(tag_end - 16, tag_end)) <= set(mask.nibbles)
    assert (has_tag, mask.wants_digest) == (layout == "burgenland", layout == "wien")


def test_a_frame_gets_no_more_guesses_than_the_manual_says(monkeypatch):
    frames = sealed("tag", telegrams(4))
    frames[3] = flipped(frames[3], -1)
    exchange = relayed("tag", frames[:3], budget=BUDGET._replace(body_limit=56))
    guessed, guesses = [], template.Template.guesses

    def counted(*arguments):
        for guess in guesses(*arguments):
            guessed.append(guess)
            yield guess

    monkeypatch.setattr(template.Template, "guesses", counted)
    assert exchange.relay(frames[3:]).delivered == frames
    assert 128 <= len(guessed) <= rebuild.GUESSES_PER_ROUND * (1 + rebuild.MOST_QUESTIONS) == 1024


def _replies_to_a_forgery(frames, place, change):
    """The questions to a node that alters one nibble of its last frame, and spoils the tag."""
    exchange = relayed("tag", frames[:-1])
    forged = bytearray(flipped(frames[-1], -1))
    forged[place] ^= change
    exchange.bodies.clear()
    exchange.relay([bytes(forged)])
    return tuple(exchange.bodies[1::2])


def test_questions_do_not_tell_what_an_unconfirmed_nibble_decrypts_to():
    """Of the 16 values of a nibble, ten decrypt to a digit. Which ten would give the digit away."""
    frames = sealed("tag", telegrams(3, "t210dr"))
    mask = unpack_mask(relayed("tag", frames[:1]).bodies[-1])
    place = mask.nibbles[len(mask.nibbles) // 3] // 2
    [replies] = {_replies_to_a_forgery(frames, place, change) for change in range(16)}
    assert replies


def test_the_true_tag_confirms_no_sample_that_was_altered():
    """Otherwise the gateway's DONE would tell that the altered nibble decrypted to no digit."""
    frames = sealed("tag", telegrams(2, "t210dr"))
    mask = unpack_mask(relayed("tag", frames[:1]).bodies[-1])
    for nibble in mask.nibbles[2:8]:
        for change in range(1, 16):
            altered = bytearray(frames[1])
            altered[nibble // 2] ^= change
            assert relayed("tag", [frames[0], bytes(altered)]).whole[-1] == altered


def test_with_a_wrong_key_frames_come_whole():
    frames = [meter.encrypt(text, 1, bytes(16)) for text in telegrams(5, "t210dr")]
    assert relayed("tag", frames).whole == frames


def _noise(rng, glyphs, size):
    return bytes(rng.choices(glyphs, k=size))


def _telegram(lines):
    return meter.with_crc(b"/ABC5\r\n\r\n%s\r\n!" % lines)


def _digits(rng):
    return b"\r\n".join(
        b"1-0:%d.7.0(%s*W)" % (c, _noise(rng, b"0123456789", 16)) for c in range(20)
    )


def _list(*members):
    return axdr.notification(axdr.structure(*members))


UNPREDICTABLE = {
    "letters": lambda rng: _telegram(b"0-0:96.13.0(%s)" % _noise(rng, b"ABCDEFGH", 600)),
    "a short one": lambda rng: _telegram(b"0-0:96.13.0(%s)" % _noise(rng, b"ABCDEFGH", 60)),
    "lengths": lambda rng: _telegram(b"0-0:96.13.0(%s)" % (b"41" * rng.randrange(200, 300))),
    "digits": lambda rng: _telegram(_digits(rng)),
    "digits and a word": lambda rng: _telegram(b"%s(%s)" % (_digits(rng), _noise(rng, b"ABCD", 4))),
    "octets": lambda rng: _list(axdr.octets(rng.randbytes(100))),
    "integers": lambda rng: _list(*(axdr.u32(rng.getrandbits(32)) for _ in range(40))),
}


@pytest.mark.mostly_long(quick=2)
@pytest.mark.parametrize("protection", ["tag", "plain"])
@pytest.mark.parametrize("kind", UNPREDICTABLE)
def test_unpredictable_frames_cost_at_most_five_percent_more(protection, kind):
    rng = random.Random(1)
    frames = sealed(protection, [UNPREDICTABLE[kind](rng) for _ in range(100)])
    assert relayed(protection, frames).airtime_us <= 1.05 * relayed(None, frames).airtime_us
