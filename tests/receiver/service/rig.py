"""The cables, processes and helpers that the service's tests share."""

import os
import signal
import subprocess
import tty
from contextlib import contextmanager
from itertools import islice

from p1relay.config import parse_config
from p1relay.health.overview import Overview
from p1relay.link.events import FrameReceived, LinkReport
from p1relay.service.gateway import Service
from p1relay.service.reporter import Reporter
from p1sim import meter
from tests.support.broker import PATIENCE_S, wait_until
from tests.support.environment import P1RELAY

KEY = bytes.fromhex("5A0C9E71D3B84F26A1E07C55B9D2486F")
LINK_KEY = bytes.fromhex("9B31F6E48A07D25C73E8A41B0F6D92C5")
PLAIN_NODE_METER = f'\n[[meter]]\nname = "house"\nnode = 1\nlink_key = "{LINK_KEY.hex()}"\n'
NODE_METER = f'{PLAIN_NODE_METER}key = "{KEY.hex()}"\n'
REPORT = LinkReport(-96.0, 7.25, 27.0, 359 / 360, 0.0093, 0.0036, 0.1, 86_400, "power_on", 1, False)
STATUS = "p1relay/status"
STATE, READINGS, AVAILABILITY, LINK, HOME_ASSISTANT = (
    f"p1relay/house/{leaf}"
    for leaf in ("state", "readings", "availability", "link", "home_assistant")
)
CONFIG = "homeassistant/device/p1relay_house/config"


def smarty_frames(count, **options):
    """Makes frames whose counters run from 1."""
    return list(
        islice(meter.frames("smarty", **{"key": KEY, "first_counter": 1, **options}), count)
    )


def counters(readings):
    return [reading["frame_counter"] for reading in readings]


def cable_meter(serial, name="house", key=KEY):
    key_line = f'key = "{key.hex()}"\n' if key else ""
    return f'\n[[meter]]\nname = "{name}"\nserial = "{serial}"\n{key_line}'


def config_text(port, meters, mqtt=""):
    return f'state_dir = "state"\n[mqtt]\nhost = "127.0.0.1"\nport = {port}\n{mqtt}\n{meters}'


def make_config(folder, port, meters=NODE_METER, mqtt=""):
    return parse_config(config_text(port, meters, mqtt), folder / "gateway.toml")


def problems(overview):
    """The standing problems' messages, by subject."""
    return {problem.subject: problem.message for problem in overview.snapshot().problems}


class Clock:
    def __init__(self):
        self.now = 1000.0

    def __call__(self):
        return self.now


def make_reporter(clock):
    return Reporter(Overview(["house", "shed"], clock), clock)


class P1Cable:
    """A pseudo-terminal under a name that comes and goes, as a USB adapter's does."""

    def __init__(self, path):
        self.path = path
        self._master = None

    def __enter__(self):
        self.plug_in()
        return self

    def __exit__(self, *_):
        self.unplug()

    def plug_in(self):
        self._master, self.terminal = os.openpty()
        tty.setraw(self.terminal)
        self.path.symlink_to(os.ttyname(self.terminal))

    def unplug(self):
        if self._master is not None:
            self.path.unlink()
            os.close(self._master)
            os.close(self.terminal)
            self._master = None

    def send(self, *frames):
        data = b"".join(frames)
        while data:
            data = data[os.write(self._master, data) :]


class Gateway:
    """`p1relay gateway` in a process of its own."""

    def __init__(self, folder, text, **options):
        self.config_file = folder / "gateway.toml"
        self.config_file.write_text(text)
        self.process = None
        self._log_file = folder / "gateway.log"
        self._options = options

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.stop(signal.SIGKILL)
        assert "Traceback" not in self.log

    @property
    def log(self):
        """The log since the process was last started."""
        return self._log_file.read_text()

    def start(self):
        with self._log_file.open("w") as log:
            command = [*P1RELAY, "gateway", "--config", self.config_file]
            self.process = subprocess.Popen(command, stderr=log, **self._options)
        self.wait_for_log("started for")

    def stop(self, number=signal.SIGTERM):
        self.process.send_signal(number)
        return self.process.wait(PATIENCE_S)

    def wait_for_log(self, text):
        wait_until(lambda: text in self.log or self.process.poll() is not None, repr(text))
        assert text in self.log


@contextmanager
def running(folder, port, meters=NODE_METER, mqtt="", **options):
    """The service in this process, without a radio unless one is given."""
    config = make_config(folder, port, meters, mqtt)
    with Service(config, **{"open_radio": None, **options}) as service:
        yield service


def deliver(service, *frames):
    for frame in frames:
        service.submit(FrameReceived(1, frame))


def telegram(*lines):
    body = "".join(f"{line}\r\n" for line in ("/SIM5test", "", *lines)) + "!"
    return meter.with_crc(body.encode())


@contextmanager
def unreadable_store(state_dir):
    """Puts a folder in the store's place, which not even root can open as a file."""
    file, aside = state_dir / "store.sqlite3", state_dir / "aside"
    file.rename(aside)
    file.mkdir()
    yield
    file.rmdir()
    aside.rename(file)
