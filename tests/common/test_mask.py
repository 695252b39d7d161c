import pytest
from hypothesis import given
from hypothesis import strategies as st

from p1link.mask import WANTS_DIGEST, StandingMasks, nibble_at, unpack_mask
from p1link.packets import FormatError
from p1relay.link.sparse.masks import fitting_mask, pack_mask, place_sample


def test_each_kind_of_step():
    mask = unpack_mask(bytes([0x80, 100, 3 << 3 | 2, 2 << 3 | 6, 1 << 3 | 0, 1 << 3 | 7]))
    assert (mask.frame_length, mask.wants_digest) == (100, True)
    assert mask.nibbles == [7, 9, 140, 141]
    assert mask.pick(bytes(range(100))) == b"\x34\x46"


def test_a_mask_fits_one_length_or_the_three_below_it_too():
    for start, lengths in ((b"\0\x64", [100]), (b"\x40\x64", [97, 98, 99, 100])):
        assert [size for size in range(200) if unpack_mask(start).fits(bytes(size))] == lengths


@pytest.mark.parametrize(
    "data", [b"", b"\x40\x06\x05", b"\0", b"\0\x04\x05", b"\x20\x00" + b"\xff" * 9]
)
def test_a_mask_that_reaches_too_far_is_refused(data):
    with pytest.raises(FormatError):
        unpack_mask(data)


@given(st.integers(1, 8192), st.integers(56, 247), st.booleans(), st.randoms())
def test_the_node_picks_what_the_gateway_meant(length, body_limit, wants_digest, rng):
    frame = rng.randbytes(64) * 128
    wanted = [rng.randrange(2 * length) for _ in range(rng.randrange(300))]
    mask = fitting_mask(length, wanted, body_limit, WANTS_DIGEST * wants_digest)
    packed = pack_mask(mask)
    sample = unpack_mask(packed).pick(frame)
    assert max(len(packed), len(sample) + 8 * wants_digest) <= body_limit
    assert place_sample(mask, sample) == {each: nibble_at(frame, each) for each in mask.nibbles}
    assert set(wanted[:1]) <= set(mask.nibbles)


def test_standing_masks_are_chosen_by_length_and_replaced_together():
    masks = StandingMasks()
    masks.replace(b"\0\x28\x01" + b"\0" + b"\x81\0\x02")
    assert masks.for_frame(bytes(40), 56).nibbles == [1]
    assert masks.for_frame(bytes(256), 56).nibbles == [1, 3]
    assert masks.for_frame(bytes(41), 56) is None
    masks.replace(b"\0\x29\x01")
    assert [size for size in range(1, 300) if masks.for_frame(bytes(size), 56)] == [41]
    masks.replace(b"\0\0")
    assert masks.for_frame(bytes(41), 56) is None


def test_a_mask_whose_packet_would_be_too_long_is_not_used():
    masks = StandingMasks()
    masks.replace(b"\x80\x64\xff\xff")
    assert masks.for_frame(bytes(100), 70).sparse_size == 70
    assert masks.for_frame(bytes(100), 69) is None


@pytest.mark.parametrize("masks", [[b"\0\x28\x01"] * 7, [b"\x01\0" + b"\xff" * 5] * 2, [b"\0"]])
def test_faulty_standing_masks_leave_the_earlier_ones(masks):
    standing = StandingMasks()
    standing.replace(b"\0\x29\x01")
    with pytest.raises(FormatError):
        standing.replace(b"\0".join(masks))
    assert standing.for_frame(bytes(41), 56)
