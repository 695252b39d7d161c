"""Whatever happens to a house in three years, its sums, bars and peaks are what was used.

P1RELAY_YEARS_SEEDS=100 pytest tests/receiver/metering/test_years.py
"""

import json
import os
import subprocess
import sys

import pytest

from tests.receiver.metering import years
from tests.release.conftest import release_0_2, release_0_3
from tests.support.environment import ROOT

__all__ = ["release_0_2", "release_0_3"]

SEEDS = range(int(os.environ.get("P1RELAY_YEARS_SEEDS", "4")))


@pytest.mark.long
@pytest.mark.parametrize("seed", SEEDS)
def test_both_sums_and_every_bar_and_peak_are_the_truth(tmp_path, seed):
    house, faults = years.lived_through(tmp_path, seed)
    assert faults == []
    # The check would prove little if most of the usage were exempt as unknowable, or if hardly any
    # bar or peak claimed to be complete.
    assert max(house.unknowable) < 0.1 * house.used
    assert house.truth.excused_s < 3 * years.DAY
    assert min(house.truth.complete_bars, house.truth.lower_bounds) > 100
    assert house.step_kwh == 1 or house.truth.complete_peaks > 10


@pytest.mark.parametrize("name", ["release_0_2", "release_0_3"])
@pytest.mark.long
def test_earlier_releases_fail_the_same_check(tmp_path, request, name):
    command = [sys.executable, "-m", years.__name__, tmp_path, "2"]
    environment = request.getfixturevalue(name).environment
    run = subprocess.run(command, env=environment, cwd=ROOT, stdout=subprocess.PIPE, check=True)
    faults = " ".join(json.loads(run.stdout)["2"])
    for words in ("Home Assistant has", "a bar of", "a peak of"):
        assert words in faults
    assert name != "release_0_2" or "history has" in faults
