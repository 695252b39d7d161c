"""Runs the node on a board, for years. The only module that touches CircuitPython's hardware."""

import gc
import os
import time

import board
import busio
import digitalio
import microcontroller
import supervisor
from adafruit_rfm9x import RFM9x
from watchdog import WatchDogMode

from p1link.packets import RESET_CAUSES
from p1link.radio import POLL_MS, Radio, RadioError
from p1link.settings import SettingsError
from p1node.config import Settings, setting_key
from p1node.led import is_lit
from p1node.node import Node
from p1node.ticks import Uptime

_WATCHDOG_S = 8  # the most that the RP2040 allows
_RADIO_RETRY_MS = 5000
# Collecting early keeps what lasts at the heap's start, and the rest free in one piece.
_MOST_GARBAGE_BYTES = 8192
# The LED's flashes go on from the node's three conditions.
_NO_RADIO, _BAD_SETTINGS = 4, 5


class Firmware:
    def __init__(self) -> None:
        self._uptime = Uptime(supervisor.ticks_ms)
        self._led: digitalio.DigitalInOut = None
        self._collect_at = 0

    def run(self) -> None:
        microcontroller.watchdog.timeout = _WATCHDOG_S
        microcontroller.watchdog.mode = WatchDogMode.RESET
        gc.collect()
        try:
            node = self._assemble(Settings(os.getenv))
        except ValueError as error:  # ours, or CircuitPython's for a pin that cannot do its job
            setting = error.setting if isinstance(error, SettingsError) else "pin_*"
            while True:  # saving settings.toml restarts the program
                print(f"settings.toml: {setting_key(setting)}: {error}")
                self._idle(_BAD_SETTINGS, 10_000)
        while True:
            try:
                node.step()
            except RadioError as error:
                print(error)
                self._idle(_NO_RADIO, _RADIO_RETRY_MS)
            self._idle(node.condition(), 0)

    def _assemble(self, settings: Settings) -> Node:
        names = settings.pin_names(board.board_id)
        self._led = digitalio.DigitalInOut(_pin("led", names["led"]))  # first, to show any error
        self._led.switch_to_output()
        pins = {role: _pin(role, name) for role, name in names.items()}
        config = settings.node_config()
        uart = busio.UART(
            None,
            pins["rx"],
            baudrate=config.serial_format.baud_rate,
            bits=8,
            parity=busio.UART.Parity.EVEN if config.serial_format.has_parity_after_bit_7 else None,
            timeout=0,
            receiver_buffer_size=config.uart_buffer_bytes,
        )
        spi = busio.SPI(pins["sck"], pins["mosi"], pins["miso"])
        select, reset = digitalio.DigitalInOut(pins["cs"]), digitalio.DigitalInOut(pins["reset"])
        megahertz = config.radio.frequency_khz / 1000
        radio = Radio(lambda: RFM9x(spi, select, reset, megahertz), config.radio)
        return Node(config, uart, radio, self._uptime.now, os.urandom, _reset_cause())

    def _idle(self, flashes: int, duration_ms: int) -> None:
        """Sleeps at least once."""
        until = self._uptime.now() + duration_ms
        while True:
            microcontroller.watchdog.feed()
            if self._led is not None:
                self._led.value = is_lit(flashes, self._uptime.now())
            if _heap_used() >= self._collect_at:
                gc.collect()
                self._collect_at = _heap_used() + _MOST_GARBAGE_BYTES
            time.sleep(POLL_MS / 1000)
            if self._uptime.now() >= until:
                return


def _heap_used() -> int:
    return gc.mem_alloc()  # type: ignore[attr-defined, no-any-return]


def _pin(role: str, name: str) -> object:
    pin = getattr(board, name, None)
    if pin is None:
        raise SettingsError("pin_" + role, f"this board has no pin named {name}")
    return pin


def _reset_cause() -> str:
    if supervisor.runtime.run_reason == supervisor.RunReason.SUPERVISOR_RELOAD:
        return "exception"
    for cause in RESET_CAUSES:
        reason = getattr(microcontroller.ResetReason, cause.upper(), None)
        if reason == microcontroller.cpu.reset_reason:
            return cause
    return "unknown"
