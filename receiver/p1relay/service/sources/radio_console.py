"""Sends requests to a USB radio and reads its answers, over the board's serial console."""

import random
import time
from collections import deque
from typing import NamedTuple

from p1link import usb_lines as lines
from p1relay.service.sources.serial_port import Port, PortError

# A board gets this long to answer the first request. Opening the port can reset a TTGO board, which
# must then boot and compile its program.
GREETING_S = 6
_ANSWER_S = 0.5
_LONGEST_LINE = 1024
_MOST_UNASKED = 64
_NUMBERS = 999
# Ctrl-B leaves CircuitPython's raw REPL, Ctrl-C clears the line, and Ctrl-D runs code.py.
_LEAVE_REPL = b"\x02\x03\x04"
_TRACEBACK = b"Traceback (most recent call last):"


class BoardCrashedError(PortError):
    """The program on the board has crashed, and has printed a traceback on the serial console."""


class Answer(NamedTuple):
    word: str
    arguments: list[str]


class RadioConsole:
    """Sends numbered requests to a USB radio, and matches the board's answers by their numbers.

    Every method but `close` can raise PortError.
    """

    def __init__(self, name: str) -> None:
        self.name = name
        self.unasked: deque[Answer] = deque(maxlen=_MOST_UNASKED)
        self._port = Port(name, lines.BAUD_RATE)
        self._unfinished = b""
        # Start at a random request number. The board may still answer a request from an earlier
        # process, and that answer should not be mistaken for the answer to a new request.
        self._number = random.randrange(_NUMBERS)
        self._answer: Answer | None = None
        self._board_ahead_ms = 0
        self._was_echoed = False
        self._is_in_traceback = False

    def greet(self) -> int | None:
        """Returns the board's protocol version, or None if it does not answer as a USB radio.

        Raises BoardCrashedError if it prints a traceback instead.
        """
        deadline, has_restarted = time.monotonic() + GREETING_S, False
        crash = None
        while time.monotonic() < deadline:
            try:
                if answer := self.ask(lines.HELLO):
                    return int(answer.arguments[0])
            except BoardCrashedError as error:
                crash = error
            # An echo means that the board sits at CircuitPython's REPL, so restart its program.
            if self._was_echoed and not has_restarted:
                self._port.write(_LEAVE_REPL)
                deadline, has_restarted = time.monotonic() + GREETING_S, True
        if crash:
            raise crash
        return None

    def ask(self, *words: object, takes_s: float = 0) -> Answer | None:
        """Sends a request and returns the board's answer, or None if no answer arrives in time."""
        self._number, self._answer = self._number % _NUMBERS + 1, None
        # The leading carriage return ends any partial line of noise in the board's input buffer.
        self._port.write(b"\r" + lines.pack(lines.TO_RADIO, self._number, *words) + b"\r")
        deadline = time.monotonic() + takes_s + _ANSWER_S
        while self._answer is None and (left_s := deadline - time.monotonic()) > 0:
            self.listen(left_s)
        return self._answer

    def listen(self, wait_s: float) -> None:
        """Processes the lines that the board has sent, waiting up to `wait_s` for data."""
        *whole, rest = (self._unfinished + self._port.read(wait_s)).split(b"\n")
        self._unfinished = rest[-_LONGEST_LINE:]
        exception = None
        for line in whole:
            self._take(line.rstrip(b"\r"))
            exception = self._exception_in(line) or exception
        if exception:
            raise BoardCrashedError(
                f'the program on {self.name} has crashed with "{exception}"; if an older p1relay '
                "installed it, run `p1relay radio install` for that board, and if it still "
                "crashes, please report that line"
            )

    def board_ms(self) -> int:
        """Estimates the board's clock in milliseconds. USB latency puts it slightly behind."""
        return _host_ms() + self._board_ahead_ms

    def close(self) -> None:
        self._port.close()

    def _take(self, line: bytes) -> None:
        match lines.unpack(lines.FROM_RADIO, line):
            case [number, _, word, *arguments] if number == str(lines.UNASKED):
                self.unasked.append(Answer(word, arguments))
            case [number, board_ms, word, *arguments] if number == str(self._number):
                self._answer = Answer(word, arguments)
                self._board_ahead_ms = int(board_ms) - _host_ms()
            case None if b">>> " + lines.TO_RADIO in line or b"raw REPL" in line:
                self._was_echoed = True

    def _exception_in(self, line: bytes) -> str | None:
        """Returns the exception's text if this line ends a traceback, and otherwise None.

        A traceback ends with its first line that is not indented.
        """
        is_last = self._is_in_traceback and not line.startswith(b" ")
        self._is_in_traceback = _TRACEBACK in line or (self._is_in_traceback and not is_last)
        if not is_last:
            return None
        return "".join(filter(str.isprintable, line.decode(errors="replace"))).rstrip(": ")


def _host_ms() -> int:
    return time.monotonic_ns() // 1_000_000
