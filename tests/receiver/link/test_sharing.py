"""A channel shared with strangers, neighbours and a crowd."""

import pytest

from p1link import packets
from p1link.settings import RadioSettings
from p1relay.decoding.transport.keys import Keys
from p1relay.link.events import StrangerHeard
from p1relay.simulation.trial import Scenario, Trial
from p1sim.strangers import STRANGER
from tests.receiver.link.street import KEY, Street, frames


def test_neither_end_begins_while_a_stranger_is_on_air():
    street = Street(spreading_factor=7, busy=0.6)
    tally = street.add(110, seconds=900)
    street.run(930)
    theirs = [(each.start_us, each.end_us) for each in street.sent if each.sender == STRANGER]
    ours = [each.start_us for each in street.sent if each.sender != STRANGER]
    just_begun_us = 2000
    assert not any(start + just_begun_us < at < end for at in ours for start, end in theirs)
    assert tally.delivered == 90


def test_a_steady_hum_is_not_traffic():
    street = Street(spreading_factor=7)
    tally = street.add(90, seconds=900)
    street.world.air.noise_dbm[street.cupboards[0].chip.name] = -85
    street.run(930)
    assert tally.delivered >= 85
    assert tally.median_latency_s < 0.2


@pytest.mark.long
def test_a_node_hears_a_packet_below_the_noise_before_it_talks():
    street = Street(2, spreading_factor=10)
    street.add(140, seconds=1200)
    street.run(0.2)
    street.add(140, seconds=1200)
    street.run(1200)
    sparse = [each for each in street.sent if packets.kind_of(each.payload) == packets.SPARSE]
    assert sum("gateway" in each.heard_by for each in sparse) > 0.95 * len(sparse) > 150


@pytest.mark.long
def test_a_crowd_beyond_the_gateways_airtime_shares_it_evenly():
    sent = frames(1, 420)
    trial = Trial(Scenario(interval_s=1, keys=Keys(KEY), nodes=8), sent)
    trial.world.advance(240)
    before = [tally.delivered for tally in trial.tallies]
    trial.world.advance(180)
    shares = [tally.delivered - each for tally, each in zip(trial.tallies, before, strict=True)]
    assert sum(shares) > 2.2 * 180  # of the 2.7 replies a second that the duty cycle pays for
    assert min(shares) > 0.8 * max(shares)
    assert trial.tallies[0].gateway.mean_duty_cycle(420) <= 0.1


@pytest.mark.long
def test_neighbours_with_the_same_node_number_neither_mix_nor_alarm():
    scenario = Scenario(RadioSettings(spreading_factor="auto"), keys=Keys(KEY))
    first = Trial(scenario, frames(10, 60))
    others = [Trial(scenario, frames(10, 200)[60 * n : 60 * n + 60], first) for n in (1, 2)]
    first.world.advance(60)
    events = []
    first.world.observers.append(events.append)
    others[0].cupboards[0].restart()
    for trial in (first, *others):
        trial.run()
    assert [
        (each.tallies[0].delivered, each.tallies[0].foreign) for each in (first, others[1])
    ] == [(60, 0)] * 2
    assert not any(isinstance(event, StrangerHeard) for event in events)
