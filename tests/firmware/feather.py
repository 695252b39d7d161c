"""A Feather RP2040 RFM95 that runs CircuitPython's real firmware, instruction by instruction.

rp2040py emulates the processor. This module wires p1sim's radio chip to its SPI, a meter to its
UART and a host to its USB console. The processor's clock leads, and the modelled world follows it.
"""

import subprocess
from collections import deque
from contextlib import contextmanager

from rp2040py.clock.simulation_clock import SimulationClock
from rp2040py.device.bootrom import BOOTROM_B1
from rp2040py.device.load_flash import load_uf2
from rp2040py.execute_batch import execute_batch
from rp2040py.gpio_pin import GPIOPinState
from rp2040py.simulator import Simulator
from rp2040py.usb.cdc import USBCDC
from rp2040py.utils.logging import ConsoleLogger, LogLevel

from p1sim.sx1276 import SX1276
from tests.support.environment import program

# The emulated flash chip holds 2 MB, of which CircuitPython makes the second half its drive.
_DRIVE = slice(1 << 20, 2 << 20)
_RX, _BOOT_BUTTON, _LED, _CHIP_SELECT, _CHIP_RESET = 1, 7, 13, 16, 17
_SPI_WRITE = 0x80
_UART_BYTE_NS = 10 * 10**9 // 115_200
_UART_BURST = 16  # The hardware interrupts when its FIFO is half full.
_IN_BUFFER_CONTROLS = range(0x88, 0x100, 8)  # In the USB controller's RAM, for endpoints 1 to 15.
_BATCH_US = 5000
_INSTRUCTIONS_PER_TICK = 64
# Before it starts USB, the firmware spins for a second in case reset is pressed again. So much time
# is skipped after each batch of instructions there, which saves most of a minute at each reset.
_SKIPPED_NS = 2_000_000


class Feather:
    def __init__(self, uf2, world, name="board"):
        self._simulator = Simulator(SimulationClock())
        self._mcu = mcu = self._simulator.rp2040
        self._timeline = world.timeline
        self._began_us = world.timeline.now_us
        self.resets = 0
        self.flashes_us = []
        mcu.logger = ConsoleLogger(LogLevel.ERROR)
        mcu.load_bootrom(BOOTROM_B1)
        load_uf2(uf2, mcu)
        mcu.watchdog.on_watchdog_trigger = self._reset
        for pin in (_RX, _BOOT_BUTTON):
            mcu.gpio[pin].set_input_value(True)
        mcu.gpio[_LED].add_listener(self._note_led)
        self.console = _UsbHost(mcu)
        self.meter = _MeterLine(mcu)
        self.chip = SX1276(name, world.air, _ChipClock(self, mcu))
        _wire_spi(mcu, self.chip, self._advance_world)
        self._pause = mcu.clock.create_alarm(self._end_batch)
        mcu.leave_reset()

    @property
    def now_us(self):
        return self._began_us + int(self._mcu.clock.micros)

    @property
    def drive_image(self):
        return bytes(self._mcu.flash[_DRIVE])

    @drive_image.setter
    def drive_image(self, image):
        self._mcu.flash[_DRIVE] = image

    def run(self, seconds, until=lambda: False):
        """Runs for so many of the board's seconds, or less if `until` comes true. Returns that."""
        end_us = self.now_us + seconds * 1e6
        while self.now_us < end_us and not until():
            self._simulator.stopped = False
            self._pause.schedule(1000 * min(end_us - self.now_us, _BATCH_US))
            execute_batch(self._simulator, _INSTRUCTIONS_PER_TICK)
            self._advance_world()
            if not self.console.is_attached:
                self._mcu.clock.tick(_SKIPPED_NS)
        return until()

    def run_until(self, condition, seconds):
        assert self.run(seconds, condition), f"in vain; the console shows:\n{self.console.text}"

    def _reset(self):
        self.resets += 1
        self._mcu.enter_reset(from_watchdog=True)
        self._mcu.leave_reset()

    def _advance_world(self):
        self._timeline.run_until(self.now_us)

    def _end_batch(self):
        self._simulator.stopped = True

    def _note_led(self, state, _):
        if state == GPIOPinState.HIGH:
            self.flashes_us.append(self.now_us)


class _ChipClock:
    """The DeviceClock of the radio chip, which blocks a driver that spins until a packet is out.

    Emulating that spin would take most of a test's time. The processor sleeps instead, and still
    serves its interrupts.
    """

    def __init__(self, feather, mcu):
        self._feather, self._core = feather, mcu.core
        self._alarm = mcu.clock.create_alarm(self._wake)

    @property
    def now_us(self):
        return self._feather.now_us

    def block_until(self, time_us):
        self._core.waiting = True
        self._alarm.schedule(1000 * (time_us - self.now_us))

    def _wake(self):
        self._core.waiting = False


