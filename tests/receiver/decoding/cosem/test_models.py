"""Scales that a list does not send."""

from datetime import datetime, timedelta
from decimal import Decimal

import pytest

from p1relay import Keys, MeterReader
from p1relay.decoding.cosem.models import MODELS, parse_model
from p1sim import link_layers, meter
from p1sim.axdr import notification, octets, scale, structure, text, u16, u32
from tests.receiver.decoding.cosem.messages import (
    clock,
    coded,
    described,
    framed,
    numbers,
    paired,
    read,
)
from tests.receiver.decoding.telegrams import KEY
from tests.support.environment import ROOT

SETTLED = {"energy_import_kwh": "12.345", "power_import_w": "600"}


def rows(volts):
    return [
        ("1.1.1.8.0", u32(12345)),
        ("1.1.1.7.0", u32(600)),
        ("1.1.32.7.0", u16(volts)),
        ("1.1.31.7.0", u16(260)),
    ]


def swiss(volts, name=b"LGZ1030600000001"):
    return described(("0.0.42.0.0", octets(name)), *rows(volts))


def kamstrup(type_number="6841121BN243101040", volts=231):
    return paired(("1.1.96.1.1", text(type_number)), *rows(volts), name="Kamstrup_V0001")


@pytest.mark.parametrize("body", [swiss(231), swiss(2310, b"ISK103"), described(*rows(231))])
def test_swiss_voltages_and_currents_wait_for_the_model(body):
    reading = read(body)
    assert numbers(reading) == SETTLED
    assert reading.advice.startswith("left out: voltage and current")
    assert "model (--model) to e450, e570, e360 or am550" in reading.advice


@pytest.mark.parametrize(
    ("model", "sent", "volts", "amps"),
    [
        ("e450", 231, "231", "2.60"),
        ("e570", 231, "231", "260"),
        ("e360", 2314, "231.4", "2.60"),
        ("am550", 2314, "231.4", "2.60"),
    ],
)
def test_the_model_settles_them(model, sent, volts, amps):
    reading = read(swiss(sent), model=model)
    assert numbers(reading) == {**SETTLED, "voltage_l1_v": volts, "current_l1_a": amps}
    assert reading.advice is None


@pytest.mark.parametrize(("model", "sent"), [("e450", 2314), ("e360", 231), ("kamstrup", 231)])
def test_a_model_that_does_not_fit_gives_no_wrong_value(model, sent):
    reading = read(swiss(sent), model=model)
    assert numbers(reading) == SETTLED
    assert f"the model {model} does not fit" in reading.advice


def test_the_meters_own_scale_wins():
    reading = read(coded(("1.0.31.7.0", u16(260), scale(-1, "A"))), model="e570")
    assert numbers(reading) == {"current_l1_a": "26.0"}


@pytest.mark.parametrize("body", [paired(*rows(231)), swiss(231, b"XYZ1")])
def test_an_unknown_maker_settles_nothing(body):
    assert numbers(read(body)) == {}
    assert read(body).advice.startswith("left out: energy, power, voltage and current")
    assert numbers(read(body, model="e450")).items() > SETTLED.items()


@pytest.mark.parametrize(("title", "expected"), [(b"LGZg0001", SETTLED), (b"XYZg0001", {})])
def test_the_system_title_names_the_maker(title, expected):
    envelope = meter.encrypt(notification(paired(*rows(231))), 1, KEY, system_title=title)
    reading = MeterReader(Keys(KEY)).read(link_layers.hdlc(envelope)[0])
    assert numbers(reading) == {"frame_counter": "1", **expected}


def test_the_swedish_kaifa():
    body = paired(("1.0.0.2.129", octets(b"KFM_001")), *rows(2314))
    assert numbers(read(body)) == {**SETTLED, "voltage_l1_v": "231.4", "current_l1_a": "0.260"}


