"""The signal estimate and the choice of spreading factor, without an air."""

import random
from statistics import fmean

import pytest

from p1link.pacer import Pacer
from p1link.radio import Reception
from p1link.settings import AUTO, RadioSettings
from p1relay.link.choice import beyond_reach, choose_factor
from p1relay.link.estimate import SignalEstimate
from p1relay.link.memory import LinkMemory
from p1relay.link.path import NodePath
from p1relay.link.quality import LOWEST_SNR_DB

SETTINGS = RadioSettings(spreading_factor=AUTO)
FACTORS = SETTINGS.spreading_factors


def reception(snr_db, noise_dbm=-117):
    return Reception(b"", noise_dbm + snr_db, min(snr_db, 5))


def path_at(snr_db, frames=96, interval_s=10):
    path = NodePath(SETTINGS, Pacer(SETTINGS, 0), LinkMemory(), 0)
    for number in range(frames):
        path.signal.note_packet(reception(snr_db), 12, 0)
        path.traffic.note_frame_number(number, 1000 * interval_s * number)
        path.traffic.note_frame_size(20)
    return path


def factor_for(*paths, in_use=7, misses_a_node=False):
    return choose_factor(paths, FACTORS, in_use, misses_a_node)


@pytest.mark.parametrize(
    ("snr_db", "factor"), [(20, 7), (7, 8), (3, 10), (-5, 10), (-13, 10), (-15, 11), (-19, 12)]
)
def test_margin_is_kept_in_hand_up_to_sf10_and_beyond_it_only_delivery_counts(snr_db, factor):
    assert factor_for(path_at(snr_db)) == factor


def test_near_a_boundary_either_factor_is_kept():
    assert [factor_for(path_at(9.5), in_use=factor) for factor in (7, 8)] == [7, 8]
    assert [factor_for(path_at(-13.75), in_use=factor) for factor in (10, 11)] == [10, 11]


@pytest.mark.parametrize(("nodes", "factor"), [(2, 10), (4, 9), (6, 8), (16, 7)])
def test_a_crowd_settles_for_less_margin(nodes, factor):
    assert factor_for(*[path_at(0) for _ in range(nodes)]) == factor


@pytest.mark.parametrize(("interval_s", "factor"), [(1, 7), (5, 9)])
def test_a_fast_meter_settles_for_less_margin(interval_s, factor):
    assert factor_for(path_at(0, interval_s=interval_s)) == factor


def test_a_fast_meter_is_not_given_a_rate_without_airtime_for_retries_in_fear_of_a_fade():
    assert factor_for(path_at(-4, interval_s=1)) == 7


@pytest.mark.parametrize(("lost", "factor"), [(0, 10), (1, 9)])
def test_a_busy_channel_is_not_given_longer_packets_in_fear_of_a_fade(lost, factor):
    path = path_at(-2)
    for _ in range(150):
        for _ in range(3):
            path.signal.note_packet(reception(-2), 10, 0)
        path.signal.note_lost_packets(lost, 10, reception(-2))
    assert factor_for(path, in_use=10) == factor


def test_a_meter_that_pauses_for_days_does_not_delay_the_search_for_its_node():
    assert path_at(0, interval_s=86_400).traffic.interval_ms == 60_000


def test_a_crowd_is_not_given_longer_packets_in_fear_of_a_fade():
    assert factor_for(path_at(-4), *[path_at(10) for _ in range(15)]) == 7


def test_margin_is_neither_bought_nor_given_up_before_the_meters_pace_is_known():
    path = path_at(0, frames=2)
    assert [factor_for(path, in_use=factor) for factor in (7, 10)] == [7, 10]


def test_a_strong_path_that_loses_packets_goes_fast():
    path = path_at(3)
    for _ in range(400):
        path.signal.note_packet(reception(3), 10, 0)
        path.signal.note_lost_packets(1, 10, reception(3))
    assert factor_for(path, in_use=10) <= 8


def test_a_fade_is_remembered_for_ten_minutes():
    path = path_at(0)
    for minute, factor in [(1, 10), (9, 10), (11, 7)]:
        path.signal.note_packet(reception(20), 10, 60_000 * minute)
        assert factor_for(path, in_use=10) == factor


@pytest.mark.parametrize(("heard", "factor"), [(1, 10), (4, 9), (15, 7)])
def test_an_unheard_node_is_awaited_at_the_slowest_rate_that_costs_nothing(heard, factor):
    assert factor_for(*[path_at(20) for _ in range(heard)], misses_a_node=True) == factor


def test_a_hopeless_node_is_left_out_unless_it_is_the_only_one():
    near, far = path_at(20), path_at(-21)
    assert beyond_reach([near, far], FACTORS) == [far]
    assert (beyond_reach([far], FACTORS), factor_for(far)) == ([], 12)


