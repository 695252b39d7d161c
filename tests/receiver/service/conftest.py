import logging
import socket

import pytest

from tests.receiver.service.home import Home
from tests.receiver.service.rig import Clock, P1Cable
from tests.support.broker import LOOPBACK, Subscriber, any_broker


@pytest.fixture
def log(caplog):
    """What the service has logged. An internal error fails the test, unless it is cleared."""
    caplog.set_level(logging.INFO, "p1relay")
    return caplog


@pytest.fixture(autouse=True)
def _no_internal_errors(log):
    yield
    assert [record.exc_text for record in log.get_records("call") if record.exc_info] == []


@pytest.fixture
def clock():
    return Clock()


@pytest.fixture
def cable(tmp_path):
    with P1Cable(tmp_path / "ttyUSB0") as cable:
        yield cable


@pytest.fixture
def port(tmp_path):
    with any_broker(tmp_path) as port:
        yield port


@pytest.fixture
def closed_port():
    """A port that refuses connections, and is held so that no other test's broker gets it."""
    with socket.socket() as holder:
        holder.bind((LOOPBACK, 0))
        yield holder.getsockname()[1]


@pytest.fixture
def subscriber(port):
    with Subscriber(port) as subscriber:
        yield subscriber


@pytest.fixture
def home(tmp_path, port, subscriber):
    home = Home(tmp_path, port, subscriber)
    with home.running:
        yield home
