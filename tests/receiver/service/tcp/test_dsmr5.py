"""The telegrams are judged by dsmr-parser, and read as evcc does: with no regard to units."""

import re
from datetime import UTC, datetime
from decimal import Decimal
from itertools import islice

import pytest
from dsmr_parser import telegram_specifications
from dsmr_parser.parsers import TelegramParser

from p1relay import MeterReader, decode
from p1relay.service.tcp.dsmr5 import dsmr5_telegram
from p1sim.meter import LAYOUT_NAMES, frames, telegrams
from tests.receiver.service.rig import telegram
from tests.support.environment import shared

NOON = datetime(2027, 1, 15, 11, 0, tzinfo=UTC)
PARSER = TelegramParser(telegram_specifications.V5)


def rewritten(*lines):
    return dsmr5_telegram(MeterReader().read(telegram(*lines)).fields, NOON)


def values(text):
    PARSER.parse(text.decode(), throw_ex=False)  # raises for a wrong CRC
    return dict(re.findall(r"\n([-0-9:.]+)\((.*)\)\r", text.decode()))


def test_watts_become_kilowatts():
    text = rewritten(
        "1-0:1.8.0(006545766*Wh)",
        "1-0:1.8.1(005017120*Wh)",
        "1-0:1.8.2(001528646*Wh)",
        "1-0:1.7.0(000000286*W)",
        "1-0:2.7.0(000000000*W)",
    )
    assert text.startswith(
        b"/P1R5p1relay\r\n\r\n1-3:0.2.8(50)\r\n0-0:1.0.0(270115120000W)\r\n0-0:96.1.1()\r\n"
        b"1-0:1.8.0(006545.766*kWh)\r\n1-0:1.8.1(005017.120*kWh)\r\n1-0:1.8.2(001528.646*kWh)\r\n"
        b"1-0:1.7.0(00.286*kW)\r\n1-0:2.7.0(00.000*kW)\r\n!"
    )
    assert PARSER.parse(text.decode()).CURRENT_ELECTRICITY_USAGE.value == Decimal("0.286")


@pytest.mark.parametrize(
    ("registers", "expected"),
    [
        ({0: 10}, [10, 10, 0]),
        ({1: 7, 2: 3}, [10, 7, 3]),
        ({1: 4, 2: 3, 3: 2, 4: 1}, [10, 4, 6]),
        ({0: 10, 1: 7}, [10, 7, 3]),
        ({0: 10, 2: 3}, [10, 7, 3]),
        ({1: 7}, []),
    ],
)
def test_two_tariffs_add_up_to_the_total(registers, expected):
    written = values(rewritten(*(f"1-0:2.8.{n}({kwh}.000*kWh)" for n, kwh in registers.items())))
    assert [text for code, text in written.items() if ":2.8." in code] == [
        f"{kwh:06}.000*kWh" for kwh in expected
    ]


@pytest.mark.parametrize(
    ("lines", "expected"),
    [
        (["1-0:16.7.0(-1500*W)"], {"1-0:1.7.0": "00.000*kW", "1-0:2.7.0": "01.500*kW"}),
        (["1-0:1.7.0(-20*W)"], {"1-0:1.7.0": "00.000*kW", "1-0:2.7.0": "00.020*kW"}),
        (["1-0:1.7.0(0*W)"], {"1-0:1.7.0": "00.000*kW"}),
        (["1-0:41.7.0(-75*W)"], {"1-0:41.7.0": "00.000*kW", "1-0:42.7.0": "00.075*kW"}),
        (
            ["1-0:31.7.0(2*A)", "1-0:51.7.0(1.25*A)"],
            {"1-0:31.7.0": "002*A", "1-0:51.7.0": "001.25*A"},
        ),
    ],
)
def test_signed_power_is_split_and_nothing_is_made_up(lines, expected):
    written = values(rewritten(*lines))
    assert {code: text for code, text in written.items() if code.endswith(".7.0")} == expected


@pytest.mark.parametrize(
    "moment", ["2027-07-01T12:00+03:00", "2027-10-31T02:30+02:00", "2027-10-31T02:30+01:00"]
)
def test_the_time_is_the_same_moment_in_dutch_time(moment):
    time = datetime.fromisoformat(moment)
    assert PARSER.parse(dsmr5_telegram({}, time).decode()).P1_MESSAGE_TIMESTAMP.value == time


def test_gas_comes_first_whatever_its_channel():
    written = values(
        rewritten(
            "0-1:24.1.0(007)",
            "0-1:24.2.1(270115115500W)(00012.345*m3)",
            "0-3:24.1.0(003)",
            "0-3:96.1.0(4737)",
            "0-3:24.2.3(270115115000W)(00903.100*m3)",
        )
    )
    assert [(code, text) for code, text in written.items() if ":24." in code] == [
        ("0-1:24.1.0", "003"),
        ("0-1:24.2.1", "270115115000W)(00903.100*m3"),
        ("0-2:24.1.0", "007"),
        ("0-2:24.2.1", "270115115500W)(00012.345*m3"),
    ]
    assert written["0-1:96.1.0"] == "4737"


def assert_reads_back(reading):
    text = dsmr5_telegram(reading.fields, reading.meter_time or NOON)
    assert values(text)
    again = MeterReader().read(text).fields
    for name in ("energy_import_kwh", "energy_export_kwh", "power_w", "gas_m3", "voltage_l1_v"):
        if name in reading.fields:
            assert abs(again[name] - reading.fields[name]) <= (0.5 if name[-1] in "wv" else 0.0005)


@pytest.mark.parametrize("layout", ["smarty", "t210dr", "dsmr5"])
def test_the_modelled_meters_read_back(layout):
    for text in islice(telegrams(layout), 5):
        assert_reads_back(MeterReader().read(text))


def test_real_meters_read_back():
    for path in sorted(shared("captures/telegrams").iterdir()):
        assert_reads_back(next(decode(path)))


CURRENTS = [f"1-0:{c}.7.0(1.25*A)" for c in (31, 51, 71)]


def by_phase(quantity, watts):
    return [f"1-0:{quantity + 20 * phase}.7.0({watts}*W)" for phase in (1, 2, 3)]


def codes_for_evcc(text):
    """The currents and the export powers by phase that a telegram has."""
    written = values(text)
    return [sum(f"1-0:{c + 20 * phase}.7.0" in written for phase in (1, 2, 3)) for c in (11, 2)]


@pytest.mark.parametrize(
    ("powers", "currents"),
    [
        (["1-0:1.7.0(860*W)", "1-0:2.7.0(0*W)"], 0),
        (by_phase(1, 290), 0),
        (by_phase(1, -290), 0),
        (by_phase(1, 290) + by_phase(2, 0)[:2], 0),
        (by_phase(1, 290) + by_phase(2, 0), 3),
        (by_phase(16, 290), 3),
    ],
    ids=["totals", "imports", "signed imports", "two exports", "both", "net"],
)
def test_three_currents_come_only_with_each_phases_export_power(powers, currents):
    found = codes_for_evcc(rewritten(*CURRENTS, *powers))
    assert found == [3, 3] if currents else found[0] == 0


@pytest.mark.parametrize("layout", LAYOUT_NAMES)
def test_no_modelled_meter_makes_evcc_stop_charging(layout):
    for reading in decode(b"".join(islice(frames(layout), 6)), model="e450"):
        currents, exports = codes_for_evcc(dsmr5_telegram(reading.fields, NOON))
        assert currents < 3 or exports == 3
