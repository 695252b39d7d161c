import pytest

from p1relay.decoding.reading.totals import renew_net_powers
from tests.receiver.decoding.telegrams import digits, fields_of

T1, T2, T3 = (
    f"1-0:1.8.{n}({value}*kWh)" for n, value in [(1, "0.100"), (2, "0.200"), (3, "4.000")]
)


@pytest.mark.parametrize(
    ("lines", "total"),
    [
        ([T1, T2], "0.300"),
        ([T3, T2, T1], "4.300"),
        ([T1, "1-0:1.8.2(200*Wh)"], "0.300"),
        ([T1, T2, "1-0:1.8.0(0.301*kWh)"], "0.301"),  # the meter's own total wins
        ([T1, T2, "1-0:2.8.1(oops)", "1-0:1.8.1*04(0.050*kWh)", "noise"], "0.300"),
        ([f"1-0:1.8.{n}(1.001*kWh)" for n in range(1, 17)], "16.016"),
    ],
)
def test_the_total_is_the_sum_of_all_tariffs(lines, total):
    assert fields_of(*lines)["energy_import_kwh"] == digits(total)


@pytest.mark.parametrize(
    "lines",
    [
        [T1],
        [T2],
        [T1, T3],
        [T2, T3],
        [T1, "1-0:1.8.2(0.2?0*kWh)"],
        [T1, T2, "1-0:1.8.3()"],
        [T1, T2, "1-0:1.8.3(4.000*kWh"],
        [T1, T2, "1-0:1.8.?(4.000*kWh)"],
        [T1, T2, "1-0:1.8.3 4.000"],
        [T1, T2, "1-0:1.8.17(4.000*kWh)"],
        [T1, T2, "1-0:1.8.2(0.900*kWh)"],
        [T1, T2, "1-0:2.8.3(4.000*kWh)"],
        [T1, T2, "0-0:96.14.0(0003)"],
    ],
)
def test_never_from_part_of_them(lines):
    assert "energy_import_kwh" not in fields_of(*lines)


@pytest.mark.parametrize(
    ("lines", "header", "net"),
    [
        (["1-0:1.7.0(00.150*kW)", "1-0:2.7.0(01.000*kW)"], "/TST5", -850),
        (["1-0:1.7.0(150.25*W)", "1-0:2.7.0(-1000*W)"], "/TST5", digits("-849.75")),
        (["1-0:1.7.0(00.150*kW)"], "/TST5", None),
        (["1-0:2.7.0(00.150*kW)"], "/TST5", None),
        (["1-0:1.7.0(-150*W)"], "/TST5", -150),
        (["1-0:1.7.0(150*W)"], "/ESY5Q3", 150),
        (["1-0:1.7.0(150*W)", "1-0:2.7.0(?)"], "/ESY5Q3", None),
    ],
)
def test_net_power_needs_both_directions_or_a_signed_value(lines, header, net):
    assert fields_of(*lines, header=header).get("power_w") == net


def phases(quantity, *watts):
    return [f"1-0:{quantity + 20 * n}.7.0({value}*W)" for n, value in enumerate(watts, 1)]


@pytest.mark.parametrize(
    ("lines", "net"),
    [
        (phases(1, 400, 0, 30) + phases(2, 0, 1000, 0), -570),
        (phases(16, 400, -1000, 30), -570),
        (phases(1, 400) + phases(2, 0) + ["1-0:32.7.0(230*V)"], 400),
        (["1-0:1.7.0(430*W)", *phases(2, 0, 1000, 0)], -570),
        (["1-0:16.7.0(5*W)", *phases(1, 1, 1, 1), *phases(2, 0, 0, 0)], 5),
        (phases(1, 400, 0, 30), None),
        (phases(1, 400, 0) + phases(2, 0, 0), None),
        (phases(1, 400, "?", 30) + phases(2, 0, 0, 0), None),
        (phases(1, 400, "?", "?") + phases(2, 0, "?", "?"), None),
        (phases(1, 400) + phases(2, 0) + ["1-0:52.7.0(230*V)"], None),
    ],
)
def test_net_power_from_every_phase_or_not_at_all(lines, net):
    assert fields_of(*lines).get("power_w") == net


@pytest.mark.parametrize(
    ("lines", "nets"),
    [
        (phases(1, 0, 250, 0) + phases(2, 900, 0, 0), [-900, 250, 0]),
        (phases(1, 100, 0, 0) + phases(2, -900, 0, 0), [-800, 0, 0]),
        (phases(1, 400) + phases(2, 0), [400, None, None]),
        (phases(1, 400, "?", 30) + phases(2, 0, 0, 0), [400, None, 30]),
        (phases(1, 400, 0, 30), [None] * 3),  # A phase at 0 W may be exporting.
        (phases(16, 5) + phases(1, 1, 2, 3) + phases(2, 0, 0, 0), [5, 2, 3]),
    ],
)
def test_each_phase_has_a_net_power_if_both_its_directions_are_known(lines, nets):
    fields = fields_of(*lines)
    assert [fields.get(f"power_l{phase}_w") for phase in (1, 2, 3)] == nets


def test_the_meters_own_net_power_wins():
    assert fields_of("1-0:16.7.0(5*W)", "1-0:1.7.0(7*W)", "1-0:2.7.0(0*W)")["power_w"] == 5


def test_only_net_powers_with_newer_parts_are_renewed():
    fields = {"power_w": 1, "power_import_w": 9, "power_export_w": 0}
    fields |= {"power_l1_w": 1, "power_import_l1_w": 0, "power_export_l1_w": 9}
    renew_net_powers(fields, {"power_export_l1_w"})
    assert (fields["power_w"], fields["power_l1_w"]) == (1, -9)
