"""The page in a frame, behind a proxy that adds a path prefix."""

import sys
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from tests.receiver.status.browser import expect
from tests.receiver.status.scene import modelled_readings
from tests.receiver.status.test_ingress import PROXY
from tests.receiver.status.test_server import fetch

PREFIX = "/api/ingress/token"


@pytest.fixture
def proxy(scene, serve):
    behind = serve(scene, "sesame", ingress_address=PROXY)

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            status, headers = 200, {"Content-Type": "text/html"}
            text = f'<iframe src="{PREFIX}/" width="900" height="2000"></iframe>'
            if self.path.startswith(PREFIX):
                path = self.path.removeprefix(PREFIX)
                answer = fetch(behind, path, source=PROXY, Host="home.example.com")
                status, headers, text = answer.status, answer.headers, answer.text
                del headers["Transfer-Encoding"]
            self.send_response(status)
            for header in headers.items():
                self.send_header(*header)
            self.end_headers()
            self.wfile.write(text.encode())

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.port = server.server_port
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield server
        server.shutdown()


@pytest.mark.skipif(sys.platform != "linux", reason="needs a second loopback address")
def test_every_part_of_it_works_there(scene, proxy, visit):
    scene.record(next(modelled_readings()))
    page = visit(proxy)
    frame = page.frame_locator("iframe")
    expect(frame.get_by_role("status")).to_have_text("All is well")
    expect(frame.locator(".period")).to_have_text("Wednesday 15 April 2026")
    with page.expect_download() as download:
        frame.get_by_role("link", name="CSV").click()
    assert download.value.path().read_text().startswith("timestamp,energy_import_kwh")
    frame.get_by_role("link", name="Prometheus metrics").click()
    expect(frame.locator("body")).to_contain_text("p1relay_meter_online")
