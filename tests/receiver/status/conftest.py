import pytest

from p1relay.config import StatusConfig
from p1relay.status.server import StatusServer
from tests.receiver.status.scene import Scene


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

    def open_page(server, login="", **options):
        origin = f"127.0.0.1:{server.port}/"
        contexts.append(browser.new_context(**options))
        page = contexts[-1].new_page()
        page.on("pageerror", lambda error: faults.append(error))
        page.on("console", lambda line: "Policy" in line.text and faults.append(line.text))
        own = (f"http://{origin}", f"http://{login}{origin}")
        page.on("request", lambda sent: sent.url.startswith(own) or faults.append(sent.url))
        page.goto(own[1])
        return page

    yield open_page
    for context in contexts:
        context.close()
    assert faults == []
