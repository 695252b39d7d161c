"""Text telegrams: always the meter's frame, and cheap through all that a meter does."""

import random
from datetime import UTC, datetime

import pytest

from p1link.framing import Framer
from p1sim import link_layers, meter
from tests.receiver.link.sparse.exchange import (
    BUDGET,
    KEYS,
    Exchange,
    edited,
    relayed,
    sealed,
    telegrams,
)
from tests.support.environment import shared

any_protection = pytest.mark.parametrize("protection", KEYS)


@pytest.mark.long
@pytest.mark.parametrize(("layout", "most_ms"), [("smarty", 70), ("t210dr", 55), ("dsmr5", 65)])
def test_the_airtime_of_two_hours_with_the_sun_up(layout, most_ms):
    frames = sealed("tag", telegrams(721, layout))
    exchange = relayed("tag", frames[:1])
    first_us = exchange.airtime_us
    exchange.relay(frames[1:])
    assert exchange.delivered == frames
    assert (exchange.airtime_us - first_us) / 1000 / 720 <= most_ms


@pytest.mark.mostly_long(quick=8)
@any_protection
@pytest.mark.parametrize(
    "start",
    ["2026-03-29T00:57", "2026-10-25T00:57", "2026-12-31T22:57", "2026-06-03T04:57"],
    ids=["spring", "autumn", "new year", "tariff switch"],
)
def test_the_calendar_needs_no_whole_frame(protection, start):
    texts = telegrams(40, "dsmr5", start=datetime.fromisoformat(start).replace(tzinfo=UTC))
    assert len(relayed(protection, sealed(protection, texts)).whole) == 1


@any_protection
def test_a_message_that_comes_changes_and_goes(protection):
    texts = telegrams(40)
    for place in range(10, 30):
        message = b"4869" if place < 20 else b"4F6B"
        texts[place] = edited(texts[place], b"96.13.0()", b"96.13.0(%s)" % message)
    frames = sealed(protection, texts)
    assert relayed(protection, frames).whole == [frames[0], frames[10], frames[20]]


@any_protection
def test_a_word_that_keeps_changing_is_learnt(protection):
    texts = [
        edited(text, b"96.13.0()", b"96.13.0(%s)" % (b"LOW" if place // 5 % 2 else b"TOP"))
        for place, text in enumerate(telegrams(40))
    ]
    assert len(relayed(protection, sealed(protection, texts)).whole) == 2


@any_protection
def test_a_replaced_meter(protection):
    old = sealed(protection, telegrams(15))
    texts = [edited(text, b"303432)", b"30343A)") for text in telegrams(15, seed=2)]
    new = sealed(protection, texts, 0, system_title=b"NEWMETER")
    assert len(relayed(protection, old + new).whole) == 2


@pytest.mark.long
@any_protection
def test_frames_that_the_node_never_saw(protection):
    frames = sealed(protection, telegrams(700))
    assert len(relayed(protection, frames[:200] + frames[203:210] + frames[690:]).whole) == 1


def test_frames_that_the_node_skipped_cost_no_question_each():
    frames = sealed("tag", telegrams(600, "t210dr"))
    exchange, rng, place = Exchange(KEYS["tag"]), random.Random(1), 0
    for _ in range(200):
        steps = rng.randint(1, 3)
        place += steps
        exchange.relay([frames[place]], steps)
    assert len(exchange.whole) == 1
    assert exchange.questions < 20


@pytest.mark.parametrize("counters", [range(0x00FF_FFF5, 0x0100_0009), [*range(9), 1 << 30]])
def test_the_frame_counter_carries_or_leaps(counters):
    texts = telegrams(len(counters))
    frames = [sealed("tag", [text], n)[0] for n, text in zip(counters, texts, strict=True)]
    assert len(relayed("tag", frames).whole) == 1


@pytest.mark.parametrize("crc", [True, False])
def test_a_layout_that_is_no_known_meters(crc):
    rng = random.Random(1)
    form = (
        "/XYZ3 heat\r\n\r\n" + "C.1.%d(SERIAL-A)\r\n" * 12 + "6.8(%09.3f*GJ)\r\n9.4(%+06.1f*C)\r\n!"
    )
    bodies = [(form % (*range(12), 4 + n / 500, rng.gauss(0, 1))).encode() for n in range(100)]
    frames = [meter.with_crc(body) if crc else body + b"\r\n" for body in bodies]
    sparse, whole = relayed("plain", frames), relayed(None, frames)
    assert len(sparse.whole) == 1
    assert sparse.airtime_us < 0.2 * whole.airtime_us


def test_a_power_factor_that_jumps_needs_one_question_at_most():
    texts = [
        edited(text, b"\r\n!", b"\r\n1-0:13.7.0(%s)\r\n!" % (b"0.975" if place < 8 else b"0.312"))
        for place, text in enumerate(telegrams(9, "t210dr"))
    ]
    exchange = relayed("plain", texts[:8])
    before = exchange.questions
    assert exchange.relay(texts[8:]).questions <= before + 1
    assert exchange.delivered == texts


@pytest.mark.long
def test_totals_that_do_not_follow_from_the_phases_cost_only_their_digits():
    rng, honest = random.Random(1), telegrams(300, "dsmr5")
    texts = []
    for text in honest:
        start = text.index(b"1-0:1.7.0(")
        texts.append(edited(text, text[start:][:16], b"1-0:1.7.0(00.%03d" % rng.randrange(1000)))
    assert relayed("plain", texts).mean_ms < relayed("plain", honest).mean_ms + 6


@pytest.mark.mostly_long(quick=1)
@pytest.mark.parametrize("form", [b"%04x", b"%X", b"%x", b"%4X"])
def test_a_crc_in_another_form_is_learnt(form):
    frames = [t[:-6] + form % int(t[-6:], 16) + b"\r\n" for t in telegrams(400, "dsmr5")]
    assert len(relayed("plain", frames).whole) <= 2


@pytest.mark.parametrize("takes_several_masks", [True, False])
def test_an_unpadded_crc_under_encryption(takes_several_masks):
    texts = [t[:-6] + t[-6:].lstrip(b"0") for t in telegrams(200, "dsmr5")]
    lengths = sorted(map(len, texts))
    short = lengths.index(lengths[-1])
    budget = BUDGET._replace(takes_several_masks=takes_several_masks)
    whole = len(relayed("tag", sealed("tag", texts), budget=budget).whole)
    assert short > 5
    assert whole == len({*lengths}) if takes_several_masks else whole <= 1 + 2 * short


@any_protection
def test_a_telegram_in_segments(protection):
    messages = sealed(protection, telegrams(30, "t210dr"))
    frames = [b"".join(link_layers.hdlc(message, size=127)) for message in messages]
    assert len(relayed(protection, frames).whole) == 1


def test_a_damaged_telegram_does_not_spoil_the_next():
    frames = telegrams(20, "dsmr5")
    frames[10] = frames[10].replace(b"kWh", b"kWi", 1)
    assert relayed("plain", frames).whole == [frames[0], frames[10]]


@pytest.mark.parametrize(
    ("name", "most_ms"), [("nl_iskra_am550_566s.txt", 56), ("hu_sanxing_54x10s.txt", 160)]
)
def test_real_meters(name, most_ms):
    exchange = relayed("plain", Framer().feed(shared(f"captures/{name}").read_bytes()))
    assert len(exchange.whole) == 1
    assert exchange.mean_ms <= most_ms