def test_a_node_that_was_beyond_reach_must_do_clearly_better_to_be_served_again():
    near, far = path_at(20), path_at(-17.25)
    assert beyond_reach([near, far], FACTORS) == []
    far.is_beyond_reach = True
    assert beyond_reach([near, far], FACTORS) == [far]


@pytest.mark.parametrize("jammed", [0, 0.3])
@pytest.mark.parametrize("margin_db", [-2, 0, 3, 15])
def test_a_weak_signal_is_told_from_interference(margin_db, jammed):
    signal, rng, lost, margins_db = SignalEstimate(), random.Random(1), 0, []
    for packet in range(1000):
        packet_db = rng.gauss(margin_db, 3)
        if packet_db < 0 or rng.random() < jammed:
            lost += 1
        else:
            heard = reception(packet_db + LOWEST_SNR_DB[10])
            signal.note_packet(heard, 10, 10_000 * packet)
            signal.note_lost_packets(lost, 10, heard)
            lost = 0
            margins_db.append(signal.margin_db(10))
    assert fmean(margins_db) == pytest.approx(margin_db, abs=1.5)
    assert signal.outlook(12).packet_chance <= 1.15 - jammed


@pytest.mark.parametrize("bad_packets", [1, 16])
def test_a_bad_snr_on_a_strong_signal_is_not_taken_for_noise(bad_packets):
    signal = path_at(21).signal
    for _ in range(bad_packets):
        signal.note_packet(Reception(b"", -96, -7), 7, 0)
    assert signal.margin_db(7) == 28.5


def test_lasting_noise_at_the_gateway_costs_margin_until_it_stops():
    signal = path_at(21).signal
    for snr_db, margin_db in [(1, 8.5), (5, 28.5)]:
        for _ in range(32):
            signal.note_packet(Reception(b"", -96, snr_db), 7, 0)
        assert signal.margin_db(7) == margin_db


def signal_after(packets_lost, replies_lost, noise_dbm=-117):
    signal, rng = SignalEstimate(), random.Random(1)
    for _ in range(300):
        lost = 0
        while rng.random() < packets_lost:
            lost += 1
        heard = reception(rng.gauss(0, 3), noise_dbm)
        signal.note_packet(heard, 10, 0)
        signal.note_lost_packets(lost, 10, heard)
        signal.note_reply(10, was_heard=rng.random() >= replies_lost)
    return signal


@pytest.mark.parametrize("noise_dbm", [-117, -107])
def test_replies_that_are_lost_more_often_than_packets_show_noise_at_the_node(noise_dbm):
    # The uplink has 15 dB. With 3 dB of fading, a third is lost at about 1 dB.
    assert signal_after(0, 1 / 3, noise_dbm).downlink_deficit_db == pytest.approx(14, abs=2)


@pytest.mark.parametrize(("packets_lost", "replies_lost"), [(0, 0), (0.3, 0.3), (0.5, 0)])
def test_interference_is_not_taken_for_noise_at_the_node(packets_lost, replies_lost):
    assert signal_after(packets_lost, replies_lost).downlink_deficit_db == 0


def test_noise_at_the_node_is_forgotten_in_the_end_even_if_no_reply_disproves_it():
    signal = SignalEstimate(node_noise_db=12)
    signal.note_packet(reception(20), 10, 0)
    noises_db = []
    for _ in range(5000):
        signal.note_reply(10, was_heard=True)
        noises_db.append(signal.node_noise_db)
    assert (noises_db[1000], noises_db[-1]) == (12, 0)


def test_supposed_noise_at_the_node_has_a_bound():
    assert SignalEstimate(node_noise_db=255).node_noise_db == 30
    assert signal_after(0, 1).node_noise_db <= 30


def test_interference_is_forgotten_once_it_stops():
    signal = signal_after(0.5, 0)
    assert signal.outlook(10).packet_chance < 0.6
    for _ in range(1000):
        signal.note_packet(reception(0), 7, 0)
    assert signal.outlook(10).packet_chance > 0.7


def test_a_door_that_closes_is_noticed_at_the_first_packet():
    signal = path_at(20).signal
    signal.note_packet(reception(-10), 10, 0)
    assert signal.margin_db(10) == 5


def test_the_memory_of_both_versions_is_read_and_any_other_is_dropped():
    memory = LinkMemory(10, False, True, 15, b"frames")
    assert LinkMemory.unpack(memory.pack()) == memory
    assert LinkMemory.unpack(b"\x01\x09\x01frames") == LinkMemory(9, True, predictor=b"frames")
    for data in (None, b"\x01", b"\x01\x09", b"\x02\x09\x00", b"\x03\x09\x00\x00", b"\x02\x06\0\0"):
        assert LinkMemory.unpack(data) == LinkMemory()
