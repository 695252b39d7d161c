from itertools import accumulate

import pytest

from p1relay.metering.cadence import Cadence


@pytest.mark.parametrize(
    ("gaps_s", "patience_s"),
    [
        ([], 190),  # The assumed interval applies.
        ([1] * 5, 13),
        ([10] * 20, 40),
        ([10] * 10 + [86_400, 10], 40),  # An outage does not count as the usual interval.
        ([10, 10, 70] * 6, 220),  # a link that skips frames
        ([10] * 16 + [600] * 4, 1810),
        ([1200], 190),
        ([1200, 10], 190),  # nor does it when it is one of only a few intervals
        ([7200] * 20, 1810),  # What is learned has a bound,
        ([7200] * 20 + [10] * 13, 40),  # and it fades.
    ],
)
def test_overdue_by_its_own_rate(gaps_s, patience_s):
    cadence = Cadence(assumed_s=60, longest_s=600)
    for now in accumulate(gaps_s, initial=0):
        cadence.note(now)
    assert cadence.overdue_at - sum(gaps_s) == patience_s
