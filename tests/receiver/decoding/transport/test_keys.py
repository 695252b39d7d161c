import pytest

from p1relay import Keys, parse_key
from tests.receiver.decoding.telegrams import KEY


@pytest.mark.parametrize(
    "text",
    [KEY.hex(), KEY.hex(" ").upper(), KEY.hex("-", 4), KEY.hex(":"), f" 0x{KEY.hex()}\n"],
)
def test_a_key_as_people_copy_it(text):
    assert parse_key(text) == KEY


@pytest.mark.parametrize(
    ("text", "words"), [("C0FFEE" * 5, "has 30"), ("C0FFEE" * 6, "has 36"), ("C0FFEEO0", "digit 7")]
)
def test_a_bad_key_is_named_but_not_echoed(text, words):
    with pytest.raises(ValueError, match=words) as caught:
        parse_key(text)
    assert "C0FFEE" not in str(caught.value)


def test_keys_do_not_show_in_a_log():
    assert repr(Keys(KEY, KEY)) == "Keys()"
