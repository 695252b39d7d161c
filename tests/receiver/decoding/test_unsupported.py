from itertools import islice
from random import Random

import pytest

from p1relay import Cause, Keys, decode
from p1relay.decoding.unsupported import name_unsupported
from p1sim import meter
from tests.receiver.decoding.telegrams import ENERGY, KEY, telegram
from tests.support.serial_line import with_parity

NOISE = Random(7).randbytes(300)
UNENDED = telegram(ENERGY, "1-0:1.7.0(0000.25*kW)", crc=False).removesuffix(b"!\r\n")
OBJECTS = [
    b"\x02\x02\x00\x03\x01\x00%c\x07\x00\xff\x02\x06\0\0\1\2" % c for c in (1, 2, 21, 41, 61)
]
HISTORIC_TIC = (
    b'\x02\nADCO 031700000042 <\r\nOPTARIF HC.. <\r\nHCHC 001234567 "\r\nPAPP 01250 )\r\x03'
)
STANDARD_TIC = b"\x02\nADSC\t031700000042\t.\r\nVTIC\t02\tJ\r\nEAST\t001234567\t+\r\x03"
KINDS = {
    "Stoen": b"/TST5G11\r\n\r\n\x00\x82\x01\x31\x30\0\0\0\0" + NOISE + b"!1F2E\r\n",
    "no end mark": UNENDED,
    "Czech": b"\x0f\x00\x00\x00\x09\x00\x02\x02\x16\x01\x01\x05" + b"".join(OBJECTS),
    "Netz OÖ": b"\x68\x5f\x5f\x68\x53\xf0\x5b" + NOISE[:92] + b"\x00\x16",
    "SML": b"\x1b" * 4 + b"\x01" * 4 + b"\x76\x05" + NOISE + b"\x1b" * 4 + b"\x1a\x00\x4e\x21",
    "Linky": HISTORIC_TIC,
}
FORMS = {
    "raw": bytes,
    "hex": lambda data: data.hex(" ").encode(),
    "log": lambda data: b"".join(
        b"(V) %b\n" % data[at : at + 16].hex(" ").encode() for at in range(0, len(data), 16)
    ),
}


@pytest.mark.parametrize("keys", [None, Keys(KEY)], ids=["no key", "a key"])
@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("words", KINDS)
def test_each_kind_is_named_once_and_no_cable_is_blamed(words, form, keys):
    (result,) = decode(FORMS[form](KINDS[words] * 3), keys)
    assert (result.cause, words in str(result)) == (Cause.UNSUPPORTED, True)
    assert "cable" not in str(result)


@pytest.mark.parametrize("form", [bytes, with_parity])
@pytest.mark.parametrize("frame", [HISTORIC_TIC, STANDARD_TIC], ids=["historic", "standard"])
def test_a_linky_is_named_in_either_mode_even_if_read_with_its_parity(frame, form):
    (result,) = decode(form(frame * 3))
    assert (result.cause, "Linky" in str(result)) == (Cause.UNSUPPORTED, True)


def test_a_meter_that_only_calls_for_a_reader_is_named_too():
    assert "Netz OÖ" in name_unsupported(b"\x10\x40\xf0\x30\x16" * 2)


@pytest.mark.parametrize("layout", meter.LAYOUT_NAMES)
def test_no_stretch_of_a_readable_meter_is_taken_for_one(layout):
    random = Random(layout)
    first, second = islice(meter.frames(layout), 2)
    for _ in range(40):
        cut = first[: random.randrange(len(first))]
        assert name_unsupported(cut + random.randbytes(60) + second) is None


def test_nor_is_noise_or_one_telegram_that_stops_at_a_line_end():
    assert name_unsupported(Random(1).randbytes(16000)) is None
    assert name_unsupported(UNENDED + UNENDED[:30]) is None
