"""The modelled chip and air, through the unmodified driver."""

import random
from itertools import groupby

import pytest

from p1link.airtime import airtime_us
from p1link.settings import RadioSettings
from p1relay.simulation.radio import modelled_radio
from p1sim.air import Air, Loss
from p1sim.clock import DeviceClock, Timeline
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


def test_packets_that_overlap_destroy_each_other():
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


@pytest.mark.parametrize(("share", "burst", "mean_run"), [(0.1, 1, 1.11), (0.1, 5, 5), (0.3, 2, 2)])
def test_loss_has_its_share_and_its_runs(share, burst, mean_run):
    loss = Loss(share, burst, random.Random(1))
    lost = [loss.loses_next() for _ in range(100_000)]
    runs = sum(is_lost for is_lost, _ in groupby(lost))
    assert (sum(lost) / len(lost), sum(lost) / runs) == pytest.approx((share, mean_run), rel=0.06)


def test_the_uart_takes_time_and_overflows_silently():
    timeline = Timeline()
    uart = Uart(DeviceClock(timeline), 64)
    uart.send(bytes(range(100)), 0)
    timeline.run_until(1000)
    assert uart.in_waiting == 11
    timeline.run_until(10_000)
    assert (uart.read(100), uart.lost_bytes) == (bytes(range(64)), 36)
