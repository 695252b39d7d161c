"""The rate that the gateway chooses, and its search for missing nodes."""

import pytest

from p1link import packets
from p1link.pacer import Pacer
from p1link.settings import AUTO, RadioSettings
from p1relay.link.memory import LinkMemory
from p1relay.link.path import NodePath
from p1relay.link.tuning import Tuning, TuningState
from tests.receiver.link.street import OUT_OF_REACH_DB, Street, spoil_one_snr


def count(street, kind):
    return sum(packets.kind_of(sent.payload) == kind for sent in street.sent)


@pytest.mark.mostly_long(quick=1)
@pytest.mark.parametrize(
    ("path_loss_db", "factors"), [(110, {7}), (135, {10}), (141, {10}), (149, {12})]
)
def test_the_rate_suits_the_path_and_then_stays(path_loss_db, factors):
    street = Street(fading_db=3)
    settling_s = 900 if max(factors) <= 10 else 2700  # SF12 allows few packets to judge by
    tally = street.add(path_loss_db, seconds=settling_s + 1500)
    street.run(settling_s)
    street.sent.clear()
    before = tally.delivered
    street.run(1500)
    replies = [sent for sent in street.sent if sent.sender == "gateway"]
    assert {sent.modulation.spreading_factor for sent in replies} <= factors
    assert count(street, packets.MOVE) <= 2
    if max(factors) <= 10:
        assert tally.delivery_rate > 0.95
    assert tally.delivered - before > 0.2 * 150
    street.assert_lawful_and_exact()


def test_a_door_that_closes_and_opens_costs_hardly_a_frame():
    street = Street(fading_db=3)
    tally, rates = street.add(110, seconds=1800), []
    for path_loss_db, seconds in [(110, 400), (141, 600), (110, 800)]:
        street.set_path_loss(1, path_loss_db)
        street.run(seconds)
        rates.append(street.reports[-1].spreading_factor)
    assert rates in ([7, 9, 7], [7, 10, 7])
    assert all(report.is_rate_auto for report in street.reports)
    assert tally.sent - tally.delivered <= 5


@pytest.mark.parametrize("has_a_neighbour", [False, True])
def test_margin_in_hand_carries_the_link_through_a_door_of_15_db(has_a_neighbour):
    street = Street(1 + has_a_neighbour, fading_db=3)
    tally = street.add(128, seconds=600)
    if has_a_neighbour:
        street.add(110, seconds=600)
    street.run(300)
    street.set_path_loss(1, 143)
    street.run(360)
    assert tally.sent - tally.delivered <= 2


def test_one_packet_with_a_bad_snr_changes_nothing():
    street = Street(fading_db=3)
    tally = street.add(110, seconds=400)
    spoil_one_snr(street.world, after_s=200)
    assert street.seconds_until_a_reading(1, 25) <= 25
    street.run(400)
    assert min(report.snr_db for report in street.reports) == -7
    assert (count(street, packets.MOVE), tally.delivery_rate) == (0, 1)


@pytest.mark.long
@pytest.mark.parametrize("path_loss_db", [110, 141])
@pytest.mark.parametrize("away_s", [1500, 1620, 1740])
def test_a_node_that_has_long_been_cut_off_is_heard_within_two_minutes(path_loss_db, away_s):
    street = Street()
    street.add(path_loss_db, seconds=2400)
    street.run(300)
    street.set_path_loss(1, OUT_OF_REACH_DB)
    street.run(away_s)
    street.set_path_loss(1, path_loss_db)
    assert street.seconds_until_a_reading(1, 120) <= 120


@pytest.mark.long
def test_a_fast_meter_is_not_slowed_for_a_margin_that_it_cannot_pay_for():
    street = Street()
    tally = street.add(135, seconds=300, interval_s=1)  # 3.5 dB at SF7
    street.run(300)
    assert (street.spreading_factor, tally.delivery_rate > 0.9) == (7, True)


def test_lost_packets_on_a_strong_path_are_no_reason_to_slow_down():
    street = Street(loss=0.3, busy=0.3)
    street.add(110, seconds=1200)
    street.run(1200)
    assert {report.spreading_factor for report in street.reports[-100:]} == {7}


