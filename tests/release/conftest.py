import os

import pytest

from tests.board.conftest import make_home
from tests.release.release import NoHistoryError, Version, unpack_release

__all__ = ["make_home"]


def _unpacked(name, tmp_path_factory):
    try:
        return unpack_release(tmp_path_factory.mktemp("release"), name)
    except NoHistoryError as error:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(str(error))


@pytest.fixture(scope="session")
def release(tmp_path_factory):
    """The first release, 0.1."""
    return _unpacked("0.1", tmp_path_factory)


@pytest.fixture(scope="session")
def release_0_2(tmp_path_factory):
    return _unpacked("0.2", tmp_path_factory)


@pytest.fixture(scope="session")
def release_0_3(tmp_path_factory):
    return _unpacked("0.3", tmp_path_factory)


_SINCE_0_2 = [pytest.param("release_0_2", id="0.2"), pytest.param("release_0_3", id="0.3")]


@pytest.fixture(
    scope="session",
    params=[pytest.param("release", id="0.1", marks=pytest.mark.runs_release), *_SINCE_0_2],
)
def each_release(request):
    """Runs the test once for each release."""
    return request.getfixturevalue(request.param)


@pytest.fixture(scope="session", params=_SINCE_0_2)
def each_release_since_0_2(request):
    """For what the first release lacked, such as history, binary meters and the choice of rate."""
    return request.getfixturevalue(request.param)


@pytest.fixture(scope="session")
def today():
    return Version()
