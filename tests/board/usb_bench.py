"""A USB radio and a node, both under MicroPython, running beside a gateway in real time."""

import threading
import time
from contextlib import contextmanager
from types import SimpleNamespace

from p1sim.air import Air
from p1sim.clock import Timeline
from tests.board.bench import FEATHER, Board, make_drive
from tests.support.environment import call_p1relay


class UsbBench:
    """The boards' time never runs ahead of the gateway's, and on a loaded machine it lags."""

    def __init__(self, folder, wiring=FEATHER):
        self.path = folder / "ttyACM0"
        self.drive = make_drive(folder / "RADIO", wiring)
        call_p1relay("radio", "install", self.drive, check=True)
        timeline = Timeline()
        self.world = SimpleNamespace(timeline=timeline, air=Air(timeline))
        self.air = []
        self.world.air.observers.append(self.air.append)
        self.radio = Board(self.world, self.drive, wiring, "radio")
        self.radio.may_oversleep = False
        self.node = None
        self._folder = folder
        self._lock = threading.Lock()
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._run)

    def __enter__(self):
        self.plug_in()
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._stop.set()
        self._thread.join()
        for board in self._boards():
            board.close()

    @property
    def sent(self):
        return [each for each in self.air if each.sender == "radio"]

    @contextmanager
    def paused(self):
        """For all that touches a board."""
        with self._lock:
            yield

    def add_node(self, config_path):
        drive = make_drive(self._folder / "NODE", FEATHER)
        call_p1relay("node", "install", drive, "--config", config_path, check=True)
        with self.paused():
            self.node = Board(self.world, drive)
            self.node.may_oversleep = False
            self.node.boot()

    def meter_sends(self, *frames):
        """One every ten seconds."""
        with self.paused():
            for place, frame in enumerate(frames):
                self.node.uart.send(frame, self.node.clock.now_us + place * 10_000_000)

    def plug_in(self):
        with self.paused():
            self.radio.console.plug_in(self.path)
            self.radio.boot()

    def unplug(self):
        with self.paused():
            self.radio.power_off()
            self.radio.chip.power_cycle()
            self.radio.console.unplug()

    def _boards(self):
        return [board for board in (self.radio, self.node) if board]

    def _run(self):
        timeline, pause_us = self.world.timeline, 0
        while not self._stop.is_set():
            time.sleep(pause_us / 1e6)
            with self._lock:
                before_us = timeline.now_us
                for board in self._boards():
                    board.run(0.002)
                pause_us = timeline.now_us - before_us
