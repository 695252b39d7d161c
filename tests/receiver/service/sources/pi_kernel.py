"""A Raspberry Pi's kernel, under the real Blinka, PureIO and gpiod: spidev and one GPIO chip.

Blinka remembers its board, so each scenario runs in a process of its own.
"""

import ctypes
import errno
import fcntl
import os
import pathlib
import struct
import sys
import tempfile
from types import SimpleNamespace

import gpiod

from p1sim.air import Air
from p1sim.clock import DeviceClock, Timeline
from p1sim.sx1276 import SX1276

_SPIDEV, _GPIO_CHIP = "/dev/spidev0.0", "/dev/gpiochip0"
_SPI_IOC_TYPE, _SPI_IOC_MESSAGE = ord("k"), 0
_SELECT, _RESET = 7, 25  # the bonnet's GPIO lines


def stand_in_for(original, **members):
    assert members.keys() <= set(dir(original))
    return SimpleNamespace(**members)


class Kernel:
    def __init__(self):
        self.timeline = Timeline()
        self.air = Air(self.timeline)
        self.chip = SX1276("gateway", self.air, DeviceClock(self.timeline))
        self.claimed = set()
        self.claims = 0
        self.transfers_to_fail = 0
        self._device_file = tempfile.NamedTemporaryFile()  # noqa: SIM115
        self._stand_in()

    def _stand_in(self):
        real_open, real_exists = os.open, os.path.exists
        real_glob, real_ioctl = pathlib.Path.glob, fcntl.ioctl

        def on_disk(path):
            return self._device_file.name if str(path) == _SPIDEV else path

        def glob(folder, pattern):
            return (
                [pathlib.Path(_GPIO_CHIP)] if "gpiochip" in pattern else real_glob(folder, pattern)
            )

        def ioctl(file, request, *arguments):
            if request >> 8 & 0xFF != _SPI_IOC_TYPE:
                return real_ioctl(file, request, *arguments)
            return self._transfer(*arguments) if request & 0xFF == _SPI_IOC_MESSAGE else 0

        os.open = lambda path, *rest, **options: real_open(on_disk(path), *rest, **options)
        os.path.exists = lambda path: real_exists(on_disk(path))
        pathlib.Path.glob, fcntl.ioctl = glob, ioctl
        info = gpiod.ChipInfo("gpiochip0", "pinctrl-bcm2711", 58)
        chip = stand_in_for(
            gpiod.Chip, get_info=lambda: info, request_lines=self._request_line, close=lambda: None
        )
        gpiod.Chip = lambda path: chip
        assert "Adafruit_PureIO.spi" not in sys.modules

    def _transfer(self, description):
        if self.transfers_to_fail:
            self.transfers_to_fail -= 1
            raise TimeoutError(errno.ETIMEDOUT, os.strerror(errno.ETIMEDOUT))
        sent_at, received_at, length = struct.unpack_from("QQI", description)
        if received_at:
            self.chip.readinto(received := bytearray(length))
            ctypes.memmove(received_at, bytes(received), length)
        else:
            self.chip.write(ctypes.string_at(sent_at, length))
        return length

    def _request_line(self, config, consumer):
        [line] = config
        if line in self.claimed:
            raise OSError(errno.EBUSY, os.strerror(errno.EBUSY))
        self.claimed.add(line)
        self.claims += 1
        pin = {_SELECT: self.chip.select, _RESET: self.chip.reset}[line]

        def set_value(_, value):
            pin.value = value is gpiod.line.Value.ACTIVE

        def reconfigure_lines(settings):
            if settings[line].direction is gpiod.line.Direction.OUTPUT:
                set_value(line, settings[line].output_value)

        return stand_in_for(
            gpiod.LineRequest,
            set_value=set_value,
            reconfigure_lines=reconfigure_lines,
            release=lambda: self.claimed.remove(line),
        )
