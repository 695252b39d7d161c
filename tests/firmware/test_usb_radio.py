"""The files that `radio install` writes, on CircuitPython's real firmware."""

from types import SimpleNamespace

import pytest

from p1link.settings import RadioSettings
from p1relay.service.sources import radio_console, usb_radio
from p1relay.service.sources.radio_errors import RadioUnavailableError
from p1relay.simulation.radio import modelled_radio
from p1sim.clock import DeviceClock
from p1sim.sx1276 import IRQ_FLAGS, SX1276

SETTINGS = RadioSettings(868_300, 7, 10)
# This has every byte that a console might act on, and is the largest packet.
AWKWARD = bytes(range(255))


class EmulatedPort:
    """The gateway's serial port. The board runs while the gateway waits for it."""

    def __init__(self, board):
        self._board, self._read_to = board, 0

    def write(self, data):
        self._board.console.type(data)

    def read(self, wait_s):
        output = self._board.console.output
        self._board.run(wait_s, lambda: len(output) > self._read_to)
        data, self._read_to = bytes(output[self._read_to :]), len(output)
        return data

    def close(self):
        pass


@pytest.fixture
def open_radio(monkeypatch):
    """The gateway's own code, with its timeouts in the board's time, which is far slower."""

    def open_on(board):
        clock = SimpleNamespace(
            monotonic=lambda: board.now_us / 1e6, monotonic_ns=lambda: board.now_us * 1000
        )
        monkeypatch.setattr(radio_console, "Port", lambda *_: EmulatedPort(board))
        monkeypatch.setattr(radio_console, "time", clock)
        monkeypatch.setattr(usb_radio, "time", clock)
        board.run_until(lambda: board.console.is_open, 5)
        return usb_radio.open_usb_radio("/dev/emulated", SETTINGS)

    return open_on


def test_a_packet_passes_each_way_and_the_gateway_copes_with_a_stop(make_home, open_radio):
    home = make_home(program="radio")
    chip = SX1276("other", home.world.air, DeviceClock(home.world.timeline))
    other = modelled_radio(chip, SETTINGS)
    other.maintain(0)
    with open_radio(home.board) as radio:
        radio.maintain(0)
        radio.send(AWKWARD)
        assert other.receive().packet == AWKWARD
        other.send(AWKWARD[::-1])
        home.board.run(0.6)
        assert radio.receive().packet == AWKWARD[::-1]

        home.board.console.type(b"\x03")
        home.board.run(0.1)
        with pytest.raises(RadioUnavailableError, match='crashed with "KeyboardInterrupt"'):
            radio.receive()
    home.board.console.type(b"stop\r")
    home.board.run_until(lambda: ">>> " in home.board.console.text, 5)
    with open_radio(home.board) as radio:  # The gateway starts a board that was left in the REPL.
        radio.maintain(0)
        assert radio.level_dbm() < -110
    assert home.board.resets == 0


def test_it_goes_on_while_the_host_does_not_read(make_home, open_radio):
    home = make_home(program="radio")
    board = home.board
    other = modelled_radio(
        SX1276("other", home.world.air, DeviceClock(home.world.timeline)), SETTINGS
    )
    other.maintain(0)
    with open_radio(board) as radio:
        radio.maintain(0)
        with board.console.not_reading():
            output_size = len(board.console.output)
            for _ in range(2):  # The first packet's line is longer than the console's buffer.
                other.send(AWKWARD)
                board.run_until(lambda: board.chip.registers[IRQ_FLAGS] == 0, 1)
                board.run(0.8)
            assert len(board.console.output) == output_size
        other.send(AWKWARD[::-1])
        board.run(0.6)
        assert (radio.receive().packet, radio.receive()) == (AWKWARD[::-1], None)
    assert board.resets == 0
