"""The page in a frame, behind a proxy that adds a path prefix."""

from tests.receiver.status.browser import expect
from tests.receiver.status.scene import modelled_readings


def test_every_part_of_it_works_there(scene, proxy, visit):
    scene.record(next(modelled_readings()))
    page = visit(proxy)
    frame = page.frame_locator("iframe")
    expect(frame.get_by_role("status")).to_have_text("All is well")
    expect(frame.locator(".period")).to_have_text("Wednesday 15 April 2026")
    with page.expect_download() as download:
        frame.get_by_role("link", name="whole history").click()
    assert download.value.path().read_text().startswith("timestamp,energy_import_kwh")
    frame.get_by_role("link", name="Prometheus metrics").click()
    expect(frame.locator("body")).to_contain_text("p1relay_meter_online")
