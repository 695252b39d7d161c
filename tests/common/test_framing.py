from itertools import islice, pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st

from p1link.framing import MAX_FRAME_BYTES, OVERSIZE, TRUNCATED, Fault, Framer
from p1link.segments import ends_in_lead
from p1sim import meter
from tests.support.properties import given_slow

KEY = bytes(range(16))
PLAIN = list(islice(meter.frames("dsmr5"), 3))
SEALED = list(islice(meter.frames("t210dr", key=KEY), 3))
both_kinds = pytest.mark.parametrize("frames", [PLAIN, SEALED], ids=["plain", "dlms"])


def found_in(*pieces):
    framer = Framer()
    found = [item for piece in pieces for item in framer.feed(piece)] + framer.flush()
    return [(item.kind, item.data) if isinstance(item, Fault) else item for item in found]


def whole_frames_in(*pieces):
    return [item for item in found_in(*pieces) if isinstance(item, bytes)]


def assert_any_split_is_alike(stream, data):
    cuts = sorted(data.draw(st.lists(st.integers(0, len(stream)), max_size=12)))
    pieces = [stream[start:end] for start, end in pairwise([0, *cuts, len(stream)])]
    expected = found_in(stream)
    assert found_in(*pieces) == expected
    assert found_in(*(bytes([byte]) for byte in stream)) == expected


def telegram_of(size):
    return meter.with_crc(b"/ABC5\r\n\r\n0-0:96.13.0(" + b"4" * (size - 31) + b")\r\n!")


def dlms_of(size):
    return meter.encrypt(bytes(size - 30), 1, KEY)


@both_kinds
def test_a_frame_is_handed_over_with_its_last_byte(frames):
    framer = Framer()
    assert framer.feed(frames[0][:-1]) == []
    assert framer.feed(frames[0][-1:]) == [frames[0]]


@pytest.mark.parametrize(
    ("size", "length"), [(40, b"\x39"), (150, b"\x81\xa7"), (300, b"\x82\x01")]
)
def test_all_three_length_forms(size, length):
    frame = meter.encrypt(bytes(size), 1, KEY)
    assert frame[10:].startswith(length)
    assert found_in(frame * 2) == [frame] * 2


@both_kinds
def test_joining_anywhere_loses_only_that_frame(frames):
    for start in range(1, len(frames[0])):
        assert found_in(frames[0][start:] + frames[1]) == [frames[1]]


@both_kinds
def test_a_frame_that_stops_anywhere_does_not_take_the_next_with_it(frames):
    for end in range(1, len(frames[1])):
        found = found_in(frames[0] + frames[1][:end] + frames[2])
        assert (found[0], found[-1]) == (frames[0], frames[2])
        assert len(found) <= 3


@both_kinds
def test_half_a_frame_is_a_fault(frames):
    half = frames[0][:200]
    assert found_in(half) == [(TRUNCATED, half)]
    assert found_in(half + frames[1]) == [(TRUNCATED, half), frames[1]]


def test_start_and_end_marks_inside_a_telegram():
    telegram = meter.with_crc(b"/ABC5/2x\r\n\r\n0-0:96.13.0(and/or! /XYZ5 \xdb\x08 !12AB)\r\n!")
    assert found_in(telegram * 2) == [telegram] * 2


@pytest.mark.parametrize("before", [b"", b"/ABC5\r\n\r\n"], ids=["between frames", "in a telegram"])
def test_a_line_that_is_no_header_does_not_become_one_as_it_leaves_the_buffer(before):
    stream = before + b"/XYZ5 (text) /X\n1-0:1.8.0(1*kWh)" + bytes(200)
    assert found_in(*(bytes([byte]) for byte in stream)) == found_in(stream)


def test_a_telegram_and_another_header_inside_ciphertext():
    content = b"\x30\0\0\0\1" + PLAIN[0] + b"\xdb\x08STRANGER\x20\x30" + bytes(40)
    frame = b"\xdb\x08METER123\x82" + len(content).to_bytes(2) + content
    assert found_in(frame * 2) == [frame] * 2


def test_a_tag_that_ends_like_a_start_is_not_counted_as_skipped():
    frame = SEALED[0][:-1] + b"\xdb"
    framer = Framer()
    assert framer.feed(frame * 2) + framer.flush() == [frame] * 2
    assert framer.skipped == 0


@pytest.mark.parametrize("ending", [b"!\r\n", b"!A3\r\n", b"!12AB\0\r\n", b"!12AB"])
def test_short_and_absent_crcs(ending):
    telegram = b"/ABC5\r\n\r\n1-0:1.8.0(1*kWh)\r\n" + ending
    assert found_in(telegram * 2) == [telegram] * 2


@pytest.mark.parametrize("frame_of", [telegram_of, dlms_of])
def test_the_size_limit(frame_of):
    largest = frame_of(MAX_FRAME_BYTES)
    assert len(largest) == MAX_FRAME_BYTES
    assert found_in(largest) == [largest]
    fault, following = found_in(frame_of(MAX_FRAME_BYTES + 1) + largest)
    assert (fault[0], following) == (OVERSIZE, largest)


def test_a_telegram_that_never_ends_is_one_fault():
    found = found_in(b"/ABC5\r\n\r\n", b"1-0:1.8.0(1*kWh)\r\n" * 50_000, PLAIN[0])
    assert [found[0][0], *found[1:]] == [OVERSIZE, PLAIN[0]]


# But not what is left of a segment, which keeps the envelope in it from passing for a bare one.
_NOISE = st.binary(max_size=60).filter(lambda noise: not ends_in_lead(noise, 0, len(noise)))


@given(st.lists(st.tuples(_NOISE, st.sampled_from(PLAIN + SEALED)), max_size=5))
def test_noise_between_frames(pairs):
    stream = b"".join(noise + frame for noise, frame in pairs)
    assert whole_frames_in(stream) == [frame for _, frame in pairs]


_MARKS = [b"/", b"/ABC5", b"\r\n", b"\r\n\r\n", b"\n!", b"\xdb\x08", b"\x30", b")", b"x" * 4050]
_PARTS = st.one_of(
    st.sampled_from(PLAIN + SEALED + _MARKS),
    st.builds(lambda frame, end: frame[:end], st.sampled_from(PLAIN + SEALED), st.integers(0, 900)),
    st.binary(max_size=12),
)


@given_slow(st.lists(_PARTS, max_size=14).map(b"".join), st.data(), quick=30)
def test_any_split_gives_the_same_result(stream, data):
    assert_any_split_is_alike(stream, data)
