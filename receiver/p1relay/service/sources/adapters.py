"""Finds the P1 cable and the USB radio for `serial = "auto"`, and never takes one for the other.

A TTGO has the same USB serial chip as some P1 cables, so only its answer tells it apart.
"""

import os
import re
import threading
import time
from collections.abc import Callable, Collection
from contextlib import closing, nullcontext
from pathlib import Path

from serial.tools.list_ports import comports
from serial.tools.list_ports_common import ListPortInfo

from p1relay.config.sections import AUTO, Config, MeterConfig
from p1relay.service.sources.meter_port import MeterPort
from p1relay.service.sources.radio_console import RadioConsole
from p1relay.service.sources.serial_port import PortError, PortInUseError

_STABLE_NAMES = Path("/dev/serial/by-id")
# By USB vendor. Adafruit's are boards. Silicon Labs, WCH, Raspberry Pi and Espressif may be either.
_BOARDS = (0x239A,)
_BOARDS_OR_CABLES = (0x10C4, 0x1A86, 0x2E8A, 0x303A)
# Sticks with those chips, which a home server often has. They are not written to.
_OTHER_RADIOS = re.compile(r"zigbee|z-?wave|sonoff|skyconnect|nabu casa|smlight", re.IGNORECASE)

# Held from a search until its port is open, since asking a port makes it look busy.
_searching = threading.Lock()


def open_cable(
    meter: MeterConfig, config: Config, clock: Callable[[], float] = time.monotonic
) -> MeterPort:
    """The port of a meter that has a cable. Raises PortError."""
    name = meter.serial or AUTO
    with nullcontext() if "://" in name else _searching:
        if name == AUTO:
            taken = [each.serial for each in config.meters] + [config.radio.serial]
            name = find_cable([each for each in taken if each], config.radio.serial == AUTO)
        return MeterPort(name, meter.serial_format, clock)


def open_console(serial: str) -> tuple[RadioConsole, int]:
    """The USB radio that `[radio] serial` names, and its version. Raises PortError."""
    if serial != AUTO:
        return _greeted(serial)
    with _searching:
        return _find_radio()


def find_cable(taken: Collection[str] = (), expects_radio: bool = False) -> str:
    """The one USB serial adapter that is no radio and not `taken`. Raises PortError."""
    ports = {name: port for name, port in _usb_ports(taken).items() if port.vid not in _BOARDS}
    should_ask = expects_radio or len(ports) > 1
    radios = [name for name, port in ports.items() if should_ask and _may_be_radio(name, port)]
    ports = {name: port for name, port in ports.items() if name not in radios}
    if not ports:
        but = f" but {', '.join(radios)}, which is the USB radio or in use" if radios else ""
        raise PortError(f"there is no USB serial adapter{but}; plug the P1 cable in")
    if len(ports) > 1:
        raise PortError(
            f"there are several USB serial adapters; set serial to one of {_listed(ports)}"
        )
    return next(iter(ports))


def _find_radio() -> tuple[RadioConsole, int]:
    ports = {name: port for name, port in _usb_ports().items() if _may_be_board(port)}
    reasons = []
    for name in sorted(ports, key=lambda name: ports[name].vid not in _BOARDS):
        try:
            return _greeted(name)
        except PortError as error:
            reasons.append(str(error))
    raise PortError("; ".join(["found no USB radio", *(reasons or ["plug it in"])]))


def _greeted(name: str) -> tuple[RadioConsole, int]:
    console = RadioConsole(name)
    try:
        version = console.greet()
        if version is None:
            raise PortError(
                f"{name} does not answer as a USB radio; if it is that board, "
                "run `p1relay radio install` for it, and press its reset button"
            )
    except PortError:
        console.close()
        raise
    return console, version


def _usb_ports(taken: Collection[str] = ()) -> dict[str, ListPortInfo]:
    """By the names that last over a reboot, where there are such."""
    others = {os.path.realpath(path) for path in taken}
    stable = {os.path.realpath(link): str(link) for link in _STABLE_NAMES.glob("*")}
    return {
        stable.get(port.device, port.device): port
        for port in sorted(comports())
        if port.vid is not None
        and os.path.realpath(port.device) not in others
        and not _OTHER_RADIOS.search(f"{port.manufacturer} {port.description}")
    }


def _may_be_board(port: ListPortInfo) -> bool:
    return port.vid in (*_BOARDS, *_BOARDS_OR_CABLES)


def _may_be_radio(name: str, port: ListPortInfo) -> bool:
    if not _may_be_board(port):
        return False
    try:
        with closing(RadioConsole(name)) as console:
            return console.greet() is not None
    except PortError as error:
        return isinstance(error, PortInUseError)


def _listed(ports: dict[str, ListPortInfo]) -> str:
    return ", ".join(f"{name} ({port.description})" for name, port in ports.items())