def test_noise_that_only_the_node_hears_slows_the_link_and_shows_in_the_margin():
    street = Street(fading_db=3)
    tally = street.add(125, seconds=1500)
    street.world.air.noise_dbm[street.cupboards[0].chip.name] = -100  # an SNR of -11 dB there
    street.run(900)
    before = tally.delivered
    street.run(600)
    assert street.spreading_factor in (9, 10)
    assert tally.delivered - before >= 58
    assert street.reports[-1].margin_db < 8  # the gateway itself has 21 dB at SF10
    street.world.restart_gateway()
    street.sent.clear()
    street.run(300)
    replies = [sent for sent in street.sent if sent.sender == "gateway"]
    assert min(sent.modulation.spreading_factor for sent in replies) >= 9


@pytest.mark.long
def test_collisions_on_a_weak_path_do_not_drive_the_rate_to_the_slowest():
    street = Street(path_loss_db=141, fading_db=3, busy=0.4, is_hidden=True)
    tally = street.add(141, seconds=3600)
    street.run(1800)
    before = tally.delivered
    street.run(1800)
    assert street.spreading_factor in (9, 10)
    assert tally.delivered - before > 0.9 * 180


@pytest.mark.long
def test_a_node_beyond_reach_gives_way_and_is_served_once_it_is_within():
    street = Street(2, fading_db=3, seed=2)
    near = street.add(100, seconds=9000)
    street.add(151, seconds=9000)
    station = street.world.station
    assert street.seconds_until(lambda: station.nodes_beyond_reach == [2], 3600) <= 3600
    street.run(60)
    before = near.delivered
    street.run(600)
    assert (street.spreading_factor <= 10, near.delivered - before >= 58) == (True, True)
    street.set_path_loss(2, 141)
    assert street.seconds_until_a_reading(2, 4200) <= 4200
    assert station.nodes_beyond_reach == []


def test_a_node_at_the_limit_is_served_if_it_is_the_only_one():
    street = Street(fading_db=3)
    street.add(151, seconds=3600)
    assert street.seconds_until_a_reading(1, 3600) <= 3600
    assert (street.spreading_factor, street.world.station.nodes_beyond_reach) == (12, [])


@pytest.mark.long
@pytest.mark.parametrize(("interval_s", "far_db"), [(10, 141), (10, 148), (1, 148)])
def test_a_far_node_is_found_beside_a_near_one_and_decides(interval_s, far_db):
    street = Street(2)
    near = street.add(110, seconds=3600, interval_s=interval_s)
    street.run(120)
    street.add(far_db, seconds=3600)
    assert street.seconds_until(lambda: 2 in street.heard_s, 1200) <= 1200
    assert street.seconds_until_a_reading(2, 900) <= 900
    assert street.spreading_factor >= 9
    assert street.seconds_until_a_reading(1, 120) <= 120
    assert near.longest_gap_s < 240
    street.assert_lawful_and_exact()


@pytest.mark.long
@pytest.mark.parametrize(("interval_s", "seconds"), [(10, 2000), (1, 700)])
def test_a_node_that_is_gone_costs_the_others_under_one_percent(interval_s, seconds):
    street = Street(2, fading_db=3)
    near = street.add(110, seconds + 120, interval_s)
    street.add(110, seconds=60)
    street.run(120)
    street.set_path_loss(2, OUT_OF_REACH_DB)
    lost_before = near.sent - near.delivered
    street.run(seconds + 30)
    assert count(street, packets.REST) > 10  # the gateway did look for it
    assert near.sent - near.delivered - lost_before < 0.01 * seconds / interval_s


def test_the_others_speed_up_once_the_far_node_is_gone():
    street = Street(2)
    street.add(110, seconds=1800)
    street.add(141, seconds=1800)
    assert street.seconds_until_a_reading(2, 900) <= 900
    street.set_path_loss(2, OUT_OF_REACH_DB)
    assert street.seconds_until(lambda: street.spreading_factor == 7, 900) <= 900


@pytest.mark.mostly_long(quick=1)
@pytest.mark.parametrize("factor", [7, 9, 12])
def test_the_gateway_finds_a_fixed_node_and_stays_there_whatever_restarts(factor):
    street = Street()
    street.add(110, seconds=7200, own_rate=factor)
    restarts = [
        (lambda: None, 600),
        (street.cupboards[0].restart, 120),
        (street.world.restart_gateway, 300),
        (lambda: street.world.restart_gateway(forget=True), 900),
    ]
    for restart, within_s in restarts:
        restart()
        street.heard_s.clear()
        assert street.seconds_until(lambda: street.heard_s, within_s) <= within_s
        street.run(400)
        assert street.spreading_factor == factor
    assert {sent.modulation.spreading_factor for sent in street.sent} == {factor}
    assert count(street, packets.MOVE) == 0
    street.assert_lawful_and_exact()


