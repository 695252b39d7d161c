"""The real driver, behind stand-ins for Blinka's `board` and `digitalio`."""

import errno
import sys
from types import ModuleType, SimpleNamespace

import adafruit_rfm9x  # noqa: F401 - loaded now, so that it never sees the stand-ins
import pytest

from p1relay.config import RadioConfig
from p1relay.service.sources import pi_radio
from p1relay.service.sources.pi_radio import RadioInUseError, open_pi_radio
from p1relay.service.sources.radio_errors import RadioUnavailableError
from p1sim.air import Air
from p1sim.clock import DeviceClock, Timeline
from p1sim.sx1276 import OP_MODE, SX1276


class Pi:
    def __init__(self):
        timeline = Timeline()
        self.chip = SX1276("gateway", Air(timeline), DeviceClock(timeline))
        # The names are Blinka's, as test_blinka.py shows by running the same code on it.
        self.board = ModuleType("board")
        self.board.CE1, self.board.D25 = SimpleNamespace(id=7), SimpleNamespace(id=25)
        self.board.SPI = lambda: self.chip
        self.digitalio = SimpleNamespace(DigitalInOut=self._claim)
        self.claimed = set()
        self.refusals = {}

    def _claim(self, name):
        if name.id in self.refusals:
            raise OSError(self.refusals[name.id], "refused")
        self.claimed.add(name.id)
        pin = self.chip.select if name is self.board.CE1 else self.chip.reset
        pin.deinit = lambda: self.claimed.remove(name.id)
        return pin


@pytest.fixture
def pi(monkeypatch, tmp_path):
    pi = Pi()
    monkeypatch.setitem(sys.modules, "board", pi.board)
    monkeypatch.setitem(sys.modules, "digitalio", pi.digitalio)
    monkeypatch.setattr(pi_radio, "SPI_DEVICE", tmp_path / "spidev0.0")
    pi_radio.SPI_DEVICE.touch()
    return pi


def refusal(**pins):
    with pytest.raises(RadioUnavailableError) as caught, open_pi_radio(RadioConfig(**pins)):
        pass
    return str(caught.value)


def test_one_program_at_a_time_has_the_radio(pi):
    for _ in range(2):
        with open_pi_radio(RadioConfig()) as radio:
            radio.maintain(0)
            assert (pi.chip.registers[OP_MODE], pi.claimed) == (0x85, {7, 25})  # LoRa, receiving
            assert refusal() == str(RadioInUseError())
        assert pi.claimed == set()


@pytest.mark.parametrize(
    ("pin", "code", "fix"),
    [
        (7, errno.EBUSY, "dtoverlay=spi0-0cs"),
        (25, errno.EBUSY, "holds D25; free it, or change [radio] reset_pin"),
        (7, errno.EACCES, "groups spi and gpio"),
        (25, errno.EIO, "Blinka cannot open the radio"),
    ],
)
def test_names_a_pin_that_cannot_be_had(pi, pin, code, fix):
    pi.refusals[pin] = code
    assert fix in refusal()
    assert pi.claimed == set()


def test_names_spi_that_is_switched_off(pi):
    pi_radio.SPI_DEVICE.unlink()
    assert "dtparam=spi=on" in refusal()


@pytest.mark.usefixtures("pi")
def test_names_an_unknown_pin():
    assert "no pin D99; set [radio] cs_pin" in refusal(cs_pin="D99")


@pytest.mark.parametrize(
    ("source", "fix"),
    [
        ("raise ImportError('something else')", "Blinka cannot start: something else"),
        ("raise NotImplementedError('unable to identify the board')", "not a Raspberry Pi"),
        ("", "not a Raspberry Pi"),
    ],
)
def test_names_what_blinka_lacks(pi, monkeypatch, tmp_path, source, fix):
    (tmp_path / "board.py").write_text(source)
    monkeypatch.syspath_prepend(tmp_path)
    del sys.modules["board"]
    assert fix in refusal()
    sys.modules["board"] = pi.board