def _wire_spi(mcu, chip, advance_world):
    """The first byte after chip select is an address, whose top bit says what the others do."""
    address = None

    def select(state, _):
        nonlocal address
        advance_world()
        address, chip.select.value = None, state != GPIOPinState.LOW

    def reset(state, _):
        chip.reset.value = state != GPIOPinState.LOW

    def exchange(byte):
        nonlocal address
        answer = bytearray(1)
        if address is None or address & _SPI_WRITE:
            address = byte if address is None else address
            chip.write(bytes([byte]))
        else:
            chip.readinto(answer)
        mcu.spi[1].complete_transmit(answer[0])

    mcu.gpio[_CHIP_SELECT].add_listener(select)
    mcu.gpio[_CHIP_RESET].add_listener(reset)
    mcu.spi[1].on_transmit = exchange


class _MeterLine:
    """Bytes reach the UART at 115200 baud, and are lost if its FIFO is full."""

    def __init__(self, mcu):
        self._uart = mcu.uart[0]
        self._unsent = deque()
        self._alarm = mcu.clock.create_alarm(self._deliver)

    def send(self, data):
        self._unsent += data
        self._alarm.schedule(_UART_BURST * _UART_BYTE_NS)

    def _deliver(self):
        for _ in range(min(len(self._unsent), _UART_BURST)):
            self._uart.feed_byte(self._unsent.popleft())
        if self._unsent:
            self._alarm.schedule(_UART_BURST * _UART_BYTE_NS)


class _UsbHost:
    """The computer at the board's serial console."""

    def __init__(self, mcu):
        self.output = bytearray()
        self.is_attached = False  # The board has started its USB.
        self.is_open = False  # The host has opened its serial port.
        self._cdc = USBCDC(mcu.usb_ctrl)
        self._cdc.on_serial_data = self.output.extend
        self._cdc.on_device_connected = self._on_open
        self._serve_read = mcu.usb_ctrl.on_endpoint_read
        self._forget_device = mcu.usb_ctrl.on_reset
        self._open_reads = {}
        self._enumerate = mcu.usb_ctrl.on_usb_enabled
        mcu.usb_ctrl.on_usb_enabled = self._on_attach
        mcu.usb_ctrl.on_endpoint_read = self._on_read
        mcu.usb_ctrl.on_reset = self._on_reset
        self._usb = mcu.usb_ctrl

    @property
    def text(self):
        return self.output.decode(errors="replace")

    def type(self, data):
        for byte in data:
            self._cdc.send_serial_byte(byte)
        reads, self._open_reads = self._open_reads, {}
        for endpoint, size in reads.items():
            self._serve_read(endpoint, size)

    @contextmanager
    def not_reading(self):
        """The host keeps the port open, but leaves the board's packets on their endpoints."""
        start_transfer, held = self._usb.dpram_updated, {}

        def hold(offset, value):
            if offset in _IN_BUFFER_CONTROLS:
                held[offset] = value
            else:
                start_transfer(offset, value)

        self._usb.dpram_updated = hold
        yield
        self._usb.dpram_updated = start_transfer
        for offset, value in held.items():
            start_transfer(offset, value)

    def _on_read(self, endpoint, size):
        """A real host sends nothing until it has data. rp2040py's sends empty packets all along."""
        if endpoint and self._cdc.tx_fifo.empty:
            self._open_reads[endpoint] = size
        else:
            self._serve_read(endpoint, size)

    def _on_attach(self):
        self.is_attached = True
        self._enumerate()

    def _on_open(self):
        self.is_open = True

    def _on_reset(self):
        self._open_reads, self.is_attached, self.is_open = {}, False, False
        self._forget_device()


def copy_out(image, folder):
    """Copies all files of a drive's image into a new folder."""
    folder.mkdir()
    _mcopy(image, folder, ["::*", "."])


def copy_in(image, folder):
    """The image with the folder's files copied onto it."""
    return _mcopy(image, folder, [*sorted(path.name for path in folder.iterdir()), "::"])


def _mcopy(image, folder, arguments):
    path = folder.with_suffix(".img")
    path.write_bytes(image)
    subprocess.run([program("mcopy"), "-s", "-o", "-i", path, *arguments], cwd=folder, check=True)
    return path.read_bytes()
