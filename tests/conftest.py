import os
import sys
from collections import defaultdict
from pathlib import Path
from random import Random

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

# The tests start hundreds of interpreters. Containers often forbid cached bytecode, and then each
# one spends half its time on compiling the same source.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
sys.dont_write_bytecode = False

# A test is long without a marker of its own if it lies in one of these folders, or takes one of
# these fixtures.
_LONG_FOLDERS = [Path(__file__).with_name(name) for name in ("home_assistant", "release", "soak")]
_LONG_FIXTURES = {"browser", "each_release", "release", "release_0_2", "release_0_3"}


def pytest_itemcollected(item):
    is_in_long_folder = any(map(item.path.is_relative_to, _LONG_FOLDERS))
    if is_in_long_folder or _LONG_FIXTURES.intersection(item.fixturenames):
        item.add_marker("long")
    if "release" in item.fixturenames:
        item.add_marker("runs_release")


@pytest.hookimpl(tryfirst=True)  # before `-m` selects
def pytest_collection_modifyitems(items):
    cases_by_test = defaultdict(list)
    for item in items:
        if marker := item.get_closest_marker("mostly_long"):
            cases_by_test[item.path, item.originalname, marker.kwargs["quick"]].append(item)
    for (_, name, quick), cases in cases_by_test.items():
        # The draw is seeded. Every nth case could have the same value for one parameter.
        Random(name).shuffle(cases)
        for case in cases[quick:]:
            case.add_marker("long")
