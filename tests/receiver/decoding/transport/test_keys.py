import pytest

from p1relay import Keys, parse_key
from p1relay.decoding.transport.keys import parse_auth_key
from tests.receiver.decoding.telegrams import KEY


@pytest.mark.parametrize(
    "text",
    [KEY.hex(), KEY.hex(" ").upper(), KEY.hex("-", 4), KEY.hex(":"), f" 0x{KEY.hex()}\n"],
)
def test_a_key_as_people_copy_it(text):
    assert parse_key(text) == KEY


@pytest.mark.parametrize(
    "between", "\u2010\u2011\u2013\u2014\u2212\xad\u200b\u2060\ufeff\xa0\u202f"
)
def test_a_key_as_a_pdf_gives_it(between):
    text = between.join(["0001", "0203", "0405", "0607", "0809", "0A0B", "0C0D", "0E0F"])
    assert parse_key(f"\u202a\u201c{text}\u201d{between}") == KEY


def test_a_ligature_is_two_digits():
    assert parse_key("\ufb00" * 16) == b"\xff" * 16


@pytest.mark.parametrize(
    ("text", "words"), [("C0FFEE" * 5, "has 30"), ("C0FFEE" * 6, "has 36"), ("C0FFEEO0", "digit 7")]
)
def test_a_bad_key_is_named_but_not_echoed(text, words):
    with pytest.raises(ValueError, match=words) as caught:
        parse_key(text)
    assert "C0FFEE" not in str(caught.value)


def test_keys_do_not_show_in_a_log():
    assert repr(Keys(KEY, KEY)) == "Keys()"


@pytest.mark.parametrize("form", ["30{}", "31{}", "0x30 {}", '"30-{}"', "{}"])
@pytest.mark.parametrize("key", [KEY, b"\x30" + KEY[1:]])
def test_an_authentication_key_may_follow_its_security_byte(form, key):
    assert parse_auth_key(form.format(key.hex())) == key


def test_no_other_34_digits_are_a_key():
    with pytest.raises(ValueError, match=r"has 34$"):
        parse_auth_key("00" + KEY.hex())
    with pytest.raises(ValueError, match=r"has 34; .* give it as auth_key"):
        parse_key("30" + KEY.hex())
