"""An overview on a clock of the test's own, fed by a modelled meter through the real decoder."""

from dataclasses import replace

from p1relay.decoding.reader import MeterReader
from p1relay.decoding.transport.keys import Keys
from p1relay.health.overview import Overview
from p1relay.link.events import LinkReport
from p1relay.metering.timekeeper import Clocks
from p1sim import meter
from tests.receiver.history.rig import MemoryStore, book, bookkeeper_of

KEY = bytes(range(16))
HEALTHY_LINK = LinkReport(
    rssi_dbm=-107.0,
    snr_db=6.5,
    margin_db=16.0,
    delivery_rate=1.0,
    node_duty_cycle=0.0125,
    gateway_duty_cycle=0.004,
    duty_cycle_limit=0.1,
    node_uptime_s=400_000,
    node_reset_cause="power_on",
    node_frames_skipped=0,
    meter_silent=False,
)


def modelled_readings(layout="smarty", key=KEY, **options):
    return map(MeterReader(Keys(key)).read, meter.frames(layout, key=key, **options))


def reading_of(*lines):
    body = "\r\n".join([r"/SIM5\status", "", *lines, "!"])
    return MeterReader().read(meter.with_crc(body.encode()))


def power_reading(watts, *lines):
    return reading_of(
        f"1-0:1.7.0({max(watts, 0) / 1000:06.3f}*kW)",
        f"1-0:2.7.0({max(-watts, 0) / 1000:06.3f}*kW)",
        *lines,
    )


class Scene:
    def __init__(self, *names):
        self.now = 7000.0
        self.overview = Overview(names or ["house"], lambda: self.now)
        self.store = MemoryStore()
        self._bookkeepers = {
            name: bookkeeper_of(
                name, self.store, self.overview, lambda: Clocks(None, 0, self.now), is_live=False
            )
            for name in names or ["house"]
        }

    def record(self, reading, name="house"):
        """Also records the reading in the history, with both clocks in agreement."""
        wall = reading.meter_time.timestamp()
        book(self._bookkeepers[name], self.store, name, reading, wall, self.now)
        self.overview.note_reading(name, reading)

    def wait(self, seconds):
        self.now += seconds

    def hear(self, name="house", **changes):
        self.overview.note_link(name, replace(HEALTHY_LINK, **changes))

    def read(self, watts=500, *lines, name="house"):
        self.overview.note_reading(name, power_reading(watts, *lines))

    def run(self, seconds, watts=500, **link):
        """Sends a frame through the node every ten seconds."""
        reading = power_reading(watts)
        for _ in range(seconds // 10):
            self.wait(10)
            self.hear(**link)
            self.overview.note_reading("house", reading)

    def fall_silent(self, seconds, name="house"):
        self.wait(seconds)
        self.overview.set_online(name, False)
