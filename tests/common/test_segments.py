"""The framer on HDLC and M-Bus."""

from itertools import islice

import pytest
from hypothesis import given
from hypothesis import strategies as st

from p1link import segments
from p1link.framing import (
    DAMAGED,
    MAX_FRAME_BYTES,
    OVERSIZE,
    SILENCE_MS,
    TRUNCATED,
    Framer,
)
from p1sim import link_layers, meter
from tests.common.test_framing import (
    KEY,
    PLAIN,
    SEALED,
    assert_any_split_is_alike,
    found_in,
    whole_frames_in,
)

CLEAR = list(islice(meter.telegrams("netznoe"), 3))
TAGLESS = [meter.encrypt(clear, n, KEY, security=0x20) for n, clear in enumerate(CLEAR)]
WRAPS = {
    "hdlc": link_layers.hdlc,
    "hdlc segments": lambda message: link_layers.hdlc(message, size=100),
    "blocks": lambda message: link_layers.blocks(message, size=100),
    "long blocks": lambda message: link_layers.blocks(message, size=200),
    "mbus": lambda message: link_layers.mbus(message, size=100),
    "mbus with L=01": lambda message: link_layers.mbus(message, size=252),
}
each_wrap = pytest.mark.parametrize("wrap", WRAPS.values(), ids=WRAPS)
in_three = pytest.mark.parametrize("name", ["hdlc segments", "blocks", "mbus"])


def frames_of(wrap, messages=TAGLESS):
    return [b"".join(wrap(message)) for message in messages]


def test_the_crc_is_x25():
    assert segments.crc_x25(b"123456789", 0, 9) == 0x906E


@each_wrap
@pytest.mark.parametrize("messages", [CLEAR, TAGLESS, PLAIN, SEALED], ids=range(4))
def test_a_frame_is_all_segments_and_comes_with_its_last_byte(wrap, messages):
    framer = Framer()
    for frame in frames_of(wrap, messages):
        assert framer.feed(frame[:-1]) == []
        assert framer.feed(frame[-1:]) == [frame]
    assert (framer.flush(), framer.skipped) == ([], 0)


@each_wrap
def test_joining_anywhere_loses_only_that_frame(wrap):
    first, second, _ = frames_of(wrap)
    envelope = first.index(b"\xdb\x08")
    for start in range(1, len(first)):
        *others, last = whole_frames_in(first[start:] + second)
        assert last == second
        # With no trace of its segment left, an envelope passes for a bare one.
        assert not others or 0 <= envelope - start <= 10


@each_wrap
def test_a_push_that_restarts_anywhere_loses_only_itself(wrap):
    first, second, third = frames_of(wrap)
    for end in range(1, len(second) - 1):
        assert whole_frames_in(first + second[:end] + third) == [first, third], end


@each_wrap
def test_no_damaged_byte_gets_through(wrap):
    first, second, _ = frames_of(wrap)
    for position in range(len(first)):
        damaged = bytearray(first)
        damaged[position] ^= 0x04
        assert whole_frames_in(bytes(damaged) + second) == [second], position


@each_wrap
def test_a_damaged_payload_is_one_fault(wrap):
    first, second, _ = frames_of(wrap)
    fault, following = found_in(first[:50] + bytes([first[50] ^ 1]) + first[51:] + second)
    assert (fault[0], following) == (DAMAGED, second)


@pytest.mark.parametrize("name", ["blocks", "mbus"])
@pytest.mark.parametrize("order", [(0, 2), (1, 2), (0, 1), (0, 1, 1, 2), (0, 2, 1), (2,)], ids=str)
def test_numbered_segments_must_all_come_in_order(name, order):
    parts, following = WRAPS[name](TAGLESS[0]), frames_of(WRAPS[name])[1]
    assert whole_frames_in(*(parts[n] for n in order), following) == [following]


@in_three
def test_any_remnant_between_two_segments_keeps_them_apart(name):
    early, late = WRAPS[name](CLEAR[0]), WRAPS[name](CLEAR[1])
    for remnant in (early[1][:1], early[1][:30], late[0][-1:], late[0][-30:], b"\0"):
        assert whole_frames_in(early[0], remnant, *late[1:]) == []


@pytest.mark.parametrize(
    ("name", "own_pause_ms", "interval_ms"),
    [("hdlc segments", 160, 1000), ("blocks", 3000, 5000), ("mbus", 160, 5000)],
)
def test_a_pause_keeps_the_head_of_one_message_from_the_tail_of_the_next(
    name, own_pause_ms, interval_ms
):
    early, late = WRAPS[name](CLEAR[0]), WRAPS[name](CLEAR[1])
    framer = Framer()
    assert framer.feed(early[0]) == []
    assert own_pause_ms < framer.silence_ms < interval_ms
    assert [fault.kind for fault in framer.flush()] == [TRUNCATED]
    assert (framer.feed(b"".join(late[1:])), framer.silence_ms) == ([], SILENCE_MS)


