import json
import re
import statistics
from datetime import UTC, datetime
from itertools import islice, pairwise

import pytest
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes
from dsmr_parser import telegram_specifications
from dsmr_parser.parsers import TelegramParser

from p1sim import meter
from tests.support.environment import shared

KEY = bytes(range(16))


def take(count, layout="dsmr5", **options):
    return list(islice(meter.frames(layout, **options), count))


def column(telegrams, code):
    """The first bracket of one line, from each telegram."""
    pattern = re.compile(rb"\n" + re.escape(code.encode()) + rb"\(([^*)]*)")
    return [pattern.search(telegram)[1].decode() for telegram in telegrams]


def numbers(telegrams, code):
    return [float(text) for text in column(telegrams, code)]


@pytest.fixture(scope="module")
def day():
    """A Wednesday from local midnight, at one telegram a minute."""
    return take(1440, start=datetime(2026, 4, 14, 22, tzinfo=UTC), interval=60)


@pytest.mark.parametrize(
    ("layout", "key", "size"), [("smarty", KEY, 1234), ("t210dr", KEY, 511), ("dsmr5", None, 880)]
)
def test_frames_keep_the_size_of_the_real_meters(layout, key, size):
    assert {len(frame) for frame in take(300, layout, key=key, interval=300)} == {size}


@pytest.mark.parametrize(
    ("layout", "capture"), [("smarty", "lu_smarty_2026_gas.txt"), ("t210dr", "at_t210dr_a.txt")]
)
def test_layouts_have_the_lines_and_widths_of_real_telegrams(layout, capture):
    def shape(telegram):
        return re.sub(rb"\(.*", lambda found: re.sub(rb"[0-9A-F]", b"0", found[0]), telegram[:-6])

    real = shared(f"captures/telegrams/{capture}").read_bytes()
    assert shape(take(1, layout)[0]) == shape(real)


def test_another_parser_accepts_the_telegram_and_its_crc():
    reading = TelegramParser(telegram_specifications.V5).parse(take(1)[0].decode())
    assert str(reading.ELECTRICITY_USED_TARIFF_1.value) == "7412.906"
    assert reading.P1_MESSAGE_TIMESTAMP.value == meter.DEFAULT_START


def test_crc_matches_the_catalogue_and_a_bitwise_one():
    assert meter.with_crc(b"123456789") == b"123456789BB3D\r\n"
    for body in (b"/!", b"/A!", bytes(range(256))):
        assert int(meter.with_crc(body)[-6:], 16) == TelegramParser.crc16(body.decode("latin-1"))


def test_encrypt_rebuilds_a_real_frame():
    frame = shared("captures/frames/lu_smarty.bin").read_bytes()
    keys = json.loads(shared("captures/frames/keys.json").read_text())["lu_smarty.bin"]
    key, title, counter = bytes.fromhex(keys["key"]), frame[2:10], frame[14:18]
    keystream = Cipher(algorithms.AES(key), modes.CTR(title + counter + b"\0\0\0\2"))
    telegram = keystream.decryptor().update(frame[18:-12])
    assert meter.encrypt(telegram, int.from_bytes(counter), key, system_title=title) == frame


def test_frames_decrypt_to_the_telegrams_under_consecutive_counters():
    options = {"key": KEY, "auth_key": b"A" * 16, "first_counter": 255, "system_title": b"TITLE678"}
    for counter, frame, telegram in zip((255, 256), take(2, **options), take(2), strict=True):
        assert frame[:18] == b"\xdb\x08TITLE678\x82\x03\x81\x30" + counter.to_bytes(4)
        mode = modes.GCM(b"TITLE678" + frame[14:18], frame[-12:], min_tag_length=12)
        cipher = Cipher(algorithms.AES(KEY), mode).decryptor()
        cipher.authenticate_additional_data(b"\x30" + b"A" * 16)
        assert cipher.update(frame[18:-12]) + cipher.finalize() == telegram


@pytest.mark.parametrize(
    ("size", "length"), [(110, "7f"), (111, "8180"), (238, "81ff"), (239, "820100")]
)
def test_the_length_takes_its_shortest_form(size, length):
    assert meter.encrypt(bytes(size), 0, KEY)[10:].hex().startswith(length + "30")


def test_the_meter_falls_silent_when_its_counter_is_used_up():
    assert len(take(5, key=KEY, first_counter=0xFFFF_FFFE)) == 2


def test_the_seed_alone_decides():
    assert take(20, seed=7) == take(20, seed=7) != take(20, seed=8)


