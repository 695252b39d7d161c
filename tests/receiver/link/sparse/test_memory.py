"""A gateway that restarts with the predictor's memory, and one whose memory is of no use."""

import random
from datetime import timedelta
from zlib import crc32

import pytest
from hypothesis import given
from hypothesis import strategies as st

from p1relay.decoding.transport.keys import Keys
from p1relay.link.sparse.receiver import pack_memory, unpack_memory
from p1sim import meter
from tests.receiver.link.sparse.exchange import (
    BUDGET,
    KEY,
    KEYS,
    edited,
    pushes,
    relayed,
    sealed,
    telegrams,
)

SLOWEST = BUDGET._replace(body_limit=92)  # SF12


@pytest.mark.parametrize("protection", KEYS)
@pytest.mark.parametrize("hours_away", [0, 9, 24 * 40])
def test_a_restart_needs_no_whole_frame(protection, hours_away):
    memory = relayed(protection, sealed(protection, telegrams(3))).memories[-1]
    later = telegrams(10, start=meter.DEFAULT_START + timedelta(hours=hours_away), seed=2)
    later = [edited(text, b"1.8.0(0133", b"1.8.0(0134") for text in later]
    frames = sealed(protection, later, 1003 + 360 * hours_away)
    exchange = relayed(protection, frames[:1], memory=memory, budget=SLOWEST)
    assert exchange.whole == []
    assert exchange.airtime_us < 0.25 * relayed(None, frames[:1], budget=SLOWEST).airtime_us
    assert exchange.relay(frames[1:]).delivered == frames
    assert exchange.whole == []


@pytest.mark.mostly_long(quick=2)
@pytest.mark.parametrize("layout", ["aidon", "kaifa", "netznoe", "e450"])
def test_every_list_is_remembered(layout):
    frames, keys = pushes(300, layout, start=meter.DEFAULT_START.replace(minute=59, second=0))
    lengths = {*map(len, frames[:60])}
    memory = relayed(keys, frames[:60]).memories[-1]
    assert lengths == {*map(len, frames)}
    for first in range(280, 285):
        assert relayed(keys, frames[first:], memory=memory).whole == []


def test_a_word_that_changed_before_the_restart_is_remembered():
    words = [b"LOW"] * 5 + [b"TOP"] * 5 + [b"LOW"] * 5
    texts = [
        edited(text, b"96.13.0()", b"96.13.0(%s)" % word)
        for text, word in zip(telegrams(15), words, strict=True)
    ]
    for restart in (7, 12):
        memory = relayed("plain", texts[:restart]).memories[-1]
        assert relayed("plain", texts[restart:][:3], memory=memory).whole == []


def test_it_holds_no_key_and_nothing_that_the_meter_encrypted():
    frames = sealed("tag", telegrams(1))
    (memory,) = relayed("tag", frames).memories
    assert unpack_memory(memory) == frames
    assert len(memory) == len(frames[0]) + 7
    assert KEY not in memory


def test_it_is_handed_over_rarely():
    frames = [meter.with_crc(b"/ABC5\r\n\r\n1.8.0(%06d*Wh)\r\n!" % n) for n in range(2100)]
    assert len(relayed("plain", frames).memories) == 2
    rng = random.Random(1)
    texts = telegrams(30, "dsmr5")
    texts = [edited(t, b"96.13.0()", b"96.13.0(%s)" % (b"41" * rng.randrange(99))) for t in texts]
    assert len(relayed("plain", texts).memories) == 8


def _of_another_version(memory):
    content = b"\x02" + memory[1:-4]
    return content + crc32(content).to_bytes(4)


@pytest.mark.parametrize(
    "spoil",
    [
        lambda memory: memory[:-1],
        lambda memory: memory[:50] + b"\0\0" + memory[52:],
        lambda memory: b"",
        _of_another_version,
        lambda memory: pack_memory([b"", b"\x7e", b"\xdb\x08", b"\x0f"]),
        lambda memory: pack_memory([meter.encrypt(telegrams(1)[0], 999, bytes(16))]),
    ],
    ids=["cut", "damaged", "empty", "another version", "no frames", "another key"],
)
def test_a_useless_memory_costs_one_whole_frame(spoil):
    frames = sealed("tag", telegrams(10))
    memory = spoil(relayed("tag", frames[:5]).memories[-1])
    exchange = relayed("tag", frames[5:], memory=memory)
    assert exchange.whole == [frames[5]]
    assert unpack_memory(exchange.memories[-1]) == [frames[5]]


def test_with_sparse_frames_off_it_is_not_used():
    frames = telegrams(4)
    exchange = relayed(None, frames[2:], memory=relayed(Keys(), frames[:2]).memories[-1])
    assert (exchange.whole, exchange.bodies) == (frames[2:], [])


@given(st.lists(st.binary(max_size=40), max_size=6))
def test_frames_come_back_as_they_went_in(frames):
    assert unpack_memory(pack_memory(frames)) == frames
