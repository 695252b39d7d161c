import os
from pathlib import Path

import pytest

from p1link.settings import RadioSettings
from p1relay.config import load_config
from p1relay.link.events import FrameReceived, NodeHeard
from p1relay.service.sources.lora import known_nodes
from p1relay.simulation.world import Channel, World
from tests.board.conftest import KEY
from tests.firmware.feather import Feather, copy_in, copy_out
from tests.support.environment import run_p1relay

UF2 = Path(os.environ["P1RELAY_UF2"])

# This band has no duty cycle, so no time goes into emulating a node that waits for airtime.
_FREE_BAND = ("--frequency", 869.85, "--power", 7)


class Home:
    """A gateway, and a Feather whose drive the firmware formatted and the installer filled."""

    def __init__(self, folder, blank_image, program, init_arguments, extra_files):
        config_path, drive = folder / "config.toml", folder / "CIRCUITPY"
        arguments = ("--config", config_path, "--yes", "--state-dir", folder / "state", *_FREE_BAND)
        run_p1relay("init", *arguments, *init_arguments, check=True)
        copy_out(blank_image, drive)
        config = ("--config", config_path) if program == "node" else ()
        run_p1relay(program, "install", drive, *config, check=True)
        for name, text in extra_files.items():
            (drive / name).write_text(text)
        self.config = load_config(config_path)
        self.world = World(self.config.radio.settings, known_nodes(self.config.meters), Channel())
        self.events, self.air = [], []
        self.world.observers.append(self.events.append)
        self.world.air.observers.append(self.air.append)
        self.board = Feather(UF2, self.world)
        self.board.drive_image = copy_in(blank_image, drive)

    @property
    def frames(self):
        return [event.frame for event in self.events if isinstance(event, FrameReceived)]

    def wait_for_node(self):
        """Runs the board until the gateway hears from it, and returns the link's report."""
        self.events.clear()

        def reports():
            return [event.report for event in self.events if isinstance(event, NodeHeard)]

        self.board.run_until(lambda: reports() or "too little" in self.board.console.text, 15)
        assert reports(), self.board.console.text
        return reports()[-1]

    def relay(self, frames):
        for frame in frames:
            self.board.meter.send(frame)
            self.board.run_until(lambda frame=frame: frame in self.frames, 10)
            self.board.run(0.3)  # The node gets its acknowledgement.


@pytest.fixture(scope="session")
def blank_image():
    """The drive after the firmware's first start, which formats it."""
    board = Feather(UF2, World(RadioSettings(), [], Channel()))
    board.run_until(lambda: "Press any key" in board.console.text, 10)
    return board.drive_image


@pytest.fixture
def make_home(tmp_path, blank_image):
    def make(*init_arguments, program="node", key=KEY, extra_files=None):
        arguments = ("--key", key.hex(), *init_arguments)
        return Home(tmp_path, blank_image, program, arguments, extra_files or {})

    return make