def test_a_fixed_node_decides_for_one_that_could_go_faster():
    street = Street(2)
    tallies = [street.add(110, seconds=2400), street.add(110, seconds=2400, own_rate=9)]
    assert street.seconds_until_a_reading(2, 1200) <= 1200
    street.world.restart_gateway()
    before = [tally.delivered for tally in tallies]
    street.run(600)
    assert street.spreading_factor == 9
    assert not any(report.is_rate_auto for report in street.reports[-50:])
    assert all(tally.delivered - each >= 55 for tally, each in zip(tallies, before, strict=True))


@pytest.mark.long
def test_a_fixed_node_that_is_gone_gives_way_and_is_found_when_it_is_back():
    street = Street(2)
    street.add(110, seconds=9000, interval_s=30, own_rate=10)
    street.add(110, seconds=9000, interval_s=30)
    assert street.seconds_until_a_reading(1, 1200) <= 1200
    assert street.spreading_factor == 10
    street.set_path_loss(1, OUT_OF_REACH_DB)
    assert 3600 < street.seconds_until(lambda: street.spreading_factor == 7, 5400) <= 5400
    street.set_path_loss(1, 110)
    assert street.seconds_until(lambda: street.spreading_factor == 10, 1800) <= 1800


def test_a_node_on_auto_finds_a_gateway_that_is_fixed():
    street = Street(spreading_factor=10)
    street.add(110, seconds=600, own_rate="auto")
    assert street.seconds_until_a_reading(1, 200) <= 200
    assert count(street, packets.MOVE) == 0


def test_a_restarted_gateway_starts_at_the_rate_it_left_and_needs_no_whole_frame():
    street = Street()
    street.add(149, seconds=3600)
    street.run(1800)
    street.world.restart_gateway()
    street.sent.clear()
    assert street.spreading_factor == 12
    assert street.seconds_until_a_reading(1, 300) <= 300
    assert count(street, packets.CHUNK) == 0


@pytest.mark.mostly_long(quick=1)
@pytest.mark.parametrize("khz", [869_525, 868_100, 864_000])
def test_searching_and_reboot_loops_stay_within_the_law(khz):
    street = Street(khz=khz)
    tally = street.add(OUT_OF_REACH_DB, seconds=0)
    for _ in range(8 if khz == 869_525 else 0):  # After nine minutes it would spare the channel.
        street.run(460)
        street.cupboards[0].restart()
    street.run(3700)
    street.set_path_loss(1, 143)
    for seconds in (20, 60, 300, 700) * 4:
        street.run(seconds)
        street.cupboards[0].restart()
        street.run(seconds // 4)
        street.world.restart_gateway()
    assert tally.node.peak_duty_cycle > 0.5 * street.world.settings.duty_cycle_ppm / 1e6
    street.assert_lawful_and_exact()


def test_a_recording_moves_nobody():
    street = Street()
    street.add(141, seconds=1500)
    street.run(300)
    street.set_path_loss(1, 110)
    street.run(700)
    recording, street.sent[:] = list(street.sent), []
    assert any(packets.kind_of(sent.payload) == packets.MOVE for sent in recording)
    for sent in recording[:80]:
        street.replay(sent.payload)
        street.run(3)
    ours = [sent for sent in street.sent if sent.sender != "recorder"]
    assert {sent.modulation.spreading_factor for sent in ours} == {7}


def tuning_with(*memories):
    settings = RadioSettings(spreading_factor=AUTO)
    pacer = Pacer(settings, 0)
    paths = [NodePath(settings, pacer, memory, 0) for memory in memories]
    return Tuning(settings, pacer, paths, 0), paths


def test_a_node_that_goes_missing_at_sf12_is_searched_for_there_after_an_earlier_search():
    tuning, [path] = tuning_with(LinkMemory(7))
    tuning.advance(path.missing_at)
    assert (tuning.state, tuning.listening) == (TuningState.SEARCHING, 10)
    tuning.home, now = 12, tuning.due_at
    path.expect(12, now)
    tuning.advance(now)
    tuning.advance(path.missing_at)
    stops = [tuning.listening]
    tuning.advance(tuning.due_at)
    assert 12 in [*stops, tuning.listening]


def test_no_short_visit_is_planned_while_every_node_is_missing():
    tuning, _ = tuning_with(LinkMemory(7, is_beyond_reach=True), LinkMemory(7))
    assert tuning.plan_visit(3_600_000) == 0
