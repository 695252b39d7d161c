"""A board's serial console as CircuitPython runs it, and the USB port that leads to it."""

import fcntl
import os
import select
import termios
import tty
from contextlib import suppress

BUFFER_BYTES = 128  # a TTGO's UART loses the rest
_CTRL_C, _CTRL_D = b"\x03", b"\x04"


class Console:
    def __init__(self, board):
        self.waiting = 0
        self.lost_bytes = 0
        self.is_read = True  # False if the host holds the USB port open, but reads nothing
        self.received = b""  # from the USB port
        self.spoil_input = self.spoil_output = lambda data: data
        self._board = board
        self._printed = b""
        self._typed = b""
        self._pipes = ()
        self._path = self._terminal = None

    @property
    def text(self):
        self._take_output()
        return self._printed.decode()

    def type(self, data):
        self._typed += data

    def plug_in(self, path):
        """A pseudo-terminal under a name that comes and goes."""
        self._path, self._terminal = path, os.openpty()
        tty.setraw(self._terminal[1])
        os.set_blocking(self._terminal[0], False)
        path.symlink_to(os.ttyname(self._terminal[1]))

    def unplug(self):
        if self._terminal:
            self._path.unlink()
            for descriptor in self._terminal:
                os.close(descriptor)
            self._terminal = None

    def connect(self):
        """The standard streams for a program that starts."""
        self._pipes, self.waiting = (*os.pipe(), *os.pipe()), 0
        return {"stdin": self._pipes[0], "stdout": self._pipes[3], "stderr": self._pipes[3]}

    def disconnect(self):
        self._take_output()
        for descriptor in self._pipes:
            os.close(descriptor)
        self._pipes = ()

    def serve(self):
        """Moves the bytes both ways. True if Ctrl-C interrupts the program."""
        self._take_output()
        data, self._typed = self._typed, b""
        if self._terminal and (received := _read(self._terminal[0])):
            self.received += received
            data += self.spoil_input(received)
        if not self._pipes:
            self._act_as_repl(data)
        elif _CTRL_C in data:
            return True
        elif data or self.waiting:
            count = fcntl.ioctl(self._pipes[0], termios.FIONREAD, bytes(4))
            room = BUFFER_BYTES - memoryview(count).cast("i")[0]
            self.lost_bytes += len(data[room:])
            self.waiting = (
                BUFFER_BYTES - room + os.write(self._pipes[1], data[:room].replace(b"\r", b"\n"))
            )
        return False

    def _act_as_repl(self, data):
        self._send(data.replace(b"\r", b"\r\n>>> "))
        if _CTRL_D in data:
            self._board.boot(run_reason="REPL_RELOAD")

    def _take_output(self):
        if self._pipes and (data := _read(self._pipes[2])):
            self._printed += data
            self._send(self.spoil_output(data.replace(b"\n", b"\r\n")))

    def _send(self, data):
        if self._terminal:
            with suppress(BlockingIOError):
                os.write(self._terminal[0], data)


def _read(descriptor):
    return os.read(descriptor, 65536) if select.select([descriptor], [], [], 0)[0] else b""
