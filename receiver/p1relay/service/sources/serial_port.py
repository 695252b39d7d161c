"""A serial device or a pyserial URL, with errors that say what to do."""

import errno
import io
import select
import sys
import time
from contextlib import suppress

import serial

from p1relay.service.host.descriptors import OUT_OF_FILES

if sys.platform == "win32":
    _FAULTS = (OSError, ValueError)
else:
    import termios

    _FAULTS = (OSError, ValueError, termios.error)

WAIT_S = 0.25
_CHUNK_BYTES = 4096
_POLL_S = 0.02  # for a port that has no file descriptor to wait on
_WRITE_WITHIN_S = 1
_BUSY = (errno.EAGAIN, errno.EBUSY)
_ADVICE: dict[object, str] = {
    errno.ENOTTY: "it is not a serial port; correct serial",
    errno.ENOENT: "there is no such device; plug the cable in, or correct serial",
    errno.EACCES: "no permission; add this user to the group dialout, and log in again",
    **dict.fromkeys((errno.EMFILE, errno.ENFILE), OUT_OF_FILES),
    **dict.fromkeys(
        _BUSY, "another program has it, perhaps the p1relay service; only one can use a port"
    ),
}


class PortError(Exception):
    """The message says what happened and what to do."""


class PortInUseError(PortError):
    pass


class Port:
    """Eight data bits and one stop bit. Every method but `close` raises PortError."""

    def __init__(self, name: str, baud_rate: int, has_even_parity: bool = False) -> None:
        self.name = name
        self.marks_parity_errors = False  # as termios's PARMRK does
        try:
            self._serial = port = serial.serial_for_url(
                name, baud_rate, exclusive=True, do_not_open=True
            )
            self._can_select = type(port).fileno is not io.RawIOBase.fileno
            # A read that waits throws away what it has got if the port then closes.
            port.timeout = 0 if self._can_select else _POLL_S
            port.write_timeout = _WRITE_WITHIN_S if self._can_select else None
            if name.lower().startswith("socket://"):
                # Opening would discard the telegram with which a server greets its client.
                port.reset_input_buffer = lambda: None  # type: ignore[method-assign]
            port.open()
        except _FAULTS as error:
            cause = error.__context__ or error  # pyserial wraps the system's error
            code = next(iter(cause.args), None)
            kind = PortInUseError if code in _BUSY else PortError
            reason = _ADVICE.get(code) or f"{cause}; check serial"
            raise kind(f"cannot open {name}: {reason}") from None
        if has_even_parity:
            self._expect_even_parity()

    def read(self, wait_s: float = WAIT_S) -> bytes:
        """What has arrived, after waiting for its first byte if need be."""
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
            self._serial.reset_output_buffer()  # or closing waits for a device that has hung
        with suppress(*_FAULTS):
            self._serial.close()

    def _expect_even_parity(self) -> None:
        # A pseudo-terminal refuses parity. It is a bridge to another port, which has the real UART.
        with suppress(*_FAULTS):
            self._serial.parity = serial.PARITY_EVEN
        if sys.platform != "win32" and isinstance(self._serial, serial.Serial):
            with suppress(*_FAULTS):  # pyserial itself tells the kernel to ignore parity errors
                settings = termios.tcgetattr(self._serial.fileno())
                settings[0] = settings[0] & ~termios.IGNPAR | termios.INPCK | termios.PARMRK
                termios.tcsetattr(self._serial.fileno(), termios.TCSANOW, settings)
                self.marks_parity_errors = True

    def _loss(self) -> PortError:
        return PortError(f"lost {self.name}; check that it is plugged in")
