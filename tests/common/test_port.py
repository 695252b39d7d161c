import pytest

from p1link.parity import PortFramer
from p1link.port import BAUD_RATES, CHARACTER_FORMATS, PARITY, SerialFormat
from tests.support.serial_line import OLD_TELEGRAM, with_parity

ON_THE_WIRE = with_parity(OLD_TELEGRAM)


def found_in(stream, piece=7, serial_format="9600 7E1"):
    framer = PortFramer(SerialFormat(serial_format))
    pieces = [framer.feed(stream[at : at + piece]) for at in range(0, len(stream), piece)]
    return [getattr(item, "kind", item) for items in (*pieces, framer.flush()) for item in items]


def test_every_usual_format_is_taken():
    names = [f"{rate} {character}" for rate in BAUD_RATES for character in CHARACTER_FORMATS]
    assert [SerialFormat(name).name for name in names] == names


@pytest.mark.parametrize(
    "text", ["2400 8e1", " 2400  8E1 ", "2400,8,E,1", "2400-8E1", "2400/8-E-1"]
)
def test_a_format_as_leaflets_write_it(text):
    serial_format = SerialFormat(text)
    assert (serial_format.name, serial_format.baud_rate) == ("2400 8E1", 2400)


@pytest.mark.parametrize("text", ["", "2400", "8E1", "1200 7E1", "9600 7O1", "9600 8N2", "fast"])
def test_another_format_is_refused_with_the_choices(text):
    with pytest.raises(ValueError, match=r"2400, .*115200.* 8N1, 8E1, 7E1"):
        SerialFormat(text)


@pytest.mark.parametrize(
    ("text", "unread_ms", "size"),
    [("115200 8N1", 500, 5760), ("2400 8E1", 4000, 960), ("115200 8N1", 4000, 16_384)],
)
def test_the_buffer_holds_what_the_line_can_bring(text, unread_ms, size):
    assert SerialFormat(text).buffer_bytes(unread_ms) == size


@pytest.mark.parametrize("piece", [1, 7, 10_000])
@pytest.mark.parametrize("telegram", [ON_THE_WIRE, OLD_TELEGRAM], ids=["with the bit", "stripped"])
def test_7e1_gives_the_meters_characters(telegram, piece):
    assert found_in(3 * telegram, piece) == 3 * [OLD_TELEGRAM]


@pytest.mark.parametrize("bit", range(8))
def test_any_flipped_bit_costs_its_telegram_and_no_other(bit):
    for at in range(len(ON_THE_WIRE)):
        damaged = bytearray(ON_THE_WIRE)
        damaged[at] ^= 1 << bit
        found = found_in(ON_THE_WIRE + damaged + ON_THE_WIRE)
        assert found == [OLD_TELEGRAM, PARITY, OLD_TELEGRAM], at


def test_the_first_telegram_is_checked_too():
    damaged = ON_THE_WIRE.replace(with_parity(b"(00042"), with_parity(b"(") + b"8" + b"00\xb4\xb2")
    assert found_in(damaged) == [PARITY]


@pytest.mark.parametrize("noise", [b"\x00", b"\x7f", b"\xff", b"\xfe\x01\x80"])
@pytest.mark.parametrize("telegram", [ON_THE_WIRE, OLD_TELEGRAM], ids=["with the bit", "stripped"])
def test_a_glitch_between_telegrams_costs_nothing(telegram, noise):
    assert found_in(3 * (noise + telegram)) == 3 * [OLD_TELEGRAM]


def test_endless_noise_is_reported_once():
    assert found_in(b"\xfe\x01\x80" * 1000) == [PARITY]


def test_eight_data_bits_pass_unchanged():
    telegram = OLD_TELEGRAM.replace(b"kWh", b"m\xb3")
    assert found_in(telegram, serial_format="9600 8E1") == [telegram]
