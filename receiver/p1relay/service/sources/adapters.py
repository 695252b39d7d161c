"""Finds the P1 cable and the USB radio for `serial = "auto"`, without confusing the two.

A TTGO radio board has the same USB serial chip as some P1 cables. The only way to tell them apart
is to probe the port: to send a request that only the radio answers. A probe holds the port for
seconds and writes to it, which can disturb another program's Zigbee or Z-Wave stick. Known sticks
are therefore never opened, and a device that does not answer is probed only a few times.
"""

import os
import re
import threading
import time
from collections.abc import Callable, Collection, Iterable
from contextlib import nullcontext, suppress
from dataclasses import dataclass
from pathlib import Path

from serial.tools.list_ports import comports
from serial.tools.list_ports_common import ListPortInfo

from p1relay.config.sections import AUTO, Config, MeterConfig
from p1relay.service.sources.meter_port import MeterPort
from p1relay.service.sources.radio_console import BoardCrashedError, RadioConsole
from p1relay.service.sources.serial_port import PortError, PortInUseError

_STABLE_NAMES = Path("/dev/serial/by-id")
# By USB vendor ID: an Adafruit device is always a microcontroller board. A device from Silicon
# Labs, WCH, Raspberry Pi or Espressif may be a board or a P1 cable.
_BOARDS = (0x239A,)
_BOARDS_OR_CABLES = (0x10C4, 0x1A86, 0x2E8A, 0x303A)
# The gateway must not open home automation sticks (Zigbee, Z-Wave and others). Most use a common
# serial chip, so they are recognised by their USB product or manufacturer name.
_OTHER_STICK_NAMES = re.compile(
    r"zigbee|z-?wave|sonoff|skyconnect|nabu casa|home assistant|\bzbt-|\bzwa-|smlight|slzb|slae\.sh"
    r"|2652|tubeszb|zigstar|zigate|conbee|bitron|bv 2010/10|enocean|rainforest",
    re.IGNORECASE,
)
# Devices with these USB vendor IDs are never opened: Sigma Designs (Z-Wave), SmartLabs (Insteon),
# Velleman (Velbus) and dresden elektronik (ConBee).
_OTHER_STICK_VENDORS = (0x0658, 0x10BF, 0x10CF, 0x1CF1)
# Devices with these USB vendor and product IDs are never opened: home automation sticks from Nortek
# and Bitron, two energy monitors from Rainforest, and a caller ID modem.
_OTHER_STICK_PRODUCTS = (
    (0x10C4, 0x8A2A), (0x10C4, 0x8B34), (0x0403, 0x8A28), (0x04B4, 0x0003), (0x0572, 0x1340),
)  # fmt: skip
_MOST_QUESTIONS = 3


class _SilentPortError(PortError):
    """The port was opened and probed, and no USB radio answered."""


@dataclass
class _SeenPort:
    inode: int | None  # The inode changes each time that the device is plugged in.
    unanswered: int = 0
    # True once the device has answered as a USB radio, or has printed a Python traceback. Either
    # shows that it is not a P1 cable.
    has_answered: bool = False


# A thread holds this lock from the start of its search for a port until the chosen port is open.
# Otherwise a port that one thread is probing would look busy to another thread.
_searching = threading.Lock()
# All searches share this record, keyed by device path, so that no port is probed too often.
_seen_ports: dict[str, _SeenPort] = {}


def open_cable(
    meter: MeterConfig, config: Config, clock: Callable[[], float] = time.monotonic
) -> MeterPort:
    """Opens the serial port of a meter that is read by cable. Raises PortError."""
    name = meter.serial or AUTO
    with nullcontext() if "://" in name else _searching:
        if name == AUTO:
            taken = [each.serial for each in config.meters] + [config.radio.serial]
            name = find_cable([each for each in taken if each], config.radio.serial == AUTO)
        return MeterPort(name, meter.serial_format, clock)


def open_console(serial: str) -> tuple[RadioConsole, int]:
    """Opens the USB radio that the setting `[radio] serial` names, or raises PortError.

    Returns the board's serial console, and the version of the protocol that the board speaks.
    """
    if serial != AUTO:
        return _greeted(serial)
    with _searching:
        return _find_radio()


