"""Each list is written independently of the table, with a distinct value for each member."""

import pytest

from p1relay import Cause, MeterReader
from p1relay.decoding.cosem.positions import ROWS
from p1sim.axdr import array, code, octets, structure, u16, u32
from tests.receiver.decoding.cosem.messages import clock, framed, numbers, read, rejection


def u64(value):
    return b"\x15" + value.to_bytes(8)


def run(write, *pairs):
    """Members, with the field and the printed value that each should give."""
    return [(write(sent), name, printed) for name, sent, printed in pairs]


def ignored(*members):
    return [(member, None, None) for member in members]


def texts(*contents):
    return ignored(*map(octets, contents))


def phases(name, write, *values, count=3):
    return run(write, *((name.format(n), *value) for n, value in enumerate(values[:count], 1)))


ENERGY = [
    ("energy_import_kwh", 3001, "3.001"),
    ("energy_export_kwh", 7002, "7.002"),
    ("reactive_energy_import_kvarh", 13, "0.013"),
    ("reactive_energy_export_kvarh", 14, "0.014"),
]
ENERGIES = run(u32, *ENERGY)
TARIFFS = [
    ENERGIES[0],
    *run(u32, ("energy_import_t1_kwh", 1000, "1.000"), ("energy_import_t2_kwh", 2001, "2.001")),
    ENERGIES[1],
    *run(u32, ("energy_export_t1_kwh", 3000, "3.000"), ("energy_export_t2_kwh", 4002, "4.002")),
]
POWERS = run(
    u32,
    ("power_import_w", 600, "600"),
    ("power_export_w", 60, "60"),
    ("reactive_power_import_var", 23, "23"),
    ("reactive_power_export_var", 24, "24"),
)
IMPORTS = phases("power_import_l{}_w", u32, (100, "100"), (200, "200"), (300, "300"))
EXPORTS = phases("power_export_l{}_w", u32, (10, "10"), (20, "20"), (30, "30"))
TENTHS = (2301, "230.1"), (2302, "230.2"), (2303, "230.3")
VOLTS = phases("voltage_l{}_v", u16, *TENTHS)
AMPS = phases("current_l{}_a", u16, (101, "1.01"), (102, "1.02"), (103, "1.03"))
KAIFA = [*texts(b"KFM_001", b"6970630000000001", b"MA304H4"), *POWERS]
KAIFA_VOLTS = phases("voltage_l{}_v", u32, *TENTHS)
KAIFA_AMPS = phases("current_l{}_a", u32, (1001, "1.001"), (1002, "1.002"), (1003, "1.003"))
BURGENLAND = [
    *phases("voltage_l{}_v", u16, (231, "231"), (232, "232"), (233, "233")),
    *AMPS,
    *POWERS[:2],
    *ENERGIES[:2],
]
CLOCK, TIME_DATE = texts(clock()), texts(clock()[5:9], clock()[:5])
SLOVENIA = texts(b"ISK1030700000001", b"16820005")
WELS = [(code("0.6.25.9.0"), None, None), *texts(b"11200001"), *TIME_DATE, *ENERGIES, *POWERS[:2]]
CROATIAN_END = ignored(u32(17250), *[array(u16(9400))] * 3, b"\x03\x01")
LISTS = {
    "kaifa, power": POWERS[:1],
    **{
        f"kaifa, {count} phases{name}": KAIFA + KAIFA_AMPS[:count] + KAIFA_VOLTS[:count] + hourly
        for count in (1, 3)
        for name, hourly in (
            ("", []),
            (", hourly", CLOCK + ENERGIES),
            (", hourly in 64 bits", CLOCK + run(u64, *ENERGY)),
        )
    },
    "wien": CLOCK + ENERGIES + POWERS,
    "wien, siemens": texts(b"SMS1030700000001") + CLOCK + ENERGIES + POWERS,
    "wels": WELS,
    "kaernten": WELS + texts(b"", b""),
    "burgenland": [*BURGENLAND, *[(u16(288), None, None)] * 3, *texts(b"30000001")],
    "burgenland, no angles": BURGENLAND + texts(b"30000001"),
    "ljubljana": SLOVENIA + POWERS + VOLTS + AMPS + IMPORTS + EXPORTS,
    "ljubljana, one phase": [*SLOVENIA, *POWERS, VOLTS[0], AMPS[0], IMPORTS[0], EXPORTS[0]],
    "ljubljana, registers": [
        *SLOVENIA,
        (b"\x16\x01", "breaker_state", "1"),
        (octets(b"\0\2"), "tariff", "2"),
        *TARIFFS,
        *ENERGIES[2:],
    ],
    "slovenia, powers and registers": [SLOVENIA[0], *POWERS[:2], *TARIFFS],
    "celje": SLOVENIA + VOLTS + AMPS + POWERS,
    "croatia": [
        *texts(b"92000001"),
        *TIME_DATE,
        *TARIFFS,
        *run(u32, *((f"reactive_energy_q{n}_kvarh", n, f"0.00{n}") for n in (1, 2, 3, 4))),
        *POWERS[:2],
        (u16(889), "power_factor", "0.889"),
        *(IMPORTS + EXPORTS + VOLTS + AMPS),
        *CROATIAN_END,
    ],
    "croatia, short": [
        *texts(b"92000001"),
        *(TIME_DATE + TARIFFS + POWERS[:2] + IMPORTS + EXPORTS + VOLTS + AMPS + CROATIAN_END),
    ],
    "switzerland": [*TARIFFS, *texts(b""), *CLOCK, *ignored(u32(5), u32(6), *[u16(2300)] * 5)],
}
HEADER = {"time": clock(), "invoke_id": 0x40000000}


