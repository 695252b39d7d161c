"""Checks the assumed scale of the currents against the power in the same list."""

from itertools import islice

import pytest

from p1relay import MeterReader
from p1sim import meter
from p1sim.axdr import octets, scale, u16, u32
from tests.receiver.decoding.cosem.messages import coded, described, framed, numbers, paired


def phases(quantity, values, write=u32):
    return [(f"1.1.{quantity + 20 * n}.7.0", write(value)) for n, value in enumerate(values, 1)]


def totals(*values):
    return [(f"1.1.{n}.7.0", u32(value)) for n, value in enumerate(values, 1)]


def danish(steps, imports=(0, 0, 0), exports=(0, 0, 0), var=0):
    """A Danish Kamstrup's list without a type number. `steps` are the unscaled currents."""
    net = sum(imports) - sum(exports)
    rows = totals(max(net, 0), max(-net, 0), var, 0) + phases(12, [232] * len(steps), u16)
    rows += phases(11, steps) + phases(1, imports[: len(steps)]) + phases(2, exports[: len(steps)])
    return framed(paired(*rows, name="Kamstrup_V0001"))


def swiss(steps, watts):
    """A Swiss meter's list, which has no power per phase."""
    rows = totals(watts, 0) + phases(12, [232] * 3, u16) + phases(11, steps, u16)
    return framed(described(("0.0.42.0.0", octets(b"LGZ1030600000001")), *rows))


def amps(reading):
    return numbers(reading).get("current_l1_a")


LOADED = danish((52_000, 61_000, 48_000), imports=(12_000, 14_100, 11_100))  # 52 A in 0.001 A
IDLE = danish((90, 0, 0), imports=(20, 0, 0))


@pytest.mark.parametrize(
    ("frame", "right"),
    [
        (LOADED, "52.000"),
        (danish((52_000, 61_000, 48_000), exports=(12_000, 14_100, 11_100)), "52.000"),
        (danish((80_500, 81_000, 79_000), exports=(300, 900, 800), var=55_800), "80.500"),
        (danish((2_000, 0, 0), imports=(460, 0, 0)), "2.000"),
        (danish((30_000,), imports=(6_900,)), "30.000"),
    ],
    ids=["import", "export", "reactive", "small load", "one phase"],
)
def test_a_kamstrup_behind_transformers_gives_no_tenfold_current(frame, right):
    reading = MeterReader().read(frame)
    assert not any(name.startswith("current") for name in reading.fields)
    assert reading.fields["voltage_l1_v"] == 232
    assert reading.advice.startswith(
        "left out: current, since its currents contradict its power; "
        "set model (--model) to kamstrup-ct,"
    )
    reading = MeterReader(model="kamstrup-ct").read(frame)
    assert (amps(reading), reading.advice) == (right, None)


@pytest.mark.parametrize(("milliamps", "right"), [(400, "16.000"), (100, "4.000"), (50, "2.000")])
def test_a_ratio_of_transformers_exposes_a_tenfold_current_at_a_low_load(milliamps, right):
    frame = danish([milliamps] * 3, imports=[milliamps * 232 // 1000] * 3)
    assert amps(MeterReader(ct_ratio=40).read(frame)) is None
    assert amps(MeterReader(model="kamstrup-ct", ct_ratio=40).read(frame)) == right


@pytest.mark.parametrize(
    ("frame", "model", "choices"),
    [
        (danish((900, 0, 0), imports=(2_080, 0, 0)), "kamstrup-ct", "kamstrup or kamstrup-wh"),
        (swiss((260, 130, 90), 1_100), "e570", "e450, e360 or am550"),
        (swiss((3, 8, 2), 3_000), "e450", "e570"),
    ],
    ids=["ten times too low", "a hundred times too high", "a hundred times too low"],
)
def test_a_wrong_model_gives_no_wrong_current(frame, model, choices):
    reading = MeterReader(model=model).read(frame)
    assert amps(reading) is None
    assert f"contradict its power; set model (--model) to {choices}," in reading.advice


@pytest.mark.parametrize(
    ("frame", "model", "right"),
    [
        (danish((1_600, 800, 800), (3_700, 0, 0), (0, 1_850, 1_850)), None, "16.00"),
        (swiss((2_130, 1_070, 1_060), 0), "e450", "21.30"),
        (danish((150, 160, 170), imports=(10, 5, 15)), None, "1.50"),
        (swiss((1_500, 1_500, 1_500), 400), "e450", "15.00"),
        (swiss((0, 0, 0), 250), "e570", "0"),
    ],
    ids=["opposed phases", "those, by totals", "harmonics", "reactive load", "whole amperes"],
)
def test_currents_that_the_net_power_does_not_show_are_kept(frame, model, right):
    reading = MeterReader(model=model).read(frame)
    assert (amps(reading), reading.advice) == (right, None)


def test_the_verdict_outlasts_a_load_that_is_too_small_to_judge():
    reader = MeterReader()
    assert [amps(reader.read(frame)) for frame in (LOADED, IDLE, IDLE)] == [None] * 3


def test_a_load_that_switches_within_a_list_costs_at_most_that_list():
    steady, switching = danish((900, 0, 0), (2_080, 0, 0)), danish((40, 0, 0), (2_080, 0, 0))
    reader = MeterReader()
    frames = (switching, steady, steady, switching, steady)
    assert [amps(reader.read(frame)) for frame in frames] == [None, "9.00", "9.00", "0.40", "9.00"]


def test_a_scale_that_the_meter_sends_is_not_doubted():
    body = coded(("1.0.21.7.0", u32(9_000), scale(0, "W")), ("1.0.31.7.0", u16(1), scale(-1, "A")))
    assert amps(MeterReader().read(framed(body))) == "0.1"


@pytest.mark.mostly_long(quick=2)
@pytest.mark.parametrize("layout", ["kamstrup", "kaifa", "burgenland", "e450"])
def test_a_modelled_day_loses_no_current(layout):
    reader = MeterReader(model="e450")
    readings = map(reader.read, islice(meter.frames(layout, interval=240), 360))
    assert {reading.advice for reading in readings} == {None}
