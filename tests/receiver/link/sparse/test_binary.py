"""Binary messages, in segments, with or without a tag, and in lists that take turns."""

import random
from datetime import UTC, datetime

import pytest

from p1link.framing import Framer
from p1sim import axdr, link_layers
from p1sim.push_meters import PUSH_METERS
from tests.receiver.link.sparse.exchange import BUDGET, KEYS, pushes, relayed, sealed, telegrams
from tests.support.environment import shared

BEFORE_THE_HOUR = datetime(2026, 4, 15, 9, 59, 0, tzinfo=UTC)


def in_hdlc(*members, **options):
    return b"".join(link_layers.hdlc(axdr.notification(axdr.structure(*members), **options)))


@pytest.mark.mostly_long(quick=10)
@pytest.mark.parametrize("is_encrypted", [True, False])
@pytest.mark.parametrize("layout", PUSH_METERS)
def test_each_list_comes_whole_once(layout, is_encrypted):
    frames, keys = pushes(120, layout, is_encrypted, start=BEFORE_THE_HOUR)
    exchange = relayed(keys, frames)
    assert sorted(map(len, exchange.whole)) == sorted({*map(len, frames)})
    assert exchange.questions <= 8
    assert exchange.mean_ms < 75


@pytest.mark.parametrize("layout", ["netznoe", "kaernten", "e450", "kaifa"])
@pytest.mark.parametrize(
    "start", ["2026-03-29T00:59:40", "2026-10-25T00:59:40", "2026-12-31T22:59:40"]
)
def test_the_calendar_needs_no_whole_frame(layout, start):
    frames, keys = pushes(40, layout, start=datetime.fromisoformat(start))
    assert len(relayed(keys, frames).whole) == len({*map(len, frames)})


@pytest.mark.long
def test_an_hourly_list_is_remembered():
    frames, keys = pushes(750, "kamstrup", start=BEFORE_THE_HOUR)
    longest = max(map(len, frames))
    assert [len(frame) for frame in frames].count(longest) == 3
    assert len(relayed(keys, frames).whole) == 2


def test_a_node_with_one_mask_keeps_that_of_the_usual_list():
    frames, keys = pushes(200, "aidon")
    exchange = relayed(keys, frames, budget=BUDGET._replace(takes_several_masks=False))
    shortest = min(map(len, frames))
    assert [len(frame) for frame in exchange.whole].count(shortest) <= 2


def test_more_lists_than_masks():
    frames = [in_hdlc(*[axdr.u32(n)] * (1 + n % 8)) for n in range(80)]
    assert relayed("plain", frames).airtime_us <= 1.05 * relayed(None, frames).airtime_us


def test_lists_that_move_alike_are_told_apart():
    rng = random.Random(1)
    frames = [
        in_hdlc(axdr.u32(rng.randrange(900, 910)), axdr.text("x" * (20 + n % 6))) for n in range(90)
    ]
    assert len(relayed("plain", frames).whole) == 6


def test_a_signed_number_crosses_zero():
    rng = random.Random(1)
    frames = [in_hdlc(axdr.i16(rng.randint(-5, 5)), axdr.text("x" * 30)) for _ in range(50)]
    exchange = relayed("plain", frames)
    assert len(exchange.whole) == 1
    assert exchange.questions <= 1


@pytest.mark.parametrize("protection", ["tag", "plain"])
@pytest.mark.parametrize("size", [500, 40], ids=["one segment", "several"])
def test_a_link_layer_that_counts_its_segments(protection, size):
    """No tag covers the control byte, and yet it must arrive as it was sent."""
    messages = sealed(protection, telegrams(80, "burgenland", interval=5))
    frames = [
        b"".join(link_layers.hdlc(message, size=size, control=0x10 + 2 * (n % 8)))
        for n, message in enumerate(messages)
    ]
    assert set(relayed(protection, frames).whole) <= set(frames[:8])


def test_a_message_that_does_not_parse_spoils_nothing():
    frames, _ = pushes(20, "wien", is_encrypted=False)
    frames[10] = b"".join(link_layers.hdlc(b"\x0f\0\0\0\0\0\x02\x09"))
    assert relayed(KEYS["plain"], frames).whole == [frames[0], frames[10]]


@pytest.mark.parametrize(
    ("name", "most_ms"), [("kamstrup_3p", 60), ("aidon_6525", 52), ("kaifa_ma304h3e", 52)]
)
def test_real_meters(name, most_ms):
    found = Framer().feed(shared(f"captures/dlms/no_{name}_sequence.bin").read_bytes())
    frames = [each for each in found if isinstance(each, bytes)]
    exchange = relayed("plain", frames)
    assert len(exchange.whole) == len({*map(len, frames)})
    assert exchange.mean_ms <= most_ms
