import subprocess
import sys
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

from tests.receiver.status.scene import power_reading, reading_of


def test_memory_is_flat(scene):
    tracemalloc.start()
    try:
        scene.run(1000)
        before, _ = tracemalloc.get_traced_memory()
        scene.run(50_000)
        after, _ = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert after - before < 50_000  # Under ten bytes a reading is noise, and not a leak.


def test_threads_lose_no_count(scene):
    reading = power_reading(1)

    def work(_):
        for _ in range(500):
            scene.overview.note_reading("house", reading)
            scene.overview.note_rejection("house", "crc", "damaged", 2)

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(work, range(4)))
    [meter] = scene.overview.snapshot().meters
    assert (meter.reading_count, meter.rejections["crc"].count) == (2000, 4000)


def test_a_snapshot_does_not_change_afterwards(scene):
    scene.overview.note_rejection("house", "crc", "damaged")
    snapshot = scene.overview.snapshot()
    scene.overview.note_rejection("house", "crc", "damaged")
    scene.read()
    assert snapshot.meters[0].rejections["crc"].count == 1
    assert snapshot.meters[0].reading is None


def test_a_reading_without_power_plots_nothing(scene):
    scene.overview.note_reading("house", reading_of("1-0:1.8.0(000012.500*kWh)"))
    assert scene.overview.trace("house", "power", "day") == []


def test_a_gateway_without_the_page_loads_no_web_library():
    script = "import sys, p1relay.health.overview; print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert "p1relay.health.overview" in modules
    assert not {"waitress", "prometheus_client"} & set(modules)
