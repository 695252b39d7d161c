import os

import pytest

from tests.board.conftest import make_home
from tests.release.release import NoHistoryError, Version, unpack_release

__all__ = ["make_home"]


@pytest.fixture(scope="session")
def release(tmp_path_factory):
    try:
        return unpack_release(tmp_path_factory.mktemp("release"))
    except NoHistoryError as error:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(str(error))


@pytest.fixture(scope="session")
def today():
    return Version()
