from decimal import Decimal
from random import Random

from hypothesis import strategies as st

from p1relay.history.block import Block, Entry, encode
from p1relay.metering.samples import REGISTER_UNITS
from p1relay.metering.timekeeper import DAY_S
from tests.receiver.history.rig import House, MemoryStore
from tests.receiver.history.years import fill
from tests.support.properties import given_slow

VALUES = st.integers(0, 10**30) | st.decimals(0, 10**9, places=3) | st.decimals(0, 9, places=7)
ENTRIES = st.builds(
    Entry,
    st.integers(0, 2**33),
    st.integers(0, 2**33),
    VALUES,
    st.sampled_from(["", "E1", 'é"\n']),
    st.booleans(),
    st.none() | st.decimals(-(10**9), 10**9, places=3),
    st.integers(-9, 9),
)


@given_slow(st.dictionaries(st.text(), st.lists(ENTRIES, min_size=1), min_size=1), quick=20)
def test_any_entries_come_back_exactly(registers):
    assert Block(encode(registers)).entries() == registers


def test_the_meters_digits_are_kept():
    entries = [Entry(0, 4, Decimal("12.500")), Entry(900, 904, Decimal("13.000"))]
    read = Block(encode({"gas_m3": entries})).entries()["gas_m3"]
    assert [str(entry.value) for entry in read] == ["12.500", "13.000"]


def test_a_damaged_day_is_a_gap():
    house = House("2026-03-10T01:00:04")
    house.run(72, every_s=3600)
    middle = sorted(house.store.days)[1]
    house.store.days[middle] = house.store.days[middle][:-9] + bytes(9)
    assert len(house.rows()) == 48


def test_ten_years_fit_in_70_mb_though_every_register_rises_at_random():
    store, random = MemoryStore(), Random(1)
    rises = [{name: random.getrandbits(9) for name in REGISTER_UNITS} for _ in range(96)]
    fill(store, "house", 20_000 * DAY_S, rises, most_delay_s=9)
    [day] = store.days.values()
    assert 3653 * (len(day) + 1024) < 70e6  # At worst, each day wastes one page of the store.