@pytest.mark.parametrize(
    ("start", "clocks"),
    [
        ("2026-03-29T00:59:55", ["260329015955W", "260329030005S"]),
        ("2026-10-25T00:59:55Z", ["261025025955S", "261025020005W"]),
        ("2026-12-31T23:59:55+01:00", ["261231235955W", "270101000005W"]),
    ],
)
def test_the_clock_is_central_european(start, clocks):
    assert column(take(2, start=datetime.fromisoformat(start)), "0-0:1.0.0") == clocks


def test_the_day_tariff_runs_from_seven_to_eleven_on_working_days(day):
    assert column(day, "0-0:96.14.0") == ["0001"] * 420 + ["0002"] * 960 + ["0001"] * 60
    assert column(take(1, start=datetime(2026, 4, 18, 10, tzinfo=UTC)), "0-0:96.14.0") == ["0001"]


@pytest.mark.parametrize("direction", [1, 2])
def test_registers_are_the_integral_of_power(day, direction):
    tariffs = [numbers(day, f"1-0:{direction}.8.{tariff}") for tariff in (1, 2)]
    assert all(register == sorted(register) for register in tariffs)
    booked_kwh = sum(register[-1] - register[0] for register in tariffs)
    assert 2 < booked_kwh < 30
    assert booked_kwh == pytest.approx(sum(numbers(day, f"1-0:{direction}.7.0")[1:]) / 60, abs=0.01)


def test_the_house_exports_only_by_day_and_has_peaks(day):
    exported = numbers(day, "1-0:2.7.0")
    assert max(exported[: 6 * 60] + exported[21 * 60 :]) == 0
    assert max(exported) > 1
    assert max(numbers(day, "1-0:1.7.0")) > 1.5


def test_gas_is_reported_every_five_minutes(day):
    lines = [re.search(rb"24\.2\.1\((\w+)\)\(([\d.]+)", telegram).groups() for telegram in day]
    assert len(set(lines)) == 288
    assert lines == sorted(lines)
    assert 0.5 < float(lines[-1][1]) - float(lines[0][1]) < 12


def test_voltage_moves_from_second_to_second_as_on_a_real_grid():
    def mean_step(text):
        volts = map(float, re.findall(rb":32\.7\.0\(([\d.]+)", text))
        return statistics.fmean(abs(after - before) for before, after in pairwise(volts))

    real = shared("captures/nl_iskra_am550_566s.txt").read_bytes()
    assert mean_step(b"".join(take(566, interval=1))) == pytest.approx(mean_step(real), rel=0.3)


def _steps(values):
    return [abs(later - earlier) for earlier, later in pairwise(values)]


def _net_kw(telegrams, phase):
    imported, exported = (numbers(telegrams, f"1-0:{20 * phase + way}.7.0") for way in (1, 2))
    return [a - b for a, b in zip(imported, exported, strict=True)]


@pytest.mark.parametrize("phase", [1, 2, 3])
@pytest.mark.parametrize("hour", [0, 10])
def test_all_three_phases_of_a_busy_house_move_by_day_and_by_night(hour, phase):
    telegrams = take(360, "smarty", start=datetime(2026, 4, 15, hour, tzinfo=UTC), is_busy=True)
    assert statistics.median(_steps(_net_kw(telegrams, phase))) > 0.015
    assert statistics.median(_steps(numbers(telegrams, f"1-0:{20 * phase + 3}.7.0"))) > 0.003
    assert statistics.median(_steps(numbers(telegrams, f"1-0:{20 * phase + 12}.7.0"))) > 0.05


@pytest.mark.parametrize("phase", [1, 2, 3])
def test_a_clouds_edge_moves_power_reactive_power_and_voltage_within_one_frame(phase):
    telegrams = take(360, "smarty", is_busy=True)
    columns = (
        _net_kw(telegrams, phase),
        numbers(telegrams, f"1-0:{20 * phase + 3}.7.0"),
        numbers(telegrams, f"1-0:{20 * phase + 12}.7.0"),
    )
    steps = zip(*map(_steps, columns), strict=True)
    assert sum(kw > 0.5 and kvar > 0.1 and volts > 0.3 for kw, kvar, volts in steps) >= 10


def test_wrong_arguments_are_named_at_once():
    with pytest.raises(ValueError, match="smarty, t210dr, dsmr5"):
        meter.frames("smartie")
    with pytest.raises(ValueError, match="interval"):
        meter.frames("smarty", interval=0)
