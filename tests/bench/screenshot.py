"""Redraws the README's picture of the status page, from a day of a modelled house and link."""

import io
from datetime import UTC, datetime, timedelta
from itertools import islice
from random import Random

from PIL import Image

from p1relay.config import StatusConfig
from p1relay.status.server import StatusServer
from p1sim.house import Drift
from tests.receiver.status.browser import chromium, expect
from tests.receiver.status.scene import Scene, modelled_readings
from tests.support.environment import ROOT

PICTURE = ROOT / "docs/images/status-page.png"
TAKEN_AT = datetime(2026, 4, 16, 12, 40, tzinfo=UTC)
INTERVAL_S = 10
FRAMES = 26 * 3600 // INTERVAL_S
FRAMES_SINCE_ANTENNA_MOVED = 32


def modelled_day(scene):
    start = TAKEN_AT - timedelta(seconds=FRAMES * INTERVAL_S)
    fading = Drift(0.9, 40, Random(1))
    for index, reading in enumerate(islice(modelled_readings(start=start), FRAMES)):
        margin_db = 8 if index < FRAMES - FRAMES_SINCE_ANTENNA_MOVED else 16
        scene.wait(INTERVAL_S)
        scene.hear(margin_db=margin_db + fading.after(INTERVAL_S))
        scene.overview.note_reading("house", reading)
    scene.wait(3)


def photograph(port):
    with chromium() as browser:
        page = browser.new_page(
            viewport={"width": 1040, "height": 600},
            device_scale_factor=1.5,
            timezone_id="Europe/Luxembourg",
        )
        page.clock.set_fixed_time(TAKEN_AT)
        page.goto(f"http://127.0.0.1:{port}/")
        expect(page.locator(".above .line")).to_have_count(2)
        return page.screenshot(full_page=True)


def main():
    scene = Scene()
    modelled_day(scene)
    server = StatusServer(scene.overview, StatusConfig(port=0))
    server.start()
    try:
        picture = Image.open(io.BytesIO(photograph(server.port))).convert("RGB")
    finally:
        server.stop()
    PICTURE.parent.mkdir(exist_ok=True)
    picture.quantize(256, Image.Quantize.MAXCOVERAGE, kmeans=1).save(PICTURE, optimize=True)
    print(f"{PICTURE.relative_to(ROOT)}: {PICTURE.stat().st_size // 1000} kB")


if __name__ == "__main__":
    main()
