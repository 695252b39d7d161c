import pytest

from tests.receiver.recovery.homes import Home
from tests.receiver.service.conftest import clock, closed_port, port
from tests.receiver.service.store.conftest import file, opened, reporter
from tests.release.conftest import each_release, release, release_0_2, release_0_3

__all__ = [
    "clock", "closed_port", "each_release", "file", "opened", "port", "release", "release_0_2",
    "release_0_3", "reporter",
]  # fmt: skip


@pytest.fixture
def home(tmp_path):
    """A gateway that has run for three days, with the meters house and shed."""
    home = Home(tmp_path / "home")
    home.record("house", range(289))
    home.record("shed", range(100), device="S1")
    return home
