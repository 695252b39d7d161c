"""Years of history, made far faster than a meter's telegrams could make them."""

from decimal import Decimal
from itertools import groupby
from random import Random

from p1relay.history import block
from p1relay.history.block import Entry
from p1relay.metering.timekeeper import DAY_S, QUARTER_S
from p1sim.house import House


def modelled_house(start, end, looks=3):
    """For each quarter hour, the thousandths by which each register rises in it."""
    house, random = House(start, seed=1), Random(1)
    step_s = QUARTER_S // looks
    for quarter in range(start, end, QUARTER_S):
        demands = [house.demand_at(quarter + look * step_s) for look in range(looks)]
        powers = [sum(demand.powers) * step_s / 3600 for demand in demands]
        is_awake = 5 <= quarter // 3600 % 24 < 22
        yield {
            "energy_import_kwh": sum(max(power.real, 0) for power in powers),
            "energy_export_kwh": sum(max(-power.real, 0) for power in powers),
            "reactive_energy_import_kvarh": sum(max(power.imag, 0) for power in powers),
            "reactive_energy_export_kvarh": sum(max(-power.imag, 0) for power in powers),
            "gas_m3": demands[0].gas_m3_per_h * 250,
            "water_m3": random.expovariate(1 / 16) if is_awake and random.random() < 0.3 else 0,
        }


def fill(
    store, meter, start, rises, ends_at=None, gaps=(), most_delay_s=0, after_each_day=lambda: None
):
    """Stores each quarter hour's first and last counts from `start`, but for those in the `gaps`.

    `ends_at` has values that the registers are to reach; others start at 1,000. The frames come
    every ten seconds, and the first of a quarter hour is up to `most_delay_s` late.
    """
    counts, random = {}, Random(2)
    if ends_at:
        rises = list(rises)
        for name, value in ends_at.items():
            counts[name] = int(value * 1000) - sum(round(each[name]) for each in rises)
    numbered = ((start + index * QUARTER_S, each) for index, each in enumerate(rises))
    for day, quarters in groupby(numbered, lambda pair: pair[0] // DAY_S):
        entries = {}
        for quarter, rise in quarters:
            delay_s = random.randint(0, most_delay_s)
            times = [
                time
                for time in (quarter + delay_s, quarter + delay_s + QUARTER_S - 10)
                if not any(first <= time < last for first, last in gaps)
            ]
            for name, thousandths in rise.items():
                count = counts.get(name, 1_000_000)
                counts[name] = count + round(thousandths)
                for time in times:
                    risen = round(thousandths) * (time - quarter) // QUARTER_S
                    value = Decimal(count + risen).scaleb(-3)
                    entry = Entry(quarter, time, value, "", False, Decimal(0), 1)
                    entries.setdefault(name, []).append(entry)
        store.put_history(meter, day, block.encode(entries))
        after_each_day()
