"""Sparse frames: always the meter's frame, and cheap through all that a meter does."""

import random
from datetime import UTC, datetime
from itertools import islice, product

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from p1link import packets
from p1link.framing import Framer
from p1link.settings import RadioSettings
from p1relay.decoding.transport.keys import Keys
from p1relay.link.sparse.search import combinations
from p1sim import meter
from tests.support.environment import shared
from tests.support.link import Link

KEY = bytes(range(16))
KEYS = {"tag": Keys(KEY), "no auth key": Keys(KEY, None), "plain": Keys()}
SLOWLY_S = 120  # so that the duty cycle skips nothing
any_protection = pytest.mark.parametrize("protection", KEYS)


def telegrams(count, layout="smarty", **options):
    return list(islice(meter.telegrams(layout, **options), count))


def edited(telegram, old, new):
    assert old in telegram
    return meter.with_crc(telegram[:-6].replace(old, new))


def wrapped(protection, texts, first_counter=1000, **options):
    if protection == "plain":
        return texts
    return [meter.encrypt(text, n, KEY, **options) for n, text in enumerate(texts, first_counter)]


def relayed(protection, frames, **options):
    link = Link(KEYS[protection], **options)
    link.relay(frames, SLOWLY_S)
    assert link.delivered == frames
    return link


def whole_frames(link):
    return link.kinds().count(packets.LAST_CHUNK)


@any_protection
@pytest.mark.parametrize(
    "start",
    ["2026-03-29T00:57", "2026-10-25T00:57", "2026-12-31T22:57", "2026-06-03T04:57"],
    ids=["spring", "autumn", "new year", "tariff switch"],
)
def test_the_calendar_needs_no_whole_frame(protection, start):
    texts = telegrams(40, "dsmr5", start=datetime.fromisoformat(start).replace(tzinfo=UTC))
    assert whole_frames(relayed(protection, wrapped(protection, texts))) == 1


@any_protection
def test_a_message_that_comes_changes_and_goes(protection):
    texts = telegrams(40)
    for place in range(10, 30):
        message = b"4869" if place < 20 else b"4F6B"
        texts[place] = edited(texts[place], b"96.13.0()", b"96.13.0(%s)" % message)
    assert whole_frames(relayed(protection, wrapped(protection, texts))) == 4


@any_protection
def test_a_replaced_meter(protection):
    old = wrapped(protection, telegrams(15))
    texts = [edited(text, b"303432)", b"30343A)") for text in telegrams(15, seed=2)]
    new = wrapped(protection, texts, 0, system_title=b"NEWMETER")
    assert whole_frames(relayed(protection, old + new)) == 2


@any_protection
def test_frames_that_the_node_never_saw(protection):
    frames = wrapped(protection, telegrams(700))
    assert whole_frames(relayed(protection, frames[:200] + frames[203:210] + frames[690:])) == 1


def test_the_frame_counter_carries():
    assert whole_frames(relayed("tag", wrapped("tag", telegrams(20), 0x00FF_FFF5))) == 1


@any_protection
def test_a_restart_of_the_node_costs_no_whole_frame(protection):
    frames = wrapped(protection, telegrams(20))
    link = relayed(protection, frames[:10])
    link.restart_node()
    link.relay(frames[10:])
    assert (link.delivered, whole_frames(link)) == (frames, 1)


@any_protection
def test_a_lost_mask_is_sent_again(protection):
    frames = wrapped(protection, telegrams(60))
    link, lost = Link(KEYS[protection]), set()

    def lose_each_mask_once(packet):
        is_mask = packet[0] & 0x0F == packets.DONE and len(packet) > packets.OVERHEAD
        if is_mask and packet[3] not in lost:
            lost.add(packet[3])
            return []
        return [packet]

    link.channel = lose_each_mask_once
    link.relay(frames, SLOWLY_S)
    assert len(lost) > 1
    assert (link.delivered, whole_frames(link)) == (frames, 1)


@pytest.mark.parametrize("crc", [True, False])
def test_a_layout_that_is_no_known_meters(crc):
    rng = random.Random(1)
    form = (
        "/XYZ3 heat\r\n\r\n" + "C.1.%d(SERIAL-A)\r\n" * 12 + "6.8(%09.3f*GJ)\r\n9.4(%+06.1f*C)\r\n!"
    )
    bodies = [(form % (*range(12), 4 + n / 500, rng.gauss(0, 1))).encode() for n in range(100)]
    frames = [meter.with_crc(body) if crc else body + b"\r\n" for body in bodies]
    sparse, whole = relayed("plain", frames), relayed("plain", frames, sparse=False)
    assert whole_frames(sparse) == 1
    assert sparse.frame_airtime_us < 0.3 * whole.frame_airtime_us


@pytest.mark.parametrize("form", [b"%04x", b"%X", b"%x", b"%4X"])
def test_a_crc_in_another_form_is_learnt(form):
    frames = [t[:-6] + form % int(t[-6:], 16) + b"\r\n" for t in telegrams(400, "dsmr5")]
    assert whole_frames(relayed("plain", frames)) <= 2


