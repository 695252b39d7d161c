from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from p1relay import MeterReader
from p1relay.decoding.reading.clock_check import ClockCheck
from tests.receiver.decoding.telegrams import telegram

WINTER, SUMMER = datetime(2027, 1, 15, 12, tzinfo=UTC), datetime(2027, 7, 15, 12, tzinfo=UTC)
HOUR = 3600


def problems(leads_s, gap_s=10, check=None):
    """Returns the problems reported for frames `gap_s` apart whose clocks lead by `leads_s`."""
    check = check or ClockCheck()
    arrivals = [WINTER + timedelta(seconds=gap_s * n) for n in range(len(leads_s))]
    found = [
        check.observe((at + timedelta(seconds=lead)).astimezone(ZoneInfo("Europe/Brussels")), at)
        for at, lead in zip(arrivals, leads_s, strict=True)
    ]
    return [problem for problem in found if problem]


def problem_of(now, utc_offset_hours, flag, setting=None):
    zone = setting and ZoneInfo(setting)
    reader, check = MeterReader(timezone=zone), ClockCheck(zone)
    for second in range(0, 50, 10):
        sent = now + timedelta(seconds=second)
        line = f"0-0:1.0.0({sent + timedelta(hours=utc_offset_hours):%y%m%d%H%M%S}{flag})"
        check.observe(reader.read(telegram(line)).meter_time, sent + timedelta(seconds=2))
    return check.problem


@pytest.mark.parametrize(
    ("now", "hours", "flag", "setting", "first_choice"),
    [
        (WINTER, 2, "W", None, "Europe/Helsinki"),
        (SUMMER, 3, "S", None, "Europe/Helsinki"),
        (SUMMER, 2, "W", None, "Europe/Helsinki"),  # standard time all year
        (SUMMER, 3, "", None, "Europe/Helsinki"),
        (WINTER, 0, "W", None, "Europe/Dublin"),
        (SUMMER, 1, "S", None, "Etc/GMT-1"),
        (SUMMER, 0, "", None, "UTC"),
        (WINTER, 1, "W", "Europe/Helsinki", "Europe/Brussels"),
        (WINTER, -4, "W", None, "Etc/GMT+4"),
    ],
)
def test_every_zone_that_is_named_cures_it(now, hours, flag, setting, first_choice):
    problem = problem_of(now, hours, flag, setting)
    assert f'timezone = "{first_choice}"' in str(problem)
    assert [problem_of(now, hours, flag, zone) for zone in problem.zones] == [None] * len(
        problem.zones
    )


@pytest.mark.parametrize(("hours", "setting"), [(1, None), (2, "Europe/Helsinki")])
def test_an_hour_behind_in_summer_is_named_as_standard_time(hours, setting):
    problem = problem_of(SUMMER, hours, "", setting)
    assert "standard time" in problem.advice
    assert f'timezone = "Etc/GMT-{hours}"' in problem.advice


@pytest.mark.parametrize(
    ("lead_s", "words"),
    [(-2000, "33 minutes behind"), (400 * 24 * HOUR, "400 days ahead"), (20 * HOUR, "20 hours")],
)
def test_a_clock_that_no_zone_explains_may_be_the_gateways(lead_s, words):
    (problem,) = problems([lead_s] * 20)
    assert (problem.zones, words in problem.what, "timedatectl" in problem.advice) == ((), 1, 1)


def test_a_clock_that_stands_still_is_reported_once():
    assert len(problems([-60 * n for n in range(50)], gap_s=60)) == 1


@pytest.mark.parametrize(
    ("leads_s", "gap_s"),
    [
        ([0, -HOUR, 0, 0, HOUR, 0, 0], 10),
        ([HOUR, 0, 0], 10),
        ([HOUR, 9 * HOUR, 5000 * HOUR], 10),
        ([-300] * 9, 10),
        (range(-HOUR, 0, 10), 0.1),
        (range(-HOUR, 0), 0.001),
    ],
    ids=["odd readings", "an odd first one", "nonsense", "drift", "a backlog", "one at 1 Hz"],
)
def test_no_false_alarm(leads_s, gap_s):
    assert problems(leads_s, gap_s) == []


def test_it_stands_until_the_clocks_agree_and_is_then_reported_anew():
    check = ClockCheck()
    assert len(problems([HOUR] * 5 + [0] + [HOUR] * 5, check=check)) == 1
    assert check.observe(None, WINTER) is None
    assert "1 hour ahead" in check.problem.what
    assert (problems([0] * 3, check=check), check.problem) == ([], None)
    assert len(problems([HOUR] * 3, check=check)) == 1


def test_the_gateways_time_is_shown_with_its_own_offset():
    in_may = datetime.fromisoformat("2027-05-01T08:00:00+02:00")
    problem = ClockCheck(readings_needed=1).observe(in_may, WINTER)
    assert problem.what.endswith("it says 2027-05-01 08:00 at 2027-01-15 13:00")