def members_of(name):
    return [written for written, _, _ in LISTS[name]]


def test_every_row_has_its_list_here():
    assert len(LISTS) == len(ROWS)


@pytest.mark.parametrize("name", LISTS)
def test_order_and_scales(name):
    reading = read(structure(*members_of(name)), **HEADER)
    found = numbers(reading)
    for derived in ("power_w", "power_l1_w", "power_l2_w", "power_l3_w"):
        found.pop(derived, None)
    assert found == {field: printed for _, field, printed in LISTS[name] if field}
    assert (reading.fields["timestamp"], reading.advice) == ("2027-01-14T08:30:05+01:00", None)


@pytest.mark.parametrize("name", LISTS)
def test_the_same_count_with_any_other_type_is_another_list(name):
    members = members_of(name)
    for place in range(len(members)):
        other = structure(*members[:place], b"\x10\0\1", *members[place + 1 :])
        assert rejection(framed(other, **HEADER))[0] == Cause.UNSUPPORTED


def test_a_list_needs_its_own_name_or_header():
    renamed = structure(octets(b"KFM_002"), *members_of("kaifa, 3 phases")[1:])
    for frame in (framed(renamed, **HEADER), framed(structure(u32(600)), clock(), invoke_id=7)):
        assert rejection(frame)[0] == Cause.UNSUPPORTED


def test_the_nameless_swiss_list_needs_totals_that_fit_their_tariffs():
    for place in range(6):
        members = members_of("switzerland")
        members[place] = u32(2_000_000)
        assert rejection(framed(structure(*members)))[0] == Cause.UNSUPPORTED


def test_the_siemens_list_that_counts_a_member_too_few():
    members = b"".join(members_of("wien, siemens"))
    reading = read(b"\x02\x09" + members)
    assert (reading.fields["meter_id"], reading.fields["reactive_power_export_var"]) == (
        "SMS1030700000001",
        24,
    )
    assert rejection(framed(b"\x02\x09" + members + u32(1)))[0] == Cause.LENGTH


def test_a_model_changes_no_scale_that_the_row_settles():
    body = structure(*members_of("burgenland"))
    assert read(body, model="e570").fields == read(body).fields


def test_an_unknown_list_shows_its_members():
    body = structure(octets(b"XYZ\x1b"), u32(1393), u16(2379), array(u16(1), u16(2)), octets(b"A1"))
    _, message = rejection(framed(body), reader=MeterReader(model="am550"))
    assert message.endswith(
        "1: octets 58595A1B, 2: u32 1393, 3: u16 2379, 4: array [1 2], 5: octets A1"
    )


def test_a_huge_unknown_list_gives_a_bounded_message():
    _, message = rejection(framed(structure(octets(bytes(range(256))), *[u32(1)] * 999)))
    assert (len(message) < 1200, message.endswith("and 936 more")) == (True, True)
