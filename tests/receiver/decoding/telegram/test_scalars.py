import pytest

from p1relay import MeterReader
from tests.receiver.decoding.telegrams import as_unknown, fields_of, telegram


def in_hex(text):
    return text.encode().hex().upper()


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        (f"0-0:96.1.1({in_hex('E00770123')})", {"meter_id": "E00770123"}),
        (f"0-0:96.1.1({in_hex(' KA6U 01')}0000)", {"meter_id": "KA6U 01"}),
        ("0-0:96.1.1(0000271828)", {"meter_id": "0000271828"}),
        ("0-0:96.1.1(21242829)", {"meter_id": "21242829"}),  # not "!$()"
        ("0-0:42.0.0(TST10203040)", {"meter_id": "TST10203040"}),
        ("1-0:0.0.0(31415961)", {"meter_id": "31415961"}),
        ("0-0:96.1.1()", {}),
        (f"0-0:96.13.0({in_hex('Coupure à 9 h')})", {"message": "Coupure à 9 h"}),
        (f"0-0:96.13.0({'4F' * 1024})", {"message": "O" * 1024}),
        ("0-0:96.13.0(Back at (about) noon!)", {"message": "Back at (about) noon!"}),
        ("0-0:96.13.0(FFFFFFFF)", {"message": ""}),
        ("0-0:96.13.0()", {"message": ""}),
        ("0-0:96.13.1(3037)", {"message_code": "07"}),
        ("0-0:96.13.5(4869)", {"message_channel_5": "Hi"}),
        ("0-0:96.14.0(0002)", {"tariff": 2}),
        ("0-0:96.14.0(Tariff 3)", {"tariff": 3}),
        (f"0-0:96.14.0({in_hex('T1')})", {"tariff": 1}),
        (f"0-0:96.14.0({in_hex('0002')})", {"tariff": 2}),
        ("0-0:96.50.68(ON)", {"breaker_state": 1}),
        ("0-0:96.50.68(OFF)", {"breaker_state": 0}),
        ("0-0:96.13.0(" + "\xff" * 1024 + ")", {"message": ""}),
        ("0-0:96.13.0(Hello\xff\xff\0)", {"message": "Hello"}),
        ("0-0:0.0.0(660000001234)", {"meter_id": "660000001234"}),
        ("0-0:C.1.0(90817263)", {"meter_id": "90817263"}),
        (f"0-0:96.1.1({'20' * 16})", {}),
        (f"0-0:96.1.2({in_hex('541440012345678900')})", {"ean": "541440012345678900"}),
        *((f"0-{n}:96.1.2({b * 18})", {}) for n in "01" for b in ("20", "00", "30", "FF", " ", "")),
        ("0-0:96.3.10(OFF)", {"breaker_state": 0}),
        ("0-2:96.3.10(1)", {"relay_2_state": 1}),
        ("0-0:96.7.9(00012)", {"long_power_failures": 12}),
    ],
    ids=lambda value: str(value)[:40],
)
def test_identifiers_messages_and_states(line, expected):
    assert fields_of(line) == expected


@pytest.mark.parametrize(
    "line",
    ["0-0:96.13.0(\xfe\xfe)", "0-0:96.13.0(C328)", "0-0:96.14.0(NIGHT)", "0-0:96.3.10(AJAR)"],
)
def test_what_is_no_text_or_no_known_word_is_unknown(line):
    assert fields_of(line) == as_unknown(line)


def test_the_best_identifier_names_the_meter_and_the_others_stay():
    fields = fields_of("1-0:0.0.0(77)", "0-0:96.1.0(00123)", "0-0:42.0.0(TST9)", "0-0:96.1.1()")
    assert fields == {"meter_id": "TST9", "serial_number": "00123", "device_address": "77"}


@pytest.mark.parametrize("model", ["MA110M", "T210-D", "ZE314", "MA304H4E"])
def test_a_model_names_no_meter_that_has_a_number(model):
    lines = f"0-0:96.1.1({in_hex(model)})", f"0-0:96.1.0({in_hex('41200377')})"
    assert fields_of(*lines) == {"meter_id": "41200377", "equipment_id": model}
    assert fields_of(lines[0]) == {"meter_id": model}


def test_json_is_one_line_of_printable_ascii_whatever_the_meter_says():
    hostile = '\x1b[2J\n"\\\x7f\x9b'
    frame = telegram(f"0-0:96.13.0({in_hex(hostile)})", "\x1b]0;x\x07(\x9b)", header="/A\x1b[1m")
    reading = MeterReader().read(frame)
    assert reading.fields["message"] == hostile
    assert reading.to_json().isascii()
    assert reading.to_json().isprintable()
