import re
from itertools import islice

import pytest

from p1relay.config import load_config
from p1relay.link.events import FrameReceived, NodeHeard
from p1relay.service.sources.lora import known_nodes
from p1relay.simulation.world import Channel, World
from p1sim import meter
from tests.board.bench import FEATHER, Board, make_drive
from tests.support.environment import call_p1relay

KEY = bytes(range(16))
WITH_KEY = ("--key", KEY.hex())


def frames(layout, count, key=KEY, **options):
    return list(islice(meter.frames(layout, key=key, **options), count))


class Home:
    """What a user has after `init` and `node install`, with a gateway's radio listening."""

    def __init__(
        self, folder, *init_arguments, wiring=FEATHER, loss=0, run=call_p1relay, gateway_rate=None
    ):
        self.config_path = folder / "config.toml"
        self.drive = make_drive(folder / "CIRCUITPY", wiring)
        run("init", "--config", self.config_path, "--yes", *init_arguments, check=True)
        run("node", "install", self.drive, "--config", self.config_path, check=True)
        if gateway_rate:  # changed by hand, after the node was installed
            line = f'spreading_factor = "{gateway_rate}"'
            text = re.sub(r"(?m)^#? ?spreading_factor.*", line, self.config_path.read_text())
            self.config_path.write_text(text)
        self.config = load_config(self.config_path)
        nodes = known_nodes(self.config.meters)
        self.world = World(self.config.radio.settings, nodes, Channel(loss))
        self.events, self.air = [], []
        self.world.observers.append(self.events.append)
        self.world.air.observers.append(self.air.append)
        self.board = Board(self.world, self.drive, wiring)

    @property
    def frames(self):
        return [event.frame for event in self.events if isinstance(event, FrameReceived)]

    @property
    def report(self):
        return next(event.report for event in reversed(self.events) if isinstance(event, NodeHeard))

    def play(self, frames, interval_s):
        for frame in frames:
            self.board.uart.send(frame, self.board.clock.now_us)
            self.board.run(interval_s)

    def remove_kbd_intr(self):
        """Repairs a drive from release 0.2 as its owner might: CircuitPython lacks that call."""
        for path in (self.drive / "code.py", self.drive / "safemode.py"):
            path.write_text(re.sub(r"(?m)^micropython\.kbd_intr.*\n", "", path.read_text()))

    def add_setting(self, line):
        path, key = self.drive / "settings.toml", line.partition(" ")[0]
        kept = [old for old in path.read_text().splitlines() if old.partition(" ")[0] != key]
        path.write_text("\n".join([*kept, line]))


@pytest.fixture
def make_home(tmp_path):
    homes = []

    def make(*init_arguments, **options):
        homes.append(Home(tmp_path, *init_arguments, **options))
        return homes[-1]

    yield make
    for home in homes:
        home.board.close()
