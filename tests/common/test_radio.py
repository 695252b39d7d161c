"""The real driver, on a chip that is slow to show a new mode."""

import time

import pytest

from p1link.radio import CHECK_EVERY_MS, RadioError
from p1link.settings import RadioSettings
from p1relay.simulation.radio import modelled_radio
from p1sim.air import Air
from p1sim.clock import DeviceClock, Timeline
from p1sim.sx1276 import OP_MODE, RECEIVE, SX1276

MODE_BITS, SYNTHESISING = 0x07, 4


class SlowChip(SX1276):
    """On its way to receiving, it shows that it is starting its synthesiser."""

    def __init__(self, lag_s):
        self.lag_s, self.left_s, self.resets = lag_s, 0, 0
        timeline = Timeline()
        super().__init__("slow", Air(timeline), DeviceClock(timeline))

    def sleep(self, seconds):
        self.left_s -= seconds

    def power_cycle(self):
        self.resets += 1
        self.left_s = 0
        super().power_cycle()

    def _write_register(self, address, value):
        if address == OP_MODE:
            self.left_s = self.lag_s if value & MODE_BITS == RECEIVE else 0
        super()._write_register(address, value)

    def _read_register(self, address):
        value = super()._read_register(address)
        return (
            value & ~MODE_BITS | SYNTHESISING if address == OP_MODE and self.left_s > 0 else value
        )


@pytest.fixture
def slow_radio(monkeypatch):
    def make(lag_s):
        chip = SlowChip(lag_s)
        monkeypatch.setattr(time, "sleep", chip.sleep)
        return chip, modelled_radio(chip, RadioSettings())

    return make


def test_a_chip_that_takes_four_milliseconds_to_listen_is_not_reset(slow_radio):
    chip, radio = slow_radio(0.004)
    radio.maintain(0)
    resets = chip.resets
    radio.send(bytes(16))
    radio.send(bytes(16))
    radio.tune(RadioSettings(spreading_factor=9))
    radio.send(bytes(16))
    radio.maintain(CHECK_EVERY_MS)
    assert (chip.resets, chip.modulation().spreading_factor) == (resets, 9)


def test_a_chip_that_never_listens_is_named(slow_radio):
    _, radio = slow_radio(1)
    with pytest.raises(RadioError, match="does not start listening"):
        radio.maintain(0)


def test_a_prompt_chip_is_not_waited_for(slow_radio):
    chip, radio = slow_radio(0)
    radio.maintain(0)
    chip.left_s = 0
    radio.maintain(CHECK_EVERY_MS)
    assert chip.left_s == 0