def test_an_unpadded_crc_under_encryption_still_arrives():
    texts = [t[:-6] + t[-6:].lstrip(b"0") for t in telegrams(100, "dsmr5")]
    short = sum(len(text) < max(map(len, texts)) for text in texts)
    assert 1 < whole_frames(relayed("tag", wrapped("tag", texts))) <= 1 + 2 * short


def test_a_damaged_telegram_does_not_spoil_the_next():
    frames = telegrams(20, "dsmr5")
    frames[10] = frames[10].replace(b"kWh", b"kWi", 1)
    assert whole_frames(relayed("plain", frames)) == 2


def test_a_real_meter_every_second():
    frames = Framer().feed(shared("captures/nl_iskra_am550_566s.txt").read_bytes())
    link = Link(Keys())
    link.relay(frames, interval_s=1)
    assert link.delivered[-500:] == frames[-500:]


def test_small_packets_at_the_slowest_setting():
    frames = wrapped("tag", telegrams(60))
    link = Link(KEYS["tag"], settings=RadioSettings(spreading_factor=12))
    link.relay(frames, interval_s=900)
    assert (link.delivered, whole_frames(link)) == (frames, 1)
    assert max(map(len, link.sent)) <= link.settings.packet_limit


@settings(max_examples=60)
@given(st.sampled_from(list(KEYS)), st.booleans(), st.randoms())
def test_a_change_outside_the_mask_never_yields_another_frame(protection, keeps_crc, rng):
    """Whatever is changed, before or after sealing, no third frame comes of it."""

    def mutated(data):
        place = rng.randrange(len(data))
        return data[:place] + bytes([data[place] ^ 1 << rng.randrange(8)]) + data[place + 1 :]

    texts = telegrams(14, "dsmr5")
    for place in (6, 11):
        texts[place] = (
            meter.with_crc(mutated(texts[place][:-6])) if keeps_crc else mutated(texts[place])
        )
    frames = wrapped(protection, texts)
    read = [*frames[:9], mutated(frames[9]), *frames[10:]]
    link = Link(KEYS[protection])
    link.relay(read, SLOWLY_S)
    # The meter's tag can vouch for its own frame even where the cable damaged the ciphertext.
    assert link.delivered == read or (protection == "tag" and link.delivered == frames)
    assert link.kinds().count(packets.SPARSE) >= 3


@any_protection
def test_a_change_that_the_crc_cannot_see(protection):
    texts = telegrams(10, "dsmr5")
    start = texts[8].index(b"96.1.1(") + 8
    disguise = int.from_bytes(b"\x01\xc1\xc0") << 8 * (len(texts[8]) - start - 3)  # its CRC is 0
    texts[8] = (int.from_bytes(texts[8]) ^ disguise).to_bytes(len(texts[8]))
    assert meter.with_crc(texts[8][:-6]) == texts[8]
    relayed(protection, wrapped(protection, texts))


def _noise(rng, glyphs, size):
    return bytes(rng.choices(glyphs, k=size))


UNPREDICTABLE = {
    "letters": lambda rng: b"0-0:96.13.0(%s)" % _noise(rng, b"ABCDEFGH", 600),
    "a short one": lambda rng: b"0-0:96.13.0(%s)" % _noise(rng, b"ABCDEFGH", 60),
    "lengths": lambda rng: b"0-0:96.13.0(%s)" % (b"41" * rng.randrange(200, 300)),
    "digits": lambda rng: b"\r\n".join(
        b"1-0:%d.7.0(%s*W)" % (code, _noise(rng, b"0123456789", 16)) for code in range(60)
    ),
    "digits and a letter": lambda rng: (
        b"%s(%s)" % (UNPREDICTABLE["digits"](rng), _noise(rng, b"ABCDEFGH", 4))
    ),
}


@any_protection
@pytest.mark.parametrize("kind", UNPREDICTABLE)
def test_unpredictable_frames_cost_at_most_five_percent_more(protection, kind):
    rng = random.Random(1)
    texts = [meter.with_crc(b"/ABC5\r\n\r\n%s\r\n!" % UNPREDICTABLE[kind](rng)) for _ in range(100)]
    frames = wrapped(protection, texts)
    sparse, whole = relayed(protection, frames), relayed(protection, frames, sparse=False)
    assert sparse.frame_airtime_us <= 1.05 * whole.frame_airtime_us


def test_with_a_wrong_key_frames_come_whole():
    frames = list(islice(meter.frames("t210dr", key=bytes(16)), 5))
    assert whole_frames(relayed("tag", frames)) == 5


@given(st.lists(st.lists(st.integers(1, 50), max_size=2), max_size=5))
def test_guesses_come_once_each_and_the_likeliest_first(penalties):
    choices = [[(each, value) for value, each in enumerate([0, *sorted(row)])] for row in penalties]
    guesses = [
        tuple(changes.get(index, 0) for index in range(len(choices)))
        for changes in combinations(choices)
    ]
    assert sorted(guesses) == list(product(*(range(len(row)) for row in choices)))
    totals = [
        sum(row[value][0] for row, value in zip(choices, guess, strict=True)) for guess in guesses
    ]
    assert totals == sorted(totals)
