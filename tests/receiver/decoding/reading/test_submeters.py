from datetime import UTC, datetime, timedelta

import pytest

from p1relay import MeterReader
from tests.receiver.decoding.telegrams import telegram

START = datetime(2027, 2, 3, 4, tzinfo=UTC)
HOUR, DAY, YEAR = 60, 24 * 60, 365 * 24 * 60
UNSET = "unset"
KINDS = {"gas_m3": (3, "m3"), "water_m3": (7, "m3"), "heat_gj": (4, "GJ")}
each_kind = pytest.mark.parametrize("name", KINDS)


def stamp(minute):
    return (
        "000101000000W" if minute == UNSET else f"{START + timedelta(minutes=minute):%y%m%d%H%M%S}W"
    )


def chosen(name, now, *minutes, reader=None):
    """Returns the channel of the sub-meter that is chosen, since each one's value is its channel.

    `minutes` gives the time of each sub-meter's last report, or None if it has not reported.
    """
    number, unit = KINDS[name]
    lines = [] if now is None else [f"0-0:1.0.0({stamp(now)})"]
    for n, minute in enumerate(minutes, 1):
        value = "(632525252525W)(0.000)" if minute is None else f"({stamp(minute)})({n}.0*{unit})"
        lines += [f"0-{n}:24.1.0({number})", f"0-{n}:96.1.0(D{n}X)", f"0-{n}:24.2.1{value}"]
    return (reader or MeterReader()).read(telegram(*lines)).fields.get(name)


@each_kind
@pytest.mark.parametrize(
    ("now", "minutes", "channel"),
    [
        (0, [-YEAR, -5], 2),
        (0, [-5, -YEAR], 1),
        (0, [-2 * DAY, -YEAR, -5], 3),
        (None, [-YEAR, -5], 2),
        (0, [-YEAR, -3 * DAY], 2),
        (0, [-HOUR, 0], 1),
        (0, [-5, YEAR], 1),
        (0, [UNSET, -5], 2),
        (0, [-YEAR, UNSET], 2),
        (0, [-YEAR, None], None),  # the new one has yet to report
        (0, [None, -5], 2),
        (0, [-YEAR], 1),
    ],
)
def test_one_telegram_shows_which_is_alive(name, now, minutes, channel):
    assert chosen(name, now, *minutes) == channel


@each_kind
@pytest.mark.parametrize("periods", [(5, 5), (HOUR, 5), (5, HOUR), (DAY, 5), (5, DAY)])
@pytest.mark.parametrize("start", [3, 12 * HOUR])
def test_two_live_ones_do_not_take_turns(name, periods, start):
    reader = MeterReader()
    if (name, periods[0], start) == ("gas_m3", DAY, 3):
        # A gas meter is expected to report hourly, until it is seen to report less often.
        chosen(name, -1, -DAY, -DAY, reader=reader)
    found = {
        chosen(name, now, now - now % periods[0], now - (now - 2) % periods[1], reader=reader)
        for now in range(start, start + 2 * DAY, 47)
    }
    assert len(found) == 1


@pytest.mark.parametrize(("name", "hours"), [("gas_m3", 3), ("water_m3", 27), ("heat_gj", 27)])
def test_a_replacement_is_followed_once(name, hours):
    reader = MeterReader()
    found = [chosen(name, now, 0, now, reader=reader) for now in range(0, 30 * HOUR, HOUR)]
    assert found == [1] * hours + [2] * (30 - hours)
    assert chosen(name, 30 * HOUR, 30 * HOUR, 30 * HOUR, reader=reader) == 2


@each_kind
def test_another_does_not_stand_in_for_one_that_is_briefly_out_of_reach(name):
    reader = MeterReader()
    found = [chosen(name, 10, first, 10, reader=reader) for first in (0, None, 10)]
    assert found == [1, None, 1]


@each_kind
@pytest.mark.parametrize(("has_stopped", "channels"), [(True, [1, 2, 2]), (False, [1, 1, 1])])
def test_a_newcomer_takes_over_only_from_one_that_has_stopped(name, has_stopped, channels):
    reader = MeterReader()
    for now in (0, 5):
        chosen(name, now, now, None, reader=reader)
    found = [
        chosen(name, now + 1, 5 if has_stopped else now, now + 1, reader=reader)
        for now in (10, 15, 20)
    ]
    assert found == channels
