from contextlib import closing

import pytest

from p1relay.service.store.store import Store
from tests.receiver.service.rig import make_reporter


@pytest.fixture
def reporter(clock):
    return make_reporter(clock)


@pytest.fixture
def file(tmp_path):
    return tmp_path / "state" / "store.sqlite3"


@pytest.fixture
def opened(file, reporter, clock):
    return lambda limit=100_000: closing(Store(file.parent, limit, reporter, clock))