def test_segments_of_two_senders_are_not_joined():
    ours = link_layers.hdlc(CLEAR[0], size=200)
    theirs = link_layers.hdlc(CLEAR[0], b"\x03\x05", size=200)
    assert whole_frames_in(ours[0], theirs[1]) == []


def test_one_flag_may_close_a_segment_and_open_the_next():
    frames = [
        b"~" + b"".join(part[1:] for part in WRAPS["hdlc segments"](message)) for message in CLEAR
    ]
    assert found_in(frames[0] + frames[1][1:] + b"~~" + frames[2]) == frames


def test_a_block_may_span_segments_and_each_block_may_have_llc_bytes():
    first = link_layers.LLC + b"\xe0\x40\0\1\0\0" + link_layers.with_length(CLEAR[0][:200])
    last = link_layers.LLC + b"\xe0\xc0\0\2\0\0" + link_layers.with_length(CLEAR[0][200:])
    frame = link_layers.hdlc_segment(first[:90], has_more=True)
    frame += link_layers.hdlc_segment(first[90:]) + link_layers.hdlc_segment(last)
    assert found_in(frame * 2) == [frame] * 2


@pytest.mark.parametrize("length", range(1, 7))
def test_a_segment_that_ends_within_a_block_header_is_one_fault(length):
    block = b"\xe0\x40\0\1\0\0" + link_layers.with_length(CLEAR[0][:100])
    cut_header = b"\xe0\xc0\0\2\0\0"[:length]
    [fault] = found_in(*link_layers.mbus(block + cut_header, size=len(block)))
    assert fault[0] == TRUNCATED


def test_a_meter_that_leaves_out_the_llc_bytes():
    frame = link_layers.hdlc_segment(TAGLESS[0])
    assert found_in(frame * 2) == [frame] * 2


def test_an_hdlc_header_in_ciphertext_is_not_a_start():
    content = b"\x30\0\0\0\1" + link_layers.hdlc_segment(bytes(40)) + bytes(20)
    envelope = b"\xdb\x08METER123" + link_layers.with_length(content)
    for frame in (envelope, *link_layers.hdlc(envelope), *link_layers.mbus(envelope)):
        assert found_in(frame * 2) == [frame] * 2


def test_an_hdlc_header_with_any_flipped_bit_is_not_one():
    [segment] = link_layers.hdlc(CLEAR[0])
    header_size = segments.read_header(segment, 0, len(segment)).payload
    for bit in range(8 * header_size):
        damaged = bytearray(segment)
        damaged[bit // 8] ^= 1 << bit % 8
        assert segments.read_header(bytes(damaged), 0, len(damaged)) is None, bit


@pytest.mark.parametrize("name", ["hdlc", "hdlc segments", "blocks"])
def test_the_size_limit(name):
    wrap = WRAPS[name]
    following = frames_of(wrap)[0]
    fault, found = found_in(*wrap(b"\x0f" + bytes(MAX_FRAME_BYTES)), following)
    assert (fault[0], found) == (OVERSIZE, following)


@pytest.mark.parametrize("lost", range(1, 12))
def test_a_bare_envelope_without_a_tag_does_not_end_in_the_next_one(lost):
    assert whole_frames_in(TAGLESS[0][:-lost], TAGLESS[1]) == [TAGLESS[1]]


def test_a_bare_envelope_without_a_tag_may_end_like_a_start():
    frame = TAGLESS[0][:-1] + b"\xdb"
    assert found_in(frame * 2) == [frame] * 2


def test_headers_that_claim_much_cost_no_more_than_their_bytes(monkeypatch):
    checked, real = [], segments.crc_x25

    def counting(data, start, end):
        checked.append(end - start)
        return real(data, start, end)

    monkeypatch.setattr(segments, "crc_x25", counting)
    for payload in (link_layers.LLC, b"\x0f\0\0"):
        stream = (link_layers.hdlc_segment(payload + bytes(2028))[:12] + b"~" * 5) * 1000
        checked.clear()
        assert whole_frames_in(stream) == []
        assert sum(checked) < 4 * len(stream)


_FRAMES = [frame for wrap in WRAPS.values() for frame in frames_of(wrap, [CLEAR[0], TAGLESS[1]])]
_SEGMENTS = [part for wrap in WRAPS.values() for part in wrap(TAGLESS[0])]
_WHOLE = st.sampled_from([*_FRAMES, *_SEGMENTS, *TAGLESS, PLAIN[0], SEALED[0]])
_PARTS = st.one_of(
    _WHOLE,
    st.builds(lambda part, end: part[:end], _WHOLE, st.integers(-20, 120)),
    st.builds(lambda part, start: part[start:], _WHOLE, st.integers(-20, 30)),
    st.binary(max_size=12),
)


@given(st.lists(st.tuples(st.binary(max_size=60), st.sampled_from(_FRAMES)), max_size=5))
def test_noise_between_frames(pairs):
    stream = b"".join(noise + frame for noise, frame in pairs)
    assert whole_frames_in(stream) == [frame for _, frame in pairs]


@given(st.lists(_PARTS, max_size=8).map(b"".join), st.data())
def test_any_split_gives_the_same_result(stream, data):
    assert_any_split_is_alike(stream, data)
