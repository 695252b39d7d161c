"""A rig that runs the real decoder and bookkeeper on clocks that the test controls."""

import csv
import io
from datetime import datetime
from itertools import pairwise
from types import SimpleNamespace
from zoneinfo import ZoneInfo

from p1relay.decoding.reader import MeterReader
from p1relay.health.overview import Overview
from p1relay.history import usage
from p1relay.history.archive import END_OF_TIME
from p1relay.history.spreadsheet import csv_chunks
from p1relay.metering.timekeeper import Clocks
from p1relay.service.bookkeeper import Bookkeeper
from p1relay.service.reporter import Reporter
from p1sim.meter import with_crc

ZONE = ZoneInfo("Europe/Brussels")
IMPORT = usage.IMPORT


def at(text, zone=ZONE):
    moment = datetime.fromisoformat(text)
    return int(moment.replace(tzinfo=moment.tzinfo or zone).timestamp())


def stamp(time):
    local = datetime.fromtimestamp(time, ZONE)
    return f"{local:%y%m%d%H%M%S}{'S' if local.dst() else 'W'}"


def gas(time, m3, device="G1"):
    return (
        "0-1:24.1.0(003)",
        f"0-1:96.1.0({device.encode().hex()})",
        f"0-1:24.2.1({stamp(time)})({m3:09.3f}*m3)",
    )


class MemoryStore:
    """What a bookkeeper needs of the store, without a disk."""

    is_read, was_upgraded = True, False

    def __init__(self):
        self.days = {}
        self.values = {}
        self.writes = 0  # the number of writes to the history
        self.is_readable = True

    def commit(self, meter, json, values=None, history=None, counter=None):
        for name, value in (values or {}).items():
            self.remember(meter, name, value, urgent=True)
        for day, block in (history or {}).items():
            self.put_history(meter, day, block)

    def remember(self, meter, name, value, *, urgent=False):
        self.values[meter, name] = value

    def recall(self, meter, name):
        return self.values.get((meter, name))

    def put_history(self, meter, day, block):
        self.writes += 1
        self.days[meter, day] = block

    def history(self, meter, first_day, last_day, limit, newest_first=False):
        found = [
            (day, block)
            for (name, day), block in list(self.days.items())
            if name == meter and block and first_day <= day <= last_day
        ]
        return sorted(found, reverse=newest_first)[:limit] if self.is_readable else None


class StrictReporter(Reporter):
    def bug(self, where, error):
        raise error


def book(bookkeeper, store, name, reading, wall, steady):
    booking = bookkeeper.judge(reading, wall, steady)
    store.commit(name, b"", booking.values, booking.history)


def bookkeeper_of(name, store, overview, read_clocks, ct_ratio=1, **options):
    meter = SimpleNamespace(name=name, timezone=ZONE, ct_ratio=ct_ratio, model=None)
    return Bookkeeper(meter, store, StrictReporter(overview, lambda: 0), read_clocks, **options)


class House:
    """`time` is the true time. Each clock is off by what the test says."""

    def __init__(self, start="2026-03-10T00:00:04", store=None):
        self.time = at(start)
        self.kwh = 1000.0
        self.meter_id = "E1"
        self.ct_ratio = 1
        self.meter_error_s = 0  # None for a meter without a clock
        self.gateway_error_s = 0
        self.store = store or MemoryStore()
        self.restart()

    def restart(self, is_boot=True):
        """Starts again from what the store holds, as after a crash."""
        self._started_at = self.time if is_boot else self._started_at
        overview = Overview(["house"])
        clocks = Clocks(None, self.time + self.gateway_error_s, self.time - self._started_at)
        self._bookkeeper = bookkeeper_of(
            "house", self.store, overview, lambda: clocks, self.ct_ratio
        )
        self.archive = overview.archives["house"]

    def send(self, *lines, now=None):
        if self.meter_error_s is not None:
            lines = (f"0-0:1.0.0({stamp(self.time + self.meter_error_s)})", *lines)
        if self.meter_id:
            lines = (f"0-0:96.1.1({self.meter_id.encode().hex()})", *lines)
        body = "\r\n".join([r"/SIM5\history", "", *lines, "!"])
        reading = MeterReader(ct_ratio=self.ct_ratio).read(with_crc(body.encode()))
        steady = self.time - self._started_at if now is None else now
        book(
            self._bookkeeper, self.store, "house", reading, self.time + self.gateway_error_s, steady
        )

    def register(self):
        return (f"1-0:1.8.0({self.kwh:010.3f}*kWh)",)

    def run(self, hours, kw=1.0, every_s=300, lines=None):
        for _ in range(round(hours * 3600 / every_s)):
            self.send(*(lines or self.register)())
            self.pause(every_s / 3600, kw)

    def pause(self, hours, kw=1.0):
        self.time += round(hours * 3600)
        self.kwh += hours * kw

    def rows(self):
        text = b"".join(csv_chunks(self.archive, 0, END_OF_TIME)).decode("utf-8-sig")
        return list(csv.DictReader(io.StringIO(text)))

    def times(self):
        return [row["timestamp"][:16] for row in self.rows()]

    def bars(self, edges, name=IMPORT):
        """Shows a complete bar as a number, and an incomplete one as "≥ …"."""
        bars, _ = usage.amounts(self.archive, name, edges, self.time)
        assert len(bars) == len(list(pairwise(edges)))
        return [
            bar and (round(bar.value, 2) if bar.is_complete else f"≥ {round(bar.value, 2):g}")
            for bar in bars
        ]