@pytest.mark.parametrize(
    ("body", "model", "energy", "volts", "amps"),
    [
        (kamstrup(), None, "123.45", "231", "2.60"),
        (kamstrup("6841138BN243101010", 22199), None, "123.45", "221.99", "2.60"),
        (kamstrup("6841131BN245101092"), None, None, "231", "2.60"),
        (kamstrup("6841131BN245101092"), "kamstrup-wh", "12.345", "231", "2.60"),
        (kamstrup("6851131BN243101040"), None, "123.45", "231", None),
        (kamstrup("6851131BN243101040"), "kamstrup-ct", "123.45", "231", "0.260"),
        (kamstrup(), "e570", "123.45", "231", "2.60"),
    ],
    ids=["Norway", "Bornholm", "Sweden", "Sweden, set", "transformer", "transformer, set", "other"],
)
def test_kamstrups(body, model, energy, volts, amps):
    reading = read(body, model=model)
    found = [numbers(reading).get(n) for n in ("energy_import_kwh", "voltage_l1_v", "current_l1_a")]
    assert found == [energy, volts, amps]
    assert (reading.advice is None) == (None not in found)


def last_kamstrup_reading(model, wh_per_step, *more_values, every_s=30, lists=361):
    """Reads a Kamstrup that imports 1,800 W, which is half a Wh a second."""
    reader, start = MeterReader(model=model), datetime.fromisoformat("2027-01-14T08:00:00")
    for second in range(0, lists * every_s, every_s):
        energy = ("1.1.1.8.0", u32((10_000_000 + second // 2) // wh_per_step))
        body = paired(energy, ("1.1.1.7.0", u32(1800)), *more_values, name="Kamstrup_V0001")
        reading = reader.read(framed(body, clock(str(start + timedelta(seconds=second)))))
    return reading


@pytest.mark.parametrize(
    ("wh_per_step", "model", "last_kwh"),
    [
        (10, None, Decimal("10001.0")),
        (1, None, None),
        (1, "kamstrup-ct", None),
        (1, "kamstrup-wh", Decimal("10001.0")),
    ],
)
def test_a_kamstrup_that_counts_in_wh_is_found_out_by_its_power(wh_per_step, model, last_kwh):
    reading = last_kamstrup_reading(model, wh_per_step, every_s=10, lists=201)
    assert reading.fields.get("energy_import_kwh") == last_kwh
    assert (reading.advice is None) if last_kwh else "to kamstrup-wh" in reading.advice


def test_a_model_that_makes_the_energy_ten_times_too_low_is_found_out_too():
    reading = last_kamstrup_reading("kamstrup-wh", 10, ("1.1.2.7.0", u32(0)))
    assert "energy_import_kwh" not in reading.fields
    assert "by a factor of ten; set model (--model) to kamstrup" in reading.advice


def test_a_power_without_a_register_does_not_count_against_the_scale():
    export_power = ("1.1.2.7.0", u32(16_200))
    reading = last_kamstrup_reading("kamstrup", 10, export_power)
    assert (reading.fields["energy_import_kwh"], reading.advice) == (Decimal("10005.4"), None)


def test_the_styrian_list_is_known_by_its_codes():
    values = {"1.0.1.8.0": 3000, "1.0.1.8.1": 1000, "1.0.1.8.2": 2000, "1.0.1.7.0": 545}
    pairs = paired(*((groups, u32(value)) for groups, value in values.items()))
    body = structure(octets(clock()), *[b""] * 8) + pairs[2:]
    assert (read(body).fields["energy_import_kwh"], read(body).advice) == (3, None)


@pytest.mark.parametrize("name", ["E450", " e-450 ", "Landis+Gyr E450", "lge450", "swiss_e450"])
def test_a_model_is_named_as_people_write_it(name):
    assert parse_model(name) == "e450"


def test_an_unknown_model_lists_the_known():
    with pytest.raises(ValueError, match="no model 'e999' is known; there are e450, e570"):
        MeterReader(model="e999")


def test_the_manual_names_each_model():
    page = (ROOT / "docs/use/meters.md").read_text()
    assert [name for name in MODELS if f"`{name}`" not in page] == []
