"""Finds, opens and reads a P1 cable through pyserial."""

import errno
import io
import os
import select
import termios
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path

import serial
from serial.tools.list_ports import comports

from p1link.port import SerialFormat
from p1relay.config import Config, MeterConfig
from p1relay.config.sections import AUTO

_FAULTS = (OSError, ValueError, termios.error)
_STABLE_NAMES = Path("/dev/serial/by-id")
_CHUNK_BYTES = 4096
_WAIT_S = 0.25
_ADVICE: dict[object, str] = {
    errno.ENOTTY: "it is not a serial port; correct serial",
    errno.ENOENT: "there is no such device; plug the cable in, or correct serial",
    errno.EACCES: "no permission; add this user to the group dialout, and log in again",
    **dict.fromkeys(
        (errno.EAGAIN, errno.EBUSY),
        "another program has it, perhaps the p1relay service; only one can read a cable",
    ),
}


class PortError(Exception):
    """The message says what happened and what to do."""


def find_adapter(taken: Collection[str] = ()) -> str:
    """The one USB serial adapter, of those not `taken` by other meters. Raises PortError."""
    others = {os.path.realpath(path) for path in taken}
    stable = {os.path.realpath(link): str(link) for link in _STABLE_NAMES.glob("*")}
    adapters = {
        stable.get(port.device, port.device): port.description
        for port in sorted(comports())
        if port.vid is not None and port.device not in others
    }
    if not adapters:
        raise PortError("there is no USB serial adapter; plug the P1 cable in")
    if len(adapters) > 1:
        named = ", ".join(f"{path} ({description})" for path, description in adapters.items())
        raise PortError(f"there are several USB serial adapters; set serial to one of {named}")
    return next(iter(adapters))


def open_port(meter: MeterConfig, config: Config) -> "Port":
    """The cable of a meter that has one. Raises PortError."""
    name = meter.serial
    if name is None or name == AUTO:
        name = find_adapter([other.serial for other in config.meters if other.serial])
    return Port(name, meter.serial_format)


class Port:
    def __init__(self, name: str, serial_format: str) -> None:
        self.name = name
        try:
            line = SerialFormat(serial_format)
            parity = "E" if line.has_parity_after_bit_7 else "N"
            self._serial = port = serial.serial_for_url(
                name, line.baud_rate, parity=parity, exclusive=True, do_not_open=True
            )
            self._can_select = type(port).fileno is not io.RawIOBase.fileno
            # A read that waits throws away what it has got if the port then closes.
            port.timeout = 0 if self._can_select else _WAIT_S
            if name.lower().startswith("socket://"):
                # Opening would discard the telegram with which a server greets its client.
                port.reset_input_buffer = lambda: None  # type: ignore[method-assign]
            port.open()
        except _FAULTS as error:
            cause = error.__context__ or error  # pyserial wraps the system's error
            reason = _ADVICE.get(next(iter(cause.args), None)) or f"{cause}; check serial"
            raise PortError(f"cannot open {name}: {reason}") from None

    def read(self) -> bytes:
        """What has arrived, after waiting a moment if need be. Raises PortError."""
        port = self._serial
        try:
            if not self._can_select:
                return port.read(port.in_waiting or 1)
            is_ready = select.select([port], [], [], _WAIT_S)[0]
            return port.read(_CHUNK_BYTES) if is_ready else b""
        except _FAULTS:
            raise PortError(f"lost {self.name}; it is opened again as soon as it is back") from None

    def close(self) -> None:
        with suppress(*_FAULTS):
            self._serial.close()
