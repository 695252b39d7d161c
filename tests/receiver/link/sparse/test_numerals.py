import pytest
from hypothesis import given
from hypothesis import strategies as st

from p1link.mask import nibble_at
from p1relay.link.sparse.numerals import Glyphs, Integer, TimeOfDay

DECIMAL = Glyphs([5, 4, 3, 1], (10,) * 4, b"0123456789")


@pytest.mark.parametrize(
    ("numeral", "image", "value"),
    [
        (DECIMAL, b"(1.234", 1234),
        (Integer(1, 3), b"\x12\xff\xfe", 65_534),
        (Integer(1, 3, is_signed=True), b"\x10\xff\xfe", -2),
        (TimeOfDay(0), bytes([23, 59, 58]), 86_398),
    ],
)
def test_reading(numeral, image, value):
    assert numeral.read(image) == value


@given(st.sampled_from([DECIMAL, Integer(1, 5), Integer(2, 4, True), TimeOfDay(3)]), st.data())
def test_the_last_nibbles_give_the_value_modulo_their_modulus(numeral, data):
    value = data.draw(st.integers(numeral.values[0], numeral.values[-1]))
    image = bytearray(6)
    numeral.write(image, value)
    assert numeral.read(bytes(image)) == value
    for count, modulus in enumerate(numeral.moduli):
        known = {nibble: nibble_at(image, nibble) for nibble in numeral.nibbles[:count]}
        assert numeral.residue(known) == (modulus, value % modulus)


def test_nibbles_that_are_no_digits():
    assert DECIMAL.residue({11: 0xA}) is None
    assert TimeOfDay(0).residue({5: 0xF, 4: 0xF}) is None
