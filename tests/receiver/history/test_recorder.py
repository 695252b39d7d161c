import json
import zlib

import pytest

from p1relay.history.block import Column
from tests.receiver.history.rig import IMPORT, House, gas


def column(house, name=IMPORT):
    return [row[name] for row in house.rows()]


def tariffs(house, t2="08938.000"):
    return f"1-0:1.8.1({house.kwh:010.3f}*kWh)", f"1-0:1.8.2({t2}*kWh)"


def test_each_quarter_hour_has_its_first_values_and_costs_one_write():
    house = House()
    house.run(1, kw=3.6, every_s=10)
    assert house.rows() == [
        {"timestamp": f"2026-03-10T00:{minute}:00+01:00", IMPORT: kwh, "meter_id": "E1"}
        for minute, kwh in [
            ("00", "1000.000"),
            ("15", "1000.900"),
            ("30", "1001.800"),
            ("45", "1002.700"),
        ]
    ]
    assert house.store.writes == 4


def test_a_crash_at_any_reading_changes_nothing():
    steady, crashing = House("2026-03-10T23:00:04"), House("2026-03-10T23:00:04")
    steady.run(4)
    for _ in range(48):
        crashing.restart()
        crashing.run(1 / 12)
    assert len(steady.rows()) == 16
    assert crashing.rows() == steady.rows()


def test_registers_from_separate_lists_share_a_row():
    house = House()
    house.send("1-0:1.7.0(00.500*kW)")
    house.send(*house.register())
    house.send("1-0:2.8.0(000007.250*kWh)")
    assert [(row[IMPORT], row["energy_export_kwh"]) for row in house.rows()] == [
        ("1000.000", "7.250")
    ]


@pytest.mark.parametrize(
    ("period_s", "expected"),
    [(300, [0, 0.9, 1.8, 2.7, 3.6, 4.5]), (3600, [0, 0, 0, 0, 3.6, 3.6])],
)
def test_gas_is_taken_for_the_moment_it_was_measured(period_s, expected):
    house = House("2026-03-10T00:02:04")
    start = house.time - 124

    def lines():
        # The sub-meter's count reaches the meter late.
        measured = (house.time - 100) // period_s * period_s
        return *house.register(), *gas(measured, 50 + (measured - start) / 1000)

    house.run(1.4, every_s=60, lines=lines)
    assert column(house, "gas_m3") == [f"{50 + m3:.3f}" for m3 in expected]


@pytest.mark.parametrize("hours", [0.25, 5])
def test_false_zeros_leave_no_trace_however_long(hours):
    house = House()
    start = house.time
    house.run(1)
    house.run(hours, lines=lambda: ["1-0:1.8.0(000000.000*kWh)"])
    house.run(1)
    assert min(map(float, column(house))) == 1000
    assert house.bars([start, house.time - 900]) == [hours + 1.75]


@pytest.mark.parametrize("hours", [0.25, 5])
def test_a_total_that_rests_on_a_false_zero_is_left_out_too(hours):
    house = House()
    start = house.time
    house.run(1, lines=lambda: tariffs(house))
    house.run(hours, lines=lambda: tariffs(house, t2="00000.000"))
    house.run(1, lines=lambda: tariffs(house))
    assert set(column(house, "energy_import_t2_kwh")) == {"8938.000", ""}
    assert min(float(kwh) for kwh in column(house) if kwh) == 9938
    assert house.bars([start, house.time - 900]) == [hours + 1.75]


def test_a_false_zero_in_the_very_first_telegram_books_nothing():
    house = House()
    start = house.time
    house.run(1 / 12, lines=lambda: tariffs(house, t2="00000.000"))
    house.run(1, lines=lambda: tariffs(house))
    assert house.bars([start, house.time + 3600]) == ["≥ 0.92"]


def test_a_break_outlives_a_disk_that_could_not_be_read_just_then():
    house = House()
    start = house.time
    house.run(1)
    house.restart()
    house.store.is_readable, house.kwh = False, house.kwh + 200
    house.run(0.5)
    house.restart()
    house.store.is_readable = True
    house.run(1)
    assert house.bars([start, house.time + 3600]) == ["≥ 1.67"]


def test_a_true_zero_is_kept():
    house = House()
    house.run(0.5, lines=lambda: [*house.register(), "1-0:2.8.0(000000.000*kWh)"])
    assert column(house, "energy_export_kwh") == ["0.000", "0.000"]


def test_a_new_meter_starts_at_what_it_says():
    house = House()
    house.run(0.5)
    house.meter_id, house.kwh = "E2", 0.5
    house.run(0.75)
    assert [(row["meter_id"], row[IMPORT]) for row in house.rows()[-2:]] == [
        ("E2", "0.750"),
        ("E2", "1.000"),
    ]


def test_a_disk_that_cannot_be_read_is_not_written_over_and_costs_no_row():
    house = House("2026-03-10T06:00:04")
    house.run(1)
    house.restart()
    house.store.is_readable = False
    house.run(1)
    house.store.is_readable = True
    house.run(1)
    assert [time[11:13] for time in house.times()] == ["06"] * 4 + ["07"] * 4 + ["08"] * 4


def as_release_0_2_left_it(house, counts):
    """A row for each count, a quarter of an hour apart, and the last count as its state."""
    times = [house.time + 900 * place for place in range(len(counts))]
    runs = [
        ["E1", False, 0, 2 * place, 2 * place + 1, Column.of([count])]
        for place, count in enumerate(counts)
    ]
    ends = [Column.of([each]) for time in times for each in (time - 4, time)]
    block = {"is_meter_timed": True, "times": ends, "registers": {IMPORT: runs}}
    house.store.put_history(
        "house", house.time // 86_400, zlib.compress(json.dumps(block).encode())
    )
    series = [[[str(counts[-1]), "E1", times[-1], times[-1]], "0", None]]
    state = [False, 0.0, {IMPORT: [series, None, "0"]}]
    house.store.values = {("house", "registers"): json.dumps(state).encode()}
    house.time, house.kwh = times[-1] + 900, counts[-1] + 1
    house.restart()


def test_rows_of_release_0_2_go_on_but_not_across_a_leap_that_it_left_unmarked():
    house = House("2026-03-10T06:00:04")
    start = house.time
    as_release_0_2_left_it(house, [1000, 1001, 31_000, 31_001])
    house.run(1, kw=4, every_s=900)
    assert len(house.rows()) == 8
    assert house.bars([start, house.time + 3600]) == ["≥ 6"]


def test_a_ratio_that_is_first_set_with_the_upgrade_books_nothing():
    house = House("2026-03-10T06:00:04")
    start, house.ct_ratio = house.time, 5
    as_release_0_2_left_it(house, [1, 2])
    house.run(1, kw=4, every_s=900)
    assert house.bars([start, house.time + 3600]) == ["≥ 16"]


def test_rows_that_are_only_in_memory_are_moved_to_their_true_time_too():
    def times(is_store_readable):
        house = House("2026-03-10T10:00:04")
        house.meter_error_s = None
        house.run(1)
        house.pause(24)
        house.gateway_error_s = -10 * 3600  # The Pi boots on a day that has no stored block.
        house.restart()
        house.store.is_readable = is_store_readable
        house.run(1)
        house.gateway_error_s = 0
        house.run(0.5)
        house.store.is_readable = True
        house.run(0.5)
        return house.times()

    assert times(False) == times(True)
    assert times(False)[4].startswith("2026-03-11T11:00")
