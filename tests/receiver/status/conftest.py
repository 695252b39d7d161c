import sys
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from p1relay.config import StatusConfig
from p1relay.status.server import StatusServer
from tests.receiver.status.scene import Scene
from tests.receiver.status.test_ingress import PROXY
from tests.receiver.status.test_server import fetch

PREFIX = "/api/ingress/token"
# Earlier releases of Home Assistant put the whole panel in a frame of its own, as this path does.
NESTED = "nested"
_PANEL = """<body><script>setTimeout(() => document.body.append(Object.assign(
    document.createElement("iframe"), {{src: "{}", width: 900, height: 2000}})
), 50)</script>"""


@pytest.fixture
def scene():
    return Scene()


@pytest.fixture
def serve():
    """Starts servers on loopback, and stops them after the test."""
    servers = []

    def start(scene, password=None, port=0, ingress_address=None):
        config = StatusConfig("127.0.0.1", port, password, ingress_address)
        servers.append(StatusServer(scene.overview, config))
        servers[-1].start()
        return servers[-1]

    yield start
    for server in servers:
        server.stop()


@pytest.fixture(scope="module")
def browser():
    from tests.receiver.status.browser import chromium  # skips where there is no Playwright

    with chromium() as browser:
        yield browser


@pytest.fixture
def visit(browser):
    """Opens the page. Whatever the test, a script error or a request elsewhere fails it."""
    faults, contexts = [], []

    def open_page(server, login="", path="", **options):
        origin = f"127.0.0.1:{server.port}/"
        contexts.append(browser.new_context(**options))
        page = contexts[-1].new_page()
        page.on("pageerror", lambda error: faults.append(error))
        page.on("console", lambda line: "Policy" in line.text and faults.append(line.text))
        own = (f"http://{origin}", f"http://{login}{origin}")
        page.on("request", lambda sent: sent.url.startswith(own) or faults.append(sent.url))
        page.goto(own[1] + path)
        return page

    yield open_page
    for context in contexts:
        context.close()
    assert faults == []


@pytest.fixture
def proxy(scene, serve):
    """Like Home Assistant, it makes its frame by script, so no browser restores that frame."""
    if sys.platform != "linux":
        pytest.skip("needs a second loopback address")
    behind = serve(scene, "sesame", ingress_address=PROXY)

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            status, headers = 200, {"Content-Type": "text/html"}
            text = _PANEL.format("/" if self.path == f"/{NESTED}" else f"{PREFIX}/")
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