def find_cable(taken: Collection[str] = (), expects_radio: bool = False) -> str:
    """Finds the P1 cable: the only USB serial adapter that is not a radio and is not in `taken`.

    Raises PortError if there is no such adapter, or more than one.
    """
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
            return _greeted_within_limit(name, ports[name])
        except PortError as error:
            reasons.append(str(error))
    raise PortError("; ".join(["found no USB radio", *(reasons or ["plug it in"])]))


def _greeted_within_limit(name: str, port: ListPortInfo) -> tuple[RadioConsole, int]:
    """Asks the device on a port whether it is a USB radio.

    A device that has never answered is asked only a few times, since it may belong to another
    program. A failure to open the port does not count as a try.
    """
    seen = _seen_ports[port.device]
    if seen.unanswered >= _MOST_QUESTIONS and not seen.has_answered:
        raise PortError(
            f"{name} did not answer as a USB radio, and is no longer asked; if it is that board, "
            "run `p1relay radio install` for it, and plug it in again"
        )
    try:
        greeted = _greeted(name)
    except _SilentPortError:
        seen.unanswered += 1
        raise
    except BoardCrashedError:
        seen.has_answered = True
        raise
    seen.has_answered = True
    return greeted


def _greeted(name: str) -> tuple[RadioConsole, int]:
    console = RadioConsole(name)
    try:
        version = console.greet()
        if version is None:
            raise PortError(
                f"{name} does not answer as a USB radio; if it is that board, "
                "run `p1relay radio install` for it, and press its reset button"
            )
    except BoardCrashedError:
        console.close()
        raise
    except PortError as error:
        console.close()
        raise _SilentPortError(str(error)) from None
    return console, version


def _usb_ports(taken: Collection[str] = ()) -> dict[str, ListPortInfo]:
    """Lists the USB serial ports that could be a P1 cable or a USB radio.

    The keys are the stable names in /dev/serial/by-id, where those exist.
    """
    others = {os.path.realpath(path) for path in taken}
    stable = {os.path.realpath(link): str(link) for link in _STABLE_NAMES.glob("*")}
    ports = [port for port in sorted(comports()) if port.vid is not None]
    _note_plugging(port.device for port in ports)
    return {
        stable.get(port.device, port.device): port
        for port in ports
        if os.path.realpath(port.device) not in others and not _is_other_stick(port)
    }


def _note_plugging(devices: Iterable[str]) -> None:
    """Forgets the probes of each device that was unplugged or replugged since the last search."""
    inodes = {device: _inode(device) for device in devices}
    for device in _seen_ports.keys() - inodes.keys():
        del _seen_ports[device]
    for device, inode in inodes.items():
        if device not in _seen_ports or _seen_ports[device].inode != inode:
            _seen_ports[device] = _SeenPort(inode)


def _inode(device: str) -> int | None:
    # A Windows port such as COM3 has no device file, and `stat` would open the port itself.
    with suppress(OSError):
        return Path(device).stat().st_ino if device.startswith("/") else None
    return None


def _is_other_stick(port: ListPortInfo) -> bool:
    return (
        port.vid in _OTHER_STICK_VENDORS
        or (port.vid, port.pid) in _OTHER_STICK_PRODUCTS
        or _OTHER_STICK_NAMES.search(f"{port.manufacturer} {port.description}") is not None
    )


def _may_be_board(port: ListPortInfo) -> bool:
    return port.vid in (*_BOARDS, *_BOARDS_OR_CABLES)


def _may_be_radio(name: str, port: ListPortInfo) -> bool:
    if not _may_be_board(port):
        return False
    try:
        console, _ = _greeted_within_limit(name, port)
    except PortError as error:
        return isinstance(error, PortInUseError) or _seen_ports[port.device].has_answered
    console.close()
    return True


def _listed(ports: dict[str, ListPortInfo]) -> str:
    return ", ".join(f"{name} ({port.description})" for name, port in ports.items())
