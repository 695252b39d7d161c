"""A board on the bench: its drive's files under MicroPython, wired to the hardware models."""

import random
import shutil
import socket
import struct
import subprocess
import tempfile
import tomllib
from importlib.util import find_spec
from pathlib import Path

from p1sim.clock import DeviceClock
from p1sim.sx1276 import SX1276
from p1sim.uart import Uart
from tests.board.console import Console
from tests.support.environment import program

STANDINS = Path(__file__).with_name("standins")
BOOT_OUT = "Adafruit CircuitPython {} on 2026-01-01; a board\r\nBoard ID:{}\r\nUID:0011\r\n"
FIRST_TICKS = (1 << 29) - 65_000  # as on a real board, the ticks wrap after 65 s
# A board with nothing to do oversleeps its polls, which makes the tests several times quicker.
_IDLE_AFTER_US, _IDLE_SLEEP_US = 300_000, 80_000
_RESET_US = 1_000_000

# As CircuitPython's builds name them: the id, then chip select, reset, LED and the other pins.
FEATHER = ("adafruit_feather_rp2040_rfm", "RFM_CS", "RFM_RST", "LED", "SCK MOSI MISO RX D5 D6")
TTGO = ("doit_esp32_devkit_v1", "D18", "D23", "D25", "D4 D5 D14 D19 D27 SCK MOSI MISO RX LED")


def make_drive(path, wiring=FEATHER):
    """As CircuitPython leaves it."""
    path.mkdir()
    (path / "boot_out.txt").write_text(BOOT_OUT.format("10.0.3", wiring[0]))
    return path


def files_of(drive):
    return {
        p.relative_to(drive).as_posix(): p.read_bytes() for p in drive.rglob("*") if p.is_file()
    }


class Board:
    def __init__(self, world, drive, wiring=FEATHER, name="board"):
        self.clock = DeviceClock(world.timeline)
        self.chip = SX1276(name, world.air, self.clock)
        self.uart = Uart(self.clock, 64)
        self.peripherals = []
        self.flashes_us = []
        self.heap_used = []
        self.heap_walks = 0
        self.restarts = []
        self.longest_hunger_us = 0
        self.watchdog_s = None
        self.may_oversleep = True
        self.heap_kb = 192
        self._drive, self._wiring, self._timeline = drive, wiring, world.timeline
        self._rng = random.Random(name)
        self._fed_us = None
        self._wants_heap = False
        self._busy_us = 0
        world.air.observers.append(self._note_activity)
        self._scratch = Path(tempfile.mkdtemp())
        # CircuitPython has this built in; the same project publishes it in Python.
        bus_device = find_spec("adafruit_bus_device").submodule_search_locations[0]
        shutil.copytree(bus_device, self._scratch / "adafruit_bus_device")
        self._process = None
        self.console = Console(self)

    def close(self):
        self.power_off()
        self.console.unplug()
        shutil.rmtree(self._scratch)

    @property
    def is_running(self):
        return self._process is not None

    def boot(self, script="code.py", reset_reason="POWER_ON", run_reason="STARTUP"):
        self.power_off()
        settings = tomllib.loads((self._drive / "settings.toml").read_text())
        ours, theirs = socket.socketpair()
        environment = {
            **{name: str(value) for name, value in settings.items()},
            "MICROPYPATH": f"{STANDINS}:{self._scratch}:{self._drive / 'lib'}",
            "BENCH_WIRE": str(theirs.fileno()),
            "BENCH_BOARD_ID": self._wiring[0],
            "BENCH_PINS": " ".join(self._wiring[1:]),
            "BENCH_RESET_REASON": reset_reason,
            "BENCH_RUN_REASON": run_reason,
            "BENCH_SEED": str(self._rng.getrandbits(30)),
        }
        with ours, theirs:
            self._wire = ours.makefile("rwb")
            heap = f"heapsize={self.heap_kb}k"
            self._process = subprocess.Popen(
                [program("micropython"), "-X", heap, STANDINS / "_boot.py", script],
                cwd=self._drive,
                env=environment,
                pass_fds=[theirs.fileno()],
                **self.console.connect(),
            )
        self._booted_us, self._fed_us = self.clock.now_us, None
        self._note_activity()

    def power_off(self):
        if self._process is not None:
            self._process.kill()
            self._process.wait()
            self._wire.close()
            self.console.disconnect()
            self._process = None

    def run(self, seconds):
        until_us = self.clock.now_us + seconds * 1_000_000
        while self.clock.now_us < until_us:
            if not self.is_running:
                self._timeline.run_until(round(until_us))
                self.console.serve()
            elif start := self._wire.read(3):
                operation, length = struct.unpack(">cH", start)
                self._serve(operation, self._wire.read(length))
            else:  # the program has ended
                self.power_off()

    def measure_heap(self):
        self._wants_heap = True
        self.run(0.5)
        return self.heap_used[-1]

    def _serve(self, operation, data):
        number = int.from_bytes(data)
        match operation:
            case b"w":
                self.chip.write(data)
            case b"r":
                buffer = bytearray(number)
                self.chip.readinto(buffer)
                self._reply(buffer)
            case b"u":
                self._note_activity()
                self._reply(self.uart.read(number) or b"")
            case b"z":
                self._sleep(number)
            case b"0" | b"1":
                self._set_pin(data.decode(), operation == b"1")
            case b"f":
                self._feed_watchdog(number)
            case _:
                self._serve_rare(operation, data)

    def _serve_rare(self, operation, data):
        match operation:
            case b"c":
                self.peripherals.append(data.decode())
                if data.startswith(b"uart"):
                    self.uart.buffer_size = int(data.split()[-1])
            case b"o":
                self._reply(b"!" * self.console.is_read)
            case b"h":
                self.heap_walks += 1
            case b"m":
                self.heap_used.append(int(data))
            case b"R":
                self.restarts.append("reload")
                self.boot(run_reason="SUPERVISOR_RELOAD")
            case b"X":
                self.restarts.append("reset")
                self._timeline.run_until(self.clock.now_us + _RESET_US)
                self.boot(reset_reason="SOFTWARE")
            case _:
                raise AssertionError(f"unknown request {operation}:\n{self.console.text}")

    def _note_activity(self, *_):
        self._busy_us = self.clock.now_us

    def _sleep(self, duration_us):
        if (
            duration_us
            and self.may_oversleep
            and self.clock.now_us > self._busy_us + _IDLE_AFTER_US
        ):
            duration_us = max(duration_us, _IDLE_SLEEP_US)
        self._timeline.run_until(self.clock.now_us + duration_us)
        if self.console.serve():
            self._reply(b"\x03")
        else:
            self._reply(b"!" * self._wants_heap)
            self._wants_heap = False

    def _reply(self, data):
        ticks = (FIRST_TICKS + (self.clock.now_us - self._booted_us) // 1000) % (1 << 29)
        waiting = (self.uart.in_waiting, self.console.waiting)
        self._wire.write(struct.pack(">IHHH", ticks, *waiting, len(data)) + data)
        self._wire.flush()

    def _set_pin(self, name, value):
        _, select, reset, led, _ = self._wiring
        if name == select:
            self.chip.select.value = value
        elif name == reset:
            self.chip.reset.value = value
        elif name == led and value:
            self.flashes_us.append(self.clock.now_us)

    def _feed_watchdog(self, timeout_s):
        if self._fed_us is not None:
            self.longest_hunger_us = max(self.longest_hunger_us, self.clock.now_us - self._fed_us)
        self._fed_us, self.watchdog_s = self.clock.now_us, timeout_s
