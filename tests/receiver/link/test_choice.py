"""The signal estimate, the record of deliveries and the choice, without an air."""

import random

import pytest

from p1link.pacer import Pacer
from p1link.radio import Reception
from p1link.settings import AUTO, RadioSettings
from p1relay.link.choice import choose_rate
from p1relay.link.estimate import SignalEstimate
from p1relay.link.memory import LinkMemory
from p1relay.link.path import NodePath

SETTINGS = RadioSettings(spreading_factor=AUTO)


def reception(snr_db, noise_dbm=-117):
    return Reception(b"", noise_dbm + snr_db, min(snr_db, 10))


def path_at(snr_db):
    path, rng = NodePath(SETTINGS, Pacer(SETTINGS, 0), LinkMemory(), 0), random.Random(1)
    for _ in range(96):
        path.signal.note_packet(reception(rng.gauss(snr_db, 3)), 12, 0, False, 0)
    path.delivery.update(path.signal, 0)
    return path


def choice(paths, home):
    return choose_rate(paths, SETTINGS.spreading_factors, home)


@pytest.mark.parametrize(
    ("snr_db", "factor"), [(20, 7), (-3.5, 8), (-10, 10), (-13, 10), (-18, 12)]
)
def test_the_signal_gives_the_first_choice(snr_db, factor):
    assert choice([path_at(snr_db)], home=12 if factor < 12 else 7) == (factor, [])


def test_a_rate_that_loses_frames_is_left_and_hours_later_tried_again():
    path = path_at(-10)
    for _ in range(30):
        path.delivery.record_frame(10, frames_read=2)
    assert choice([path], home=10) == (9, [])
    path.delivery.update(path.signal, 10 * 3_600_000)
    assert choice([path], home=9) == (10, [])


def test_a_strong_path_that_loses_frames_is_not_slowed():
    path = path_at(20)
    for _ in range(100):
        path.delivery.record_frame(7, frames_read=2)
    assert choice([path], home=7) == (7, [])


def test_a_crowd_settles_for_less_margin_than_a_single_node():
    assert choice([path_at(-5) for _ in range(16)], home=8) == (7, [])


def test_a_hopeless_node_is_left_out_only_if_it_would_cost_the_others():
    near, far = path_at(20), path_at(-21)
    assert choice([near, far], home=12) == (7, [far])
    assert choice([far], home=12) == (12, [])


def deficit_after(packets_lost, replies_lost, noise_dbm=-117):
    signal, rng = SignalEstimate(), random.Random(1)
    for _ in range(300):
        lost = 0
        while rng.random() < packets_lost:
            lost += 1
        signal.note_packet(reception(rng.gauss(0, 3), noise_dbm), 10, lost, False, 0)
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
    assert signal.note_packet(reception(-10), 10, 0, False, 0)
    assert signal.margin_db(10) == 5


def test_the_memory_of_both_versions_is_read_and_any_other_is_dropped():
    memory = LinkMemory(10, False, True, 15, b"frames")
    assert LinkMemory.unpack(memory.pack()) == memory
    assert LinkMemory.unpack(b"\x01\x09\x01frames") == LinkMemory(9, True, predictor=b"frames")
    for data in (None, b"\x01", b"\x01\x09", b"\x02\x09\x00", b"\x03\x09\x00\x00", b"\x02\x06\0\0"):
        assert LinkMemory.unpack(data) == LinkMemory()
