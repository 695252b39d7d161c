"""The signal estimate, the record of deliveries and the choice, without an air."""

import random
from statistics import fmean

import pytest

from p1link import packets
from p1link.pacer import Pacer
from p1link.packets import Header
from p1link.radio import Reception
from p1link.settings import AUTO, RadioSettings
from p1relay.link.choice import choose_factor
from p1relay.link.endpoint import Outcome
from p1relay.link.estimate import Guess, SignalEstimate
from p1relay.link.memory import LinkMemory
from p1relay.link.path import NodePath
from p1relay.link.quality import LOWEST_SNR_DB

SETTINGS = RadioSettings(spreading_factor=AUTO)


def reception(snr_db, noise_dbm=-117):
    return Reception(b"", noise_dbm + snr_db, min(snr_db, 10))


def path_at(snr_db, packets=96):
    """Its levels scatter by 3 dB, and have exactly this mean."""
    path, rng = NodePath(SETTINGS, Pacer(SETTINGS, 0), LinkMemory(), 0), random.Random(1)
    fades_db = [rng.gauss(0, 3) for _ in range(packets)]
    for fade_db in fades_db:
        path.signal.note_packet(reception(snr_db + fade_db - fmean(fades_db)), 12, 0)
    return path


def choice(paths, favoured, awaits_a_node=False):
    return choose_factor(paths, SETTINGS.spreading_factors, favoured, awaits_a_node)


def factor_for(*arguments, **options):
    return choice(*arguments, **options).spreading_factor


@pytest.mark.parametrize(
    ("snr_db", "factor"), [(20, 7), (-5, 8), (-10, 10), (-13, 10), (-15.5, 11), (-19, 12)]
)
def test_the_signal_gives_the_first_choice(snr_db, factor):
    assert factor_for([path_at(snr_db)], favoured=None) == factor


def test_one_packet_is_no_reason_to_change_but_many_like_it_are():
    assert factor_for([path_at(-15.5, packets=1)], favoured=10) == 10
    assert factor_for([path_at(-15.5)], favoured=10) == 11


def test_a_rate_that_loses_frames_is_left_and_hours_later_tried_again():
    path = path_at(-11)
    for _ in range(60):
        path.delivery.count_frame(10, frames_read=2)
    assert factor_for([path], favoured=10) in (9, 11)
    path.delivery.decay(10 * 3_600_000)
    assert factor_for([path], favoured=9) == 10


def test_a_strong_path_that_loses_frames_is_not_slowed():
    path = path_at(20)
    for _ in range(100):
        path.delivery.count_frame(7, frames_read=2)
    assert factor_for([path], favoured=7) == 7


def test_a_crowd_settles_for_less_margin_than_a_single_node():
    assert factor_for([path_at(-5)], favoured=8) == 8
    assert factor_for([path_at(-5) for _ in range(16)], favoured=8) == 7


def test_a_hopeless_node_is_left_out_unless_it_is_the_only_one():
    near, far = path_at(20), path_at(-21)
    assert choice([near, far], favoured=12) == (7, [far], [far])
    assert choice([far], favoured=12) == (12, [], [])


def ignored_after_chunks(near, far, minutes):
    chunk = Outcome(Header(packets.CHUNK, 2, 0, 1), lost=0, opens_session=False)
    for minute in minutes:
        far.note_packet(chunk, reception(-15), SETTINGS.at(11), 11, 60_000 * minute)
    return choice([near, far], favoured=11).ignored


def test_a_node_whose_first_frame_never_gets_through_loses_its_say_for_some_hours():
    near, far = path_at(20), path_at(-15)
    assert ignored_after_chunks(near, far, range(1, 20)) == []
    assert ignored_after_chunks(near, far, range(20, 180)) == [far]
    assert ignored_after_chunks(near, far, [400]) == []


@pytest.mark.parametrize("hours", [1, 3, 5])
def test_a_node_that_was_off_during_its_first_frame_keeps_its_say(hours):
    near, far = path_at(20), path_at(-15)
    assert ignored_after_chunks(near, far, [1, 2, 3, 3 + 60 * hours]) == []
    assert far.delivery.stalled_ms == 2 * 60_000


@pytest.mark.parametrize(("heard", "factor"), [(1, 10), (5, 9), (15, 7)])
def test_an_unheard_node_is_awaited_at_the_slowest_rate_that_costs_nothing(heard, factor):
    assert factor_for([path_at(20) for _ in range(heard)], 7, awaits_a_node=True) == factor


@pytest.mark.parametrize("jammed", [0, 0.3])
@pytest.mark.parametrize("margin_db", [-2, 0, 3, 15])
def test_a_weak_signal_is_told_from_interference(margin_db, jammed):
    signal, rng = SignalEstimate(), random.Random(1)
    for _ in range(1000):
        packet_db = rng.gauss(margin_db, 3)
        if packet_db < 0 or rng.random() < jammed:
            signal.note_lost_packets(10, 1, are_chunks=False)
        else:
            signal.note_packet(reception(packet_db + LOWEST_SNR_DB[10]), 10, 0)
    assert signal.outlook(10, Guess.BEST).margin_db == pytest.approx(margin_db, abs=1.5)
    assert signal.outlook(12, Guess.BEST).packet_chance <= 1.15 - jammed


def deficit_after(packets_lost, replies_lost, noise_dbm=-117):
    signal, rng = SignalEstimate(), random.Random(1)
    for _ in range(300):
        lost = 0
        while rng.random() < packets_lost:
            lost += 1
        signal.note_lost_packets(10, lost, are_chunks=False)
        signal.note_packet(reception(rng.gauss(0, 3), noise_dbm), 10, 0)
        signal.note_reply(10, was_heard=rng.random() >= replies_lost)
    return signal.downlink_deficit_db


@pytest.mark.parametrize("noise_dbm", [-117, -107])
def test_replies_that_are_lost_more_often_than_packets_show_noise_at_the_node(noise_dbm):
    # The uplink has 15 dB. With 3 dB of fading, a third is lost at about 1 dB.
    assert deficit_after(0, 1 / 3, noise_dbm) == pytest.approx(14, abs=2)


@pytest.mark.parametrize(("packets_lost", "replies_lost"), [(0, 0), (0.3, 0.3), (0.5, 0)])
def test_interference_is_not_taken_for_noise_at_the_node(packets_lost, replies_lost):
    assert deficit_after(packets_lost, replies_lost) == 0


def test_a_door_that_closes_is_noticed_at_the_first_packet():
    signal = path_at(20).signal
    assert signal.note_packet(reception(-10), 10, 0)
    assert signal.outlook(10, Guess.BEST).margin_db == 5


def test_the_memory_of_both_versions_is_read_and_any_other_is_dropped():
    memory = LinkMemory(10, False, True, 15, b"frames")
    assert LinkMemory.unpack(memory.pack()) == memory
    assert LinkMemory.unpack(b"\x01\x09\x01frames") == LinkMemory(9, True, predictor=b"frames")
    for data in (None, b"\x01", b"\x01\x09", b"\x02\x09\x00", b"\x03\x09\x00\x00", b"\x02\x06\0\0"):
        assert LinkMemory.unpack(data) == LinkMemory()
