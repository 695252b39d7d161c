import pytest
from hypothesis import given
from hypothesis import strategies as st

from p1relay import Cause, RejectedError
from p1relay.decoding.transport.wrapping import unwrap
from p1sim import link_layers

WRAPS = [link_layers.hdlc, link_layers.blocks, link_layers.mbus]


@given(st.sampled_from(WRAPS), st.binary(min_size=20, max_size=600), st.integers(40, 252))
def test_another_message_is_wrapped_as_the_meter_would(wrap, content, size):
    message, other = b"\x0f" + content, b"\x0f" + content[::-1]
    frame = b"".join(wrap(message, size=size))
    wrapping = unwrap(frame)
    assert wrapping.message == bytes(frame[at] for at in wrapping.positions()) == message
    assert wrapping.wrap(other) == b"".join(wrap(other, size=size))


def test_a_frame_with_no_link_layer_is_its_own_message():
    wrapping = unwrap(b"/ABC5\r\n")
    assert (wrapping.message, wrapping.wrap(b"/XYZ5\r\n")) == (b"/ABC5\r\n", b"/XYZ5\r\n")
    with pytest.raises(ValueError, match="has 1 bytes, not 7"):
        wrapping.wrap(b"/")


@pytest.mark.parametrize("wrap", WRAPS)
def test_only_one_whole_sound_message_is_unwrapped(wrap):
    parts = wrap(b"\x0f" + bytes(250), size=100)
    whole = b"".join(parts)
    for frame, cause in (
        (whole[:50] + b"\1" + whole[51:], Cause.CRC),
        (whole[:-1], Cause.LENGTH),
        (whole + b"\0", Cause.LENGTH),
        (whole * 2, Cause.LENGTH),
        (b"".join(parts[:2]), Cause.LENGTH),
        (b"".join(parts[1:]), Cause.LENGTH),
    ):
        with pytest.raises(RejectedError) as caught:
            unwrap(frame)
        assert caught.value.cause == cause
