import re

import pytest
from prometheus_client.parser import text_string_to_metric_families

from p1relay.status.metrics import exposition
from tests.receiver.status.scene import Scene, modelled_readings
from tests.support.environment import ROOT


def scrape(scene):
    families = text_string_to_metric_families(exposition(scene.overview.snapshot()).decode())
    return {
        (sample.name.removeprefix("p1relay_"), *sample.labels.values()): sample.value
        for family in families
        for sample in family.samples
        if sample.name.startswith("p1relay_")
    }


@pytest.mark.parametrize("layout", ["smarty", "t210dr", "dsmr5"])
def test_a_reading_keeps_its_names_and_values(scene, layout):
    reading = next(modelled_readings(layout))
    scene.overview.note_reading("house", reading)
    samples = scrape(scene)
    assert samples["reading_power_w", "house"] == reading.fields["power_w"]
    register = samples["reading_energy_import_kwh_total", "house"]
    assert register == float(reading.fields["energy_import_kwh"])
    assert not any(name.startswith("link_") for name, *_ in samples)


def test_unknown_values_are_left_out(scene):
    scene.hear(delivery_rate=None, node_uptime_s=None)
    samples = scrape(scene)
    assert samples["link_margin_db", "house"] == 16
    assert ("link_delivery_ratio", "house") not in samples
    assert ("node_uptime_seconds", "house") not in samples


def test_stale_values_are_left_out(scene):
    scene.run(30)
    scene.overview.note_rejection("house", "crc", "damaged", 2)
    scene.fall_silent(900)
    assert scrape(scene) == {
        ("backlog_readings",): 0,
        ("problem", "node_not_heard", "house", "error"): 1,
        ("meter_online", "house"): 0,
        ("readings_total", "house"): 3,
        ("rejections_total", "crc", "house"): 2,
        ("reading_age_seconds", "house"): 900,
        ("link_age_seconds", "house"): 900,
    }


def test_meters_share_a_family_whatever_their_names():
    odd = 'a"} 1\n\\'
    scene = Scene("house", odd)
    scene.read(-700)
    scene.read(20, name=odd)
    samples = scrape(scene)
    assert (samples["reading_power_w", "house"], samples["reading_power_w", odd]) == (-700, 20)
    assert exposition(scene.overview.snapshot()).count(b"# TYPE p1relay_reading_power_w ") == 1


def test_the_manual_lists_exactly_these_metrics(scene):
    scene.run(30, spreading_factor=9)
    scene.overview.note_rejection("house", "crc", "damaged")
    of_fields = {f"reading_power{part}_w" for part in ("", "_import", "_export")}
    served = {name for name, *_ in scrape(scene)} - of_fields
    manual = (ROOT / "docs/integrate/http.md").read_text()
    assert set(re.findall(r"`p1relay_([a-z_]+)`", manual)) == served
