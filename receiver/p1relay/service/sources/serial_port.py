"""Reads and writes a serial device or a pyserial URL. Each error message says what to do."""

import errno
import io
import os
import select
import sys
import time
from contextlib import suppress
from pathlib import Path

import serial

from p1relay.service.host.descriptors import OUT_OF_FILES

if sys.platform == "win32":
    _FAULTS = (OSError, ValueError)
else:
    import termios

    _FAULTS = (OSError, ValueError, termios.error)

WAIT_S = 0.25
_CHUNK_BYTES = 4096
_POLL_S = 0.02  # A port that has no file descriptor to wait on is polled at this interval.
_WRITE_WITHIN_S = 1
# udev gives a new device its group a moment after the device appears. Until then, only root may
# open it.
_UDEV_WITHIN_S = 3
_BUSY = (errno.EAGAIN, errno.EBUSY)
_ADVICE: dict[object, str] = {
    errno.ENOTTY: "it is not a serial port; correct the `serial` setting",
    errno.ENOENT: "there is no such device; plug the cable in, or correct the `serial` setting",
    errno.EACCES: "no permission; add this user to the group dialout, and log in again",
    **dict.fromkeys((errno.EMFILE, errno.ENFILE), OUT_OF_FILES),
    **dict.fromkeys(
        _BUSY, "another program has it, perhaps the p1relay service; only one can use a port"
    ),
}


class PortError(Exception):
    """A serial port cannot be used. The error's message says what happened and what to do."""


class PortInUseError(PortError):
    pass


class Port:
    """A port with 8 data bits and 1 stop bit. Every method but `close` can raise PortError."""

    def __init__(self, name: str, baud_rate: int, has_even_parity: bool = False) -> None:
        self.name = name
        self.marks_parity_errors = False
        try:
            self._serial = port = serial.serial_for_url(
                name, baud_rate, exclusive=True, do_not_open=True
            )
            self._can_select = type(port).fileno is not io.RawIOBase.fileno
            # Avoid blocking reads. If the port closes during such a read, pyserial discards the
            # bytes that the read had already collected.
            port.timeout = 0 if self._can_select else _POLL_S
            port.write_timeout = _WRITE_WITHIN_S if self._can_select else None
            if name.lower().startswith("socket://"):
                # pyserial clears the input on opening, which would discard a telegram that the
                # server sends as soon as a client connects.
                port.reset_input_buffer = lambda: None  # type: ignore[method-assign]
            _wait_for_udev(name)
            port.open()
        except _FAULTS as error:
            cause = error.__context__ or error  # pyserial wraps the system's error in its own.
            code = next(iter(cause.args), None)
            kind = PortInUseError if code in _BUSY else PortError
            reason = _ADVICE.get(code) or f"{cause}; check the `serial` setting"
            raise kind(f"cannot open {name}: {reason}") from None
        if has_even_parity:
            self._expect_even_parity()

    def read(self, wait_s: float = WAIT_S) -> bytes:
        """Returns the bytes that have arrived, waiting up to `wait_s` for the first one."""
        port = self._serial
        try:
            if self._can_select:
                return port.read(_CHUNK_BYTES) if select.select([port], [], [], wait_s)[0] else b""
            deadline, data = time.monotonic() + wait_s, port.read(port.in_waiting)
            while not data and time.monotonic() < deadline:
                data = port.read(1)
            return data
        except _FAULTS:
            raise self._loss() from None

    def write(self, data: bytes) -> None:
        try:
            self._serial.write(data)
        except _FAULTS:
            raise self._loss() from None

    def close(self) -> None:
        with suppress(*_FAULTS):
            # Discard any unsent bytes, or closing would wait for a hung device to accept them.
            self._serial.reset_output_buffer()
        with suppress(*_FAULTS):
            self._serial.close()

    def _expect_even_parity(self) -> None:
        # A pseudo-terminal refuses a parity setting. That is harmless, since it only relays bytes.
        with suppress(*_FAULTS):
            self._serial.parity = serial.PARITY_EVEN
        if sys.platform != "win32" and isinstance(self._serial, serial.Serial):
            with suppress(*_FAULTS):  # pyserial turns parity checking off, so turn it on here.
                settings = termios.tcgetattr(self._serial.fileno())
                settings[0] = settings[0] & ~termios.IGNPAR | termios.INPCK | termios.PARMRK
                termios.tcsetattr(self._serial.fileno(), termios.TCSANOW, settings)
                self.marks_parity_errors = True

    def _loss(self) -> PortError:
        return PortError(f"lost {self.name}; check that it is plugged in")


def _wait_for_udev(name: str) -> None:
    """Waits while a device that has only just appeared is still closed to this user."""
    with suppress(OSError):  # The name is a URL, or opening it will report the same error.
        age_s = time.time() - Path(name).stat().st_ctime
        deadline = time.monotonic() + _UDEV_WITHIN_S - abs(age_s)
        while time.monotonic() < deadline and not os.access(name, os.R_OK | os.W_OK):
            time.sleep(_POLL_S)
