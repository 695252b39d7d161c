"""Redraws the manual's picture of the status page, from a modelled house and link: a day of
readings, after a year of history."""

import io
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from itertools import islice
from random import Random

from PIL import Image

from p1relay.config import StatusConfig
from p1relay.history import block
from p1relay.status.server import StatusServer
from p1sim.house import Drift
from tests.receiver.history.years import fill, modelled_house
from tests.receiver.status.browser import chromium, expect
from tests.receiver.status.scene import Scene, modelled_readings
from tests.support.environment import ROOT

PICTURE = ROOT / "docs/images/status-page.png"
TAKEN_AT = datetime(2026, 4, 26, 12, 45, tzinfo=UTC)
INTERVAL_S = 10
FRAMES = 26 * 3600 // INTERVAL_S
FRAMES_SINCE_ANTENNA_MOVED = 32
YEAR_S = 365 * 86_400


def modelled_scene(gaps=()):
    scene = Scene()
    start = TAKEN_AT - timedelta(seconds=FRAMES * INTERVAL_S)
    readings = list(islice(modelled_readings(start=start), FRAMES))
    first, start_s = readings[0].fields, int(start.timestamp())
    rises = [
        {name: rise for name, rise in each.items() if name in first}
        for each in modelled_house(start_s - YEAR_S, start_s)
    ]
    ends_at = {name: first[name] for name in rises[0]}
    fill(scene.store, "house", start_s - YEAR_S, rises, ends_at, gaps)
    fading = Drift(0.9, 40, Random(1))
    for index, reading in enumerate(readings):
        margin_db = 8 if index < FRAMES - FRAMES_SINCE_ANTENNA_MOVED else 16
        scene.wait(INTERVAL_S)
        scene.hear(margin_db=margin_db + fading.after(INTERVAL_S), spreading_factor=7)
        scene.record(reading)
    join_the_year_to_the_readings(scene, start_s)
    scene.wait(3)
    return scene


def join_the_year_to_the_readings(scene, seam_s):
    """The gateway did not record that year itself, so it marked its first reading as a break."""
    [(day, stored)] = scene.overview.archives["house"].blocks(seam_s, seam_s + 1)
    entries = {
        name: [each._replace(is_restart=False) for each in kept]
        for name, kept in stored.entries().items()
    }
    scene.store.put_history("house", day, block.encode(entries))


@contextmanager
def served(scene):
    server = StatusServer(scene.overview, StatusConfig(port=0))
    server.start()
    try:
        yield f"http://127.0.0.1:{server.port}/"
    finally:
        server.stop()


def photograph(url):
    with chromium() as browser:
        page = browser.new_page(
            viewport={"width": 1040, "height": 600},
            device_scale_factor=1.5,
            timezone_id="Europe/Luxembourg",
        )
        page.clock.set_fixed_time(TAKEN_AT)
        page.goto(url)
        expect(page.locator(".above .line")).to_have_count(2)
        expect(page.locator(".bar").first).to_be_visible()
        return page.screenshot(full_page=True)


def main():
    with served(modelled_scene()) as url:
        picture = Image.open(io.BytesIO(photograph(url))).convert("RGB")
    PICTURE.parent.mkdir(exist_ok=True)
    picture.quantize(256, Image.Quantize.MAXCOVERAGE, kmeans=1).save(PICTURE, optimize=True)
    print(f"{PICTURE.relative_to(ROOT)}: {PICTURE.stat().st_size // 1000} kB")


if __name__ == "__main__":
    main()
