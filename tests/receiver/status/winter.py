"""A winter's history, with a gap and a peak in it."""

from itertools import repeat

from tests.receiver.history.rig import IMPORT, at, stamp
from tests.receiver.history.years import fill
from tests.receiver.status.scene import reading_of

NOW = at("2026-03-10T12:00")
GAP = at("2026-03-04T12:15"), at("2026-03-06T05:45")


def reading(*lines):
    return reading_of(f"0-0:1.0.0({stamp(NOW)})", "1-0:1.8.0(005000.000*kWh)", *lines)


def with_a_winter(scene, name="house"):
    """A house that has drawn 1 kW since the first of December, and 3 kW in one quarter hour."""
    start = at("2025-12-01T00:00")
    each = {IMPORT: 250, "energy_export_kwh": 50, "gas_m3": 25, "water_m3": 2}
    rises = list(repeat(each, (NOW - start) // 900))
    rises[(at("2026-03-02T18:15") - start) // 900] = {**each, IMPORT: 751}
    rises.append(dict.fromkeys(each, 0))
    fill(scene.store, name, start, rises, {IMPORT: 5000}, [GAP, (NOW + 1, NOW + 900)])
    scene.record(reading(), name)
    return scene
