import random

import pytest

from p1link.pacer import Pacer
from p1link.settings import RadioSettings
from tests.support.airtime import busiest_hour_s

HOUR_MS = 3_600_000


def greedy_sender(settings, seed, restart_chance, rest_chance):
    """Sends whenever it may, for four hours. Yields each packet's start and end in seconds."""
    rng, now = random.Random(seed), 0
    pacer = Pacer(settings, now)
    rates = [settings.at(factor) for factor in settings.spreading_factors]
    while now < 4 * HOUR_MS:
        rate = rng.choice(rates)
        airtime_us = rate.airtime_us(rng.randint(5, rate.packet_limit))
        now += pacer.wait_ms(airtime_us, now)
        assert pacer.wait_ms(airtime_us, now) == 0
        pacer.spend(airtime_us, now)
        yield now / 1000, now / 1000 + airtime_us / 1e6
        now += -(-airtime_us // 1000)
        if rng.random() < rest_chance:
            now += HOUR_MS
        if rng.random() < restart_chance:
            pacer = Pacer(settings, now)


@pytest.mark.parametrize("khz", [869_525, 868_100, 864_000])
@pytest.mark.parametrize("factor", [7, 10, 12, "auto"])
@pytest.mark.parametrize(("restarts", "rests"), [(0, 0), (0, 0.001), (0.05, 0.001), (1, 0)])
def test_no_sliding_hour_exceeds_the_cap(khz, factor, restarts, rests):
    settings = RadioSettings(khz, factor)
    sent = list(greedy_sender(settings, f"{khz} {factor}", restarts, rests))
    assert 0 < busiest_hour_s(sent) <= settings.hourly_allowance_us / 1e6


def test_nearly_all_of_the_allowance_can_be_used():
    assert busiest_hour_s(list(greedy_sender(RadioSettings(), 1, 0, 0))) > 0.97 * 360


def test_a_long_rest_earns_only_a_short_burst():
    assert Pacer(RadioSettings(), 0).credit_us(24 * HOUR_MS) == 7_200_000
