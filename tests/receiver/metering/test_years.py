"""Whatever happens to a house in three years, its sums are what was used.

P1RELAY_YEARS_SEEDS=100 pytest tests/receiver/metering/test_years.py
"""

import json
import os
import subprocess
import sys

import pytest

from tests.receiver.metering import years
from tests.release.conftest import release_0_2
from tests.support.environment import ROOT

__all__ = ["release_0_2"]

SEEDS = range(int(os.environ.get("P1RELAY_YEARS_SEEDS", "4")))


@pytest.mark.long
@pytest.mark.parametrize("seed", SEEDS)
def test_both_sums_are_the_truth_and_no_peak_exceeds_it(tmp_path, seed):
    house, faults = years.lived_through(tmp_path, seed)
    assert faults == []
    # The check would prove little if most of the usage were exempt as unknowable, or if there were
    # no peaks.
    assert max(house.unknowable) < 0.1 * house.used
    assert house.step_kwh == 1 or max(house.peaks) == pytest.approx(years.MOST_KW, abs=0.1)


def test_release_0_2_fails_the_same_check(tmp_path, release_0_2):
    command = [sys.executable, "-m", years.__name__, tmp_path, "4"]
    run = subprocess.run(
        command, env=release_0_2.environment, cwd=ROOT, stdout=subprocess.PIPE, check=True
    )
    faults = " ".join(json.loads(run.stdout)["4"])
    assert all(words in faults for words in ("Home Assistant has", "history has", "a peak of"))
