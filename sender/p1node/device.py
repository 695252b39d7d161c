"""The board's hardware: pins, LED, console, watchdog and time."""

import os
import sys
import time

import board
import busio
import digitalio
import microcontroller
import supervisor
from micropython import const
from watchdog import WatchDogMode

from p1link.settings import RadioSettings, SettingsError
from p1node.boards import BOARDS, board_named_by
from p1node.console import Console
from p1node.led import NO_MEMORY, is_lit
from p1node.settings_file import setting_key, setting_text
from p1node.ticks import Uptime

TYPE_CHECKING = False
if TYPE_CHECKING:
    from p1link.radio import Radio

_WATCHDOG_S = const(8)  # The RP2040's maximum.
_SHOW_FAULT_MS = const(5000)
_LED_STEP_MS = const(10)


class Device:
    """Arms the watchdog when created. Methods raise ValueError for a wrong setting or pin."""

    def __init__(self) -> None:
        self.now = Uptime(supervisor.ticks_ms).now
        self._console = Console()
        self._led: digitalio.DigitalInOut | None = None
        assert microcontroller.watchdog is not None  # Every chip that we support has one.
        self._watchdog = microcontroller.watchdog
        self._watchdog.timeout = _WATCHDOG_S
        self._watchdog.mode = WatchDogMode.RESET

    def open_led(self) -> None:
        """Call this before reading other settings, so that the LED can show errors."""
        self._led = digitalio.DigitalInOut(self.pin("led"))
        self._led.switch_to_output()

    def pin(self, role: str) -> microcontroller.Pin:
        profile = BOARDS.get(
            setting_text(os.getenv, "board") or board_named_by(board.board_id) or ""
        )
        if profile is None:
            raise SettingsError("board", "name the board: " + " or ".join(sorted(BOARDS)))
        name = setting_text(os.getenv, "pin_" + role) or profile[role]
        pin: microcontroller.Pin | None = getattr(board, name, None)
        if pin is None:
            raise SettingsError("pin_" + role, f"this board has no pin named {name}")
        return pin

    def open_radio(self, settings: RadioSettings) -> "Radio":
        # Importing late lets a board that has no memory for the radio code still blink its LED.
        from adafruit_rfm9x import RFM9x

        from p1link.radio import Radio

        spi = busio.SPI(self.pin("sck"), self.pin("mosi"), self.pin("miso"))
        select = digitalio.DigitalInOut(self.pin("cs"))
        reset = digitalio.DigitalInOut(self.pin("reset"))
        megahertz = settings.frequency_khz / 1000
        return Radio(lambda: RFM9x(spi, select, reset, megahertz), settings)

    def pause(self, flashes: int, duration_ms: int) -> bytes | None:
        """Feeds the watchdog, drives the LED and sleeps. Returns the console's next line."""
        self._watchdog.feed()
        if self._led is not None:
            self._led.value = is_lit(flashes, self.now())
        time.sleep(duration_ms / 1000)
        line = self._console.read_line()
        if line == b"stop":
            sys.exit()
        return line

    def show_fault(self, message: str, flashes: int) -> None:
        """Prints the message, and flashes the blink code for a few seconds."""
        print(message)
        until = self.now() + _SHOW_FAULT_MS
        while self.now() < until:
            self.pause(flashes, _LED_STEP_MS)

    def halt_without_memory(self) -> None:
        """Shows the blink code for too little memory, and never returns."""
        while True:
            self.show_fault("This board has too little free memory for p1relay.", NO_MEMORY)


def describe_bad_setting(error: ValueError) -> str:
    setting = error.setting if isinstance(error, SettingsError) else "pin_*"
    return f"settings.toml: {setting_key(setting)}: {error}"
