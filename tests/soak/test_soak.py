"""Every fault past the radio, in a seeded order, with `kill -9` in between.

P1RELAY_SOAK_SEEDS="1 2 3" P1RELAY_SOAK_ROUNDS=2 pytest tests/soak
"""

import os

import pytest

from tests.receiver.service import rig
from tests.receiver.service.store.small_disk import mount, with_own_mounts
from tests.soak.household import PACKET_LIMIT, Household, SlowSubscriber
from tests.soak.line import Line
from tests.support.broker import Mosquitto

SEEDS = [int(seed) for seed in os.environ.get("P1RELAY_SOAK_SEEDS", "1").split()]
ROUNDS = int(os.environ.get("P1RELAY_SOAK_ROUNDS", "1"))
MOST_IN_FLIGHT = 20


def live_through_every_fault(household):
    household.start()
    household.send(5)
    faults = list(Household.FAULTS) * ROUNDS
    household.random.shuffle(faults)
    for fault in faults:
        print(f"after reading {household.serial}: {fault.__name__}")
        fault(household)
        household.send(household.random.randint(1, 5))
    household.finish()


@pytest.mark.parametrize("seed", SEEDS)
@with_own_mounts
def test_every_stored_reading_is_delivered_in_order(tmp_path, seed):
    # Even seeds have Mosquitto's default settings, under which no reading is too large.
    settings = [f"max_packet_size {PACKET_LIMIT}"] if seed % 2 else []
    mount(tmp_path / "disk", "10m")
    with (
        Mosquitto(tmp_path, settings=settings) as broker,
        SlowSubscriber(broker.port) as subscriber,
        Line(broker.port) as line,
        rig.P1Cable(tmp_path / "tty") as cable,
    ):
        household = Household(seed, tmp_path, cable, line, subscriber, broker.port)
        try:
            live_through_every_fault(household)
        finally:
            household.gateway.process.kill()
            print(household.gateway.log)
    delivered = household.serials(rig.READINGS)
    excused = household.never_stored | household.lost_to_sectors()
    expected = [serial for serial in range(1, household.serial + 1) if serial not in excused]
    assert list(dict.fromkeys(delivered)) == expected
    assert len(delivered) - len(expected) <= MOST_IN_FLIGHT * household.interruptions
    assert household.serials(rig.STATE) == sorted(household.serials(rig.STATE))
    totals = [
        each.get("energy_import_kwh") for each in subscriber.json("p1relay/house/home_assistant")
    ]
    totals = [total for total in totals if total is not None]
    assert 13_938 <= min(totals) < max(totals) <= 13_938 + household.serial / 1000
    assert subscriber.texts("p1relay/shed/availability")[-1] == ""
    assert "Traceback" not in "".join(household.logs)
    print(
        f"seed {seed}: {len(expected):,} in order, {len(delivered) - len(expected)} twice; "
        f"{len(household.logs)} runs; {len(household.lost_to_sectors())} lost to zeroed sectors, "
        f"{len(household.never_stored)} never stored"
    )
