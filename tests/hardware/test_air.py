"""The modelled chip and air, through the unmodified driver."""

import random
from itertools import groupby
from statistics import correlation, mean, stdev

import pytest

from p1link.airtime import airtime_us
from p1link.settings import RadioSettings
from p1relay.simulation.radio import modelled_radio
from p1sim.air import Air
from p1sim.clock import DeviceClock, Timeline
from p1sim.impairments import Loss, SlowFade
from p1sim.strangers import Strangers
from p1sim.sx1276 import MODEM_3, SX1276
from p1sim.uart import Uart

PACKET = b"\x12\x01\x02\x03 some payload"


class Room:
    def __init__(self, **options):
        self.timeline = Timeline()
        self.air = Air(self.timeline, **options)
        self.sent, self.chips = [], []
        self.air.observers.append(self.sent.append)

    def radio(self, *settings):
        self.chips.append(SX1276(str(len(self.chips)), self.air, DeviceClock(self.timeline)))
        radio = modelled_radio(self.chips[-1], RadioSettings(*settings))
        radio.maintain(0)
        self.wait(0.002)
        return radio

    def wait(self, seconds=10):
        self.timeline.run_until(self.timeline.now_us + round(seconds * 1e6))


@pytest.mark.parametrize("factor", range(7, 13))
def test_the_largest_packet_arrives_after_its_time_on_air(factor):
    room = Room()
    sender, receiver = room.radio(869_525, factor), room.radio(869_525, factor)
    packet = random.Random(1).randbytes(RadioSettings(869_525, factor).packet_limit)
    sender.send(packet)
    room.wait(airtime_us(len(packet), factor) / 1e6 - 0.001)
    assert receiver.receive() is None
    room.wait(0.001)
    assert receiver.receive().packet == packet


@pytest.mark.parametrize("power_dbm", [2, 14, 17])
def test_the_power_is_the_one_asked_for(power_dbm):
    room = Room()
    room.radio(869_525, 7, power_dbm).send(PACKET)
    room.wait()
    assert room.sent[0].power_dbm == power_dbm


@pytest.mark.parametrize("other", [(868_100, 7), (869_525, 8)])
def test_other_settings_hear_nothing(other):
    room = Room()
    sender, receiver = room.radio(), room.radio(*other)
    sender.send(PACKET)
    room.wait()
    assert receiver.receive() is None


def test_slow_symbols_need_low_data_rate_optimisation():
    room = Room()
    sender, receiver = room.radio(869_525, 12), room.radio(869_525, 12)
    for chip in room.chips:
        chip.registers[MODEM_3] = 0
    sender.send(PACKET)
    room.wait()
    assert receiver.receive() is None


def test_a_packet_that_began_before_the_listening_is_lost():
    room = Room()
    room.radio().send(PACKET)
    late = room.radio()
    room.wait()
    assert late.receive() is None


def test_equal_packets_that_overlap_destroy_each_other():
    room = Room()
    first, second, receiver = room.radio(), room.radio(), room.radio()
    first.send(PACKET)
    room.wait(0.04)
    second.send(PACKET)
    room.wait()
    assert [radio.receive() for radio in (first, second, receiver)] == [None] * 3


@pytest.mark.parametrize(("factor", "expected"), [(7, None), (10, (-128, -11))])
def test_a_weak_signal_needs_a_higher_spreading_factor(factor, expected):
    room = Room(path_loss_db=142)
    sender, receiver = room.radio(869_525, factor), room.radio(869_525, factor)
    sender.send(PACKET)
    room.wait()
    reception = receiver.receive()
    assert (reception and (reception.rssi_dbm, reception.snr_db)) == expected


@pytest.mark.parametrize(
    ("factor", "other_factor", "louder_db", "survives"),
    [(7, 7, -6, True), (7, 7, -5, False), (7, 12, 9, True), (7, 12, 10, False), (12, 7, 25, True)],
)
def test_capture_and_the_rejection_between_spreading_factors(
    factor, other_factor, louder_db, survives
):
    room = Room()
    sender, _ = room.radio(869_525, factor), room.radio(869_525, factor)
    other = room.radio(869_525, other_factor)
    room.air.set_path_loss("2", "1", 110 - louder_db)
    sender.send(PACKET)
    room.wait(0.01)
    other.send(PACKET[::-1])
    room.wait()
    assert ("1" in room.sent[factor > other_factor].heard_by) == survives


@pytest.mark.parametrize(("later_by_s", "is_heard"), [(0.002, True), (0.01, False)])
def test_a_receiver_that_has_locked_onto_a_weak_packet_misses_a_strong_one(later_by_s, is_heard):
    room = Room()
    weak, receiver, strong = room.radio(), room.radio(), room.radio()
    room.air.set_path_loss("2", "1", 80)
    weak.send(PACKET)
    room.wait(later_by_s)
    strong.send(PACKET[::-1])
    room.wait()
    reception = receiver.receive()
    assert (reception and reception.packet) == (PACKET[::-1] if is_heard else None)


