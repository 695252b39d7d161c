"""The holder of a link key replays and renumbers genuine frames, and watches the replies."""

from copy import deepcopy
from datetime import timedelta
from functools import cache
from itertools import cycle

import pytest

from p1sim import meter
from tests.receiver.link.sparse.exchange import KEYS, relayed, sealed, telegrams

EVENING = meter.DEFAULT_START.replace(hour=18)


@cache
def texts():
    return telegrams(420, "t210dr", start=EVENING)


def replies(exchange, frames, steps=1):
    """What the thief sees: the size of each packet that follows."""
    exchange.bodies.clear()
    exchange.relay(frames, steps)
    return tuple(len(body) for body in exchange.bodies)


def test_no_claimed_step_makes_a_forecast_miss_by_more_than_another():
    """The step at which the energy's forecast first missed would give the mean power away."""
    frames = sealed("tag", texts()[:41])
    exchange = relayed("tag", frames[:40])
    seen = {replies(deepcopy(exchange), frames[40:], steps) for steps in (2, 5, 20, 60, 110)}
    assert len(seen) == 1


def test_claimed_steps_teach_the_gateway_nothing_about_the_values():
    frames = sealed("tag", texts()[:30])

    def forecasts_after(claimed_steps):
        exchange = relayed("tag", frames[:1])
        for frame, steps in zip(frames[1:], cycle(claimed_steps), strict=False):
            exchange.relay([frame], steps)
        [template] = exchange.receiver._predictor.templates
        tracks = exchange.receiver._predictor._tracks
        return [each.track.expect(tracks.now + 50, tracks.values) for each in template.numbers[1:]]

    assert forecasts_after([1]) == forecasts_after([2]) == forecasts_after([1, 200, 7, None])


def test_an_old_frame_gets_the_same_questions_however_much_was_used_since():
    frames = sealed("tag", texts()[:300])
    exchange = relayed("tag", frames[:300:10])
    assert len({replies(deepcopy(exchange), [frames[old]]) for old in (0, 150, 280, 289)}) == 1


def test_replays_leave_the_forecasts_as_they_were():
    frames = sealed("tag", texts()[:50])
    exchange = relayed("tag", frames[:40])
    questions = deepcopy(exchange).relay(frames[40:]).questions - exchange.questions
    exchange.relay([frames[0]])
    before = exchange.questions
    assert exchange.relay(frames[40:]).questions - before == questions
    assert exchange.whole == [frames[0]] * 2


def test_a_meter_that_restarts_its_counter_costs_one_whole_frame_and_opens_no_way_back():
    before, after = sealed("tag", texts()[:10]), sealed("tag", texts()[10:20], first_counter=0)
    exchange = relayed("tag", before + after[:5])
    assert exchange.whole == [before[0], after[0]]
    exchange.relay([before[3], *after[5:]])
    assert exchange.whole == [before[0], after[0]]


def test_a_meter_that_restarts_its_clock_too_is_believed_in_the_end():
    later = telegrams(3, "t210dr", start=EVENING + timedelta(days=1))
    after = sealed("tag", texts()[:400], first_counter=0)
    exchange = relayed("tag", sealed("tag", later) + after)
    assert set(exchange.whole).isdisjoint(after[370:])


@pytest.mark.parametrize("rises", [(2,), (1, 3, 2)])
def test_a_counter_that_rises_by_more_than_one_needs_no_questions(rises):
    counters = [sum((rises * 60)[:place]) for place in range(60)]
    frames = [sealed("tag", [text], n)[0] for n, text in zip(counters, texts(), strict=False)]
    exchange = relayed(KEYS["tag"], frames[:20])
    before = exchange.questions
    assert exchange.relay(frames[20:]).questions - before <= 4
