import pytest
from hypothesis import given
from hypothesis import strategies as st

from p1relay.health.recent import SPANS, RecentSamples


def history_of(times, value=1.0):
    trace = RecentSamples()
    for time in times:
        trace.add(value, time)
    return trace


def test_a_step_keeps_its_mean_and_its_extremes():
    trace = RecentSamples()
    for second, watts in enumerate([100, -900, 2000]):
        trace.add(watts, second)
    [[point]] = trace.runs("day", 200)
    assert point == (110, 400, -900, 2000)


@pytest.mark.parametrize("span", SPANS)
def test_nothing_added_is_nothing_shown(span):
    assert RecentSamples().runs(span, 5) == []


def test_each_packet_of_the_last_minutes_has_its_own_point():
    trace = RecentSamples()
    for index in range(10):
        trace.add(index, 2 * index)
    [run] = trace.runs("minutes", 20)
    assert [point.mean for point in run] == list(range(10))


def test_an_outage_splits_the_line():
    trace = history_of([*range(0, 3600, 10), *range(7200, 10_800, 10)])
    before, after = trace.runs("day", 10_800)
    assert before[-1].age_s - after[0].age_s == pytest.approx(3600, abs=SPANS["day"].step_s)


def test_a_short_outage_shows_only_where_it_can_be_drawn_to_scale():
    trace = history_of([*range(0, 200, 10), *range(260, 400, 10)])
    assert len(trace.runs("minutes", 400)) == 2
    assert len(trace.runs("day", 400)) == 1


def test_one_lost_frame_is_no_gap():
    assert len(history_of([0, 10, 20, 40, 50]).runs("minutes", 50)) == 1


def test_a_slow_link_is_a_line_once_its_pace_is_known():
    runs = history_of(range(0, 3000, 300)).runs("hours", 3000)
    assert list(map(len, runs)) == [1, 1, 8]


def test_lone_readings_hours_apart_are_never_joined():
    assert len(history_of(range(0, 36_000, 7200)).runs("day", 36_000)) == 5


def test_yesterday_does_not_come_round_again():
    trace = history_of(range(0, 86_400, 60), value=1)
    trace.add(2, 2 * 86_400 + 600)
    [[point]] = trace.runs("day", 2 * 86_400 + 600)
    assert point[1:] == (2, 2, 2)


@given(
    st.lists(st.tuples(st.floats(0, 5000), st.integers(-50_000, 50_000)), min_size=1, max_size=40),
    st.sampled_from(list(SPANS)),
)
def test_points_are_in_order_within_the_span_and_invent_no_value(samples, span):
    trace, now = RecentSamples(), 0
    for pause_s, value in samples:
        now += pause_s
        trace.add(value, now)
    points = [point for run in trace.runs(span, now) for point in run]
    ages, values = [point.age_s for point in points], {value for _, value in samples}
    assert ages == sorted(set(ages), reverse=True)
    assert 0 <= ages[-1] <= ages[0] <= SPANS[span].length_s
    assert all({low, high} <= values and low <= mean <= high for _, mean, low, high in points)