def receptions(room, size, count):
    sender, receiver = room.radio(), room.radio()
    for _ in range(count):
        sender.send(bytes(size))
        room.wait(0.5)
        yield receiver.receive()
        room.wait(0.01)


@pytest.mark.parametrize(
    ("path_loss_db", "size", "share"),
    [(137, 64, 0.99), (138.5, 64, 0.5), (138.5, 255, 0.08), (138.5, 8, 0.8), (140, 8, 0)],
)
def test_errors_rise_near_the_limit_and_with_length(path_loss_db, size, share):
    heard = list(filter(None, receptions(Room(path_loss_db=path_loss_db), size, 400)))
    assert len(heard) / 400 == pytest.approx(share, abs=0.06)
    assert all(each.packet == bytes(size) for each in heard)


def test_fading_spreads_the_level():
    room = Room()
    room.air.fading_db = 3
    levels = [each.rssi_dbm for each in receptions(room, 8, 400)]
    assert (mean(levels), stdev(levels)) == pytest.approx((-96, 3), abs=0.4)


@pytest.mark.parametrize(
    ("path_loss_db", "factor", "expected"),
    [(110, 12, (-96, True)), (110, 11, (-96, False)), (145, 12, (-117, True))],
)
def test_the_level_shows_any_signal_and_the_status_only_its_own(path_loss_db, factor, expected):
    room = Room(path_loss_db=path_loss_db)
    sender, listener = room.radio(869_525, factor), room.radio(869_525, 12)
    sender.send(PACKET)
    room.wait(0.3)
    assert (listener.level_dbm(), listener.is_receiving()) == expected
    room.wait()
    assert (listener.level_dbm(), listener.is_receiving()) == (-117, False)


def test_tuning_changes_what_is_heard_and_drops_what_was_unread():
    room = Room()
    fast, slow, receiver = room.radio(), room.radio(868_100, 12), room.radio()
    fast.send(PACKET)
    room.wait()
    receiver.tune(RadioSettings(868_100, 12))
    room.wait()
    assert receiver.receive() is None
    slow.send(PACKET)
    room.wait()
    assert receiver.receive().packet == PACKET


def test_strangers_take_their_share():
    room = Room()
    Strangers(room.timeline, room.air, 0.4, 869_525_000, 34, seed=1)
    room.wait(10_000)
    lengths_s = [(each.end_us - each.start_us) / 1e6 for each in room.sent]
    assert sum(lengths_s) / 10_000 == pytest.approx(0.4, abs=0.01)
    assert (min(lengths_s), max(lengths_s)) == pytest.approx((0.4, 2), abs=0.01)


@pytest.mark.parametrize(
    ("share", "burst_s", "gap_s", "mean_run"),
    [(0.1, 1, 1, 1.11), (0.3, 8, 0.5, 16.7), (0.3, 8, 4, 2.8)],
)
def test_loss_has_its_share_and_a_burst_lasts_a_time(share, burst_s, gap_s, mean_run):
    loss = Loss(share, burst_s, random.Random(1))
    lost = [loss.drops_at(packet * gap_s * 1e6) for packet in range(100_000)]
    runs = sum(is_lost for is_lost, _ in groupby(lost))
    assert (sum(lost) / len(lost), sum(lost) / runs) == pytest.approx((share, mean_run), rel=0.06)


def test_a_slow_fade_has_its_deviation_and_lasts_two_minutes():
    fade = SlowFade(6, random.Random(1))
    fades_db = [fade.db_at(step * 10_000_000) for step in range(20_000)]
    assert (mean(fades_db), stdev(fades_db)) == pytest.approx((0, 6), abs=0.5)
    assert correlation(fades_db[:-12], fades_db[12:]) == pytest.approx(0.37, abs=0.06)


def test_a_slow_fade_is_the_same_in_both_directions():
    room, levels = Room(), set()
    room.air.slow_fading_db = 6
    one, other = room.radio(), room.radio()
    for _ in range(10):
        one.send(PACKET)
        room.wait(0.1)
        there = other.receive().rssi_dbm
        other.send(PACKET)
        room.wait(99.9)
        assert one.receive().rssi_dbm == there
        levels.add(there)
    assert len(levels) > 5


@pytest.mark.parametrize(("louder_db", "snr_db"), [(-40, 5), (7, -7)])
def test_the_snr_saturates_and_interference_lowers_it(louder_db, snr_db):
    room = Room()
    sender, receiver, other = room.radio(), room.radio(), room.radio(869_525, 12)
    room.air.set_path_loss("2", "1", 110 - louder_db)
    other.send(PACKET)
    sender.send(PACKET)
    room.wait()
    reception = receiver.receive()
    assert (reception.rssi_dbm, reception.snr_db) == (-96, snr_db)


def test_the_uart_takes_time_and_overflows_silently():
    timeline = Timeline()
    uart = Uart(DeviceClock(timeline), 64)
    uart.send(bytes(range(100)), 0)
    timeline.run_until(1000)
    assert uart.in_waiting == 11
    timeline.run_until(10_000)
    assert (uart.read(100), uart.lost_bytes) == (bytes(range(64)), 36)
