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
