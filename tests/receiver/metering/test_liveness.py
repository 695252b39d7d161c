from itertools import accumulate

import pytest

from p1relay.metering.liveness import Liveness


@pytest.mark.parametrize(
    ("gaps_s", "patience_s"),
    [
        ([], 190),  # The assumed interval applies.
        ([1] * 5, 13),
        ([10] * 20, 40),
        ([10] * 10 + [86_400, 10], 40),  # An outage does not count as the usual interval.
        ([10, 10, 70] * 6, 220),  # a link that skips frames
        ([10] * 16 + [600] * 4, 1810),
    ],
)
def test_overdue_by_its_own_rate(gaps_s, patience_s):
    liveness = Liveness(assumed_gap_s=60)
    for now in accumulate(gaps_s, initial=0):
        liveness.note_reading(now)
    assert liveness.overdue_at - sum(gaps_s) == patience_s
